package fleet

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var (
	blueprintName = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)
	errTried      = errors.New("the realm in which a blueprint was tried is dropped")
)

// Blueprints manages blueprints and their rollouts.
type Blueprints struct {
	store     *tenancy.Store
	realms    *realms.Service
	manifests Manifests
	keeper    *audit.Keeper
	pace      pace
	// wake tells Run that there is work.
	wake chan struct{}
}

// NewBlueprints returns a Blueprints.
func NewBlueprints(store *tenancy.Store, all *realms.Service, manifests Manifests, keeper *audit.Keeper) *Blueprints {
	return &Blueprints{store: store, realms: all, manifests: manifests, keeper: keeper, wake: make(chan struct{}, 1)}
}

// Attach gives the store the job that reapplies a blueprint to a realm.
func (b *Blueprints) Attach() { b.store.Handle(refillJob, b.refillDue) }

// Blueprint is one version of a blueprint.
type Blueprint struct {
	Name      string
	Version   int64
	Manifest  string    `json:",omitempty" doc:"Not given in lists. Its secrets are hidden from those who may only read it."`
	UpdatedAt time.Time `doc:"When this version was saved."`
}

type blueprintVersion struct {
	Name       string `gorm:"primaryKey"`
	Version    int64  `gorm:"primaryKey;autoIncrement:false"`
	SealedText []byte
	CreatedAt  time.Time
}

func (v blueprintVersion) purpose() string { return fmt.Sprintf("blueprint:%s:%d", v.Name, v.Version) }

func (v blueprintVersion) describe() Blueprint {
	return Blueprint{Name: v.Name, Version: v.Version, UpdatedAt: v.CreatedAt.UTC()}
}

func blueprintTarget(name string) audit.Target {
	return audit.Target{Type: "blueprint", ID: name, Name: name}
}

// read returns a version, or for 0 the latest.
func (b *Blueprints) read(ctx context.Context, name string, version int64) (Blueprint, error) {
	var found []blueprintVersion
	db := tenancy.DB(ctx).Where("name = ?", text.Clip(name, 80))
	if version != 0 {
		db = db.Where("version = ?", version)
	}
	switch err := db.Order("version DESC").Limit(1).Find(&found).Error; {
	case err != nil:
		return Blueprint{}, err
	case len(found) == 0 && version != 0:
		return Blueprint{}, problem.NotFound("Blueprint.NotFound", "There is no version %d of a blueprint %q.", version, text.Clip(name, 80))
	case len(found) == 0:
		return Blueprint{}, problem.NotFound("Blueprint.NotFound", "There is no blueprint %q.", text.Clip(name, 80))
	}
	key, err := tenancy.Key(ctx)
	if err != nil {
		return Blueprint{}, err
	}
	plain, err := key.Open(found[0].purpose(), found[0].SealedText)
	blueprint := found[0].describe()
	blueprint.Manifest = string(plain)
	return blueprint, err
}

// named is read for a name that is a field of the request, and not its address.
func (b *Blueprints) named(ctx context.Context, name string, version int64) (Blueprint, error) {
	blueprint, err := b.read(ctx, text.Clean(name), version)
	if problem.HasCode(err, "Blueprint.NotFound") {
		err = problem.Invalid("Blueprint.Unknown", "%s", problem.From(err).Detail).On("Blueprint")
	}
	return blueprint, err
}

// Get returns a version, or for 0 the latest.
func (b *Blueprints) Get(ctx context.Context, name string, version int64) (Blueprint, error) {
	if err := rbac.Require(ctx, rbac.BlueprintRead); err != nil {
		return Blueprint{}, err
	}
	blueprint, err := b.read(ctx, name, version)
	if err != nil || rbac.Can(ctx, rbac.BlueprintWrite) {
		return blueprint, err
	}
	template, err := b.manifests.Parse(blueprint.Manifest)
	if err != nil {
		return Blueprint{}, err
	}
	blueprint.Manifest = template.Redacted()
	return blueprint, nil
}

// List returns the latest version of each blueprint.
func (b *Blueprints) List(ctx context.Context, q paging.Query) (paging.List[Blueprint], error) {
	latest := tenancy.DB(ctx).Omit("sealed_text").
		Where("version = (SELECT MAX(version) FROM blueprint_versions other WHERE other.name = blueprint_versions.name)")
	page, err := paging.Find(paging.Containing(latest, q.Q, "name"), q,
		paging.Order[blueprintVersion]{Column: "name", Key: func(v blueprintVersion) string { return v.Name }})
	return paging.Map(page, blueprintVersion.describe), err
}

// Names lists the blueprints that a realm can be given.
func (b *Blueprints) Names(ctx context.Context) (names []string, err error) {
	err = tenancy.DB(ctx).Model(&blueprintVersion{}).Distinct().Order("name").Pluck("name", &names).Error
	return names, err
}

// versions lists the newest first.
func (b *Blueprints) versions(ctx context.Context, name string, q paging.Query) (paging.List[Blueprint], error) {
	var all []blueprintVersion
	_, err := b.read(ctx, name, 0)
	if err == nil {
		err = tenancy.DB(ctx).Omit("sealed_text").Where("name = ?", name).Order("version DESC").Find(&all).Error
	}
	if err != nil {
		return paging.List[Blueprint]{}, err
	}
	page, err := paging.Slice(all, q, func(v blueprintVersion) string { return fmt.Sprint(2e9 - v.Version) })
	return paging.Map(page, blueprintVersion.describe), err
}

// Create stores the first version of a blueprint.
func (b *Blueprints) Create(ctx context.Context, name, manifest string) (Blueprint, error) {
	if name = text.Clean(name); !blueprintName.MatchString(name) {
		return Blueprint{}, problem.Invalid("Blueprint.NameInvalid",
			"The name must have up to 63 lower-case letters, digits or hyphens, and not start or end in a hyphen.").On("Name")
	}
	if _, err := b.read(ctx, name, 0); !problem.HasCode(err, "Blueprint.NotFound") {
		return Blueprint{}, cmp.Or[error](err, problem.Conflict("Blueprint.NameTaken", "A blueprint named %q already exists.", name).On("Name"))
	}
	return b.save(ctx, Blueprint{Name: name}, manifest)
}

// Update stores the next version, unless the text is that of the latest. It changes no realm.
func (b *Blueprints) Update(ctx context.Context, name, manifest string) (Blueprint, error) {
	latest, err := b.read(ctx, name, 0)
	if err != nil {
		return Blueprint{}, err
	}
	return b.save(ctx, latest, manifest)
}

func (b *Blueprints) save(ctx context.Context, latest Blueprint, manifest string) (Blueprint, error) {
	if err := mayWrite(ctx); err != nil {
		return Blueprint{}, err
	}
	// A browser sends each line's end as CR LF.
	if manifest = strings.ReplaceAll(manifest, "\r\n", "\n"); manifest == latest.Manifest && latest.Version > 0 {
		return latest, audit.Record(ctx, audit.Entry{Action: "blueprint.update", Target: blueprintTarget(latest.Name)})
	}
	if err := b.try(ctx, Blueprint{Name: latest.Name, Manifest: manifest}); err != nil {
		return Blueprint{}, err
	}
	return b.append(ctx, latest, manifest)
}

// mayWrite asks for a recent sign-in, since a blueprint can give a client every right in every realm.
func mayWrite(ctx context.Context) error {
	return cmp.Or(rbac.Require(ctx, rbac.BlueprintWrite), rbac.RequireRecentSignIn(ctx))
}

// try applies a blueprint to a realm that is made for this and dropped, so that every rule of every service is asked.
func (b *Blueprints) try(ctx context.Context, blueprint Blueprint) error {
	parsed, err := b.parse(blueprint)
	if err != nil {
		return err
	}
	asOperator, err := b.realms.Operate(ctx, tenancy.SystemSlug)
	if err != nil {
		return err
	}
	trial := realms.NewRealm{Slug: "trial-" + strings.ToLower(rand.Text()[:12]), DisplayName: "Trial"}
	_, err = b.realms.CreateWith(asOperator, trial, func(inRealm context.Context) error {
		_, err := parsed.apply(inRealm, tenancy.Current(inRealm), Sample, time.Now())
		return cmp.Or(err, errTried)
	})
	if errors.Is(err, errTried) {
		return nil
	}
	return err
}

func (b *Blueprints) append(ctx context.Context, latest Blueprint, manifest string) (Blueprint, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return Blueprint{}, err
	}
	next := blueprintVersion{Name: latest.Name, Version: latest.Version + 1, CreatedAt: tenancy.Now(ctx)}
	next.SealedText = key.Seal(next.purpose(), []byte(manifest))
	type numbered struct{ Version int64 }
	entry := audit.Entry{Action: "blueprint.create", Target: blueprintTarget(next.Name), Changes: audit.Diff(nil, &numbered{1})}
	if latest.Version > 0 {
		entry.Action, entry.Changes = "blueprint.update", audit.Diff(&numbered{latest.Version}, &numbered{next.Version})
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		err := tenancy.DB(ctx).Create(&next).Error
		if errors.Is(err, dbpool.ErrDuplicate) {
			return problem.Conflict("Blueprint.Changed", "Somebody saved version %d of %s meanwhile. Read it, then save again.",
				next.Version, next.Name)
		}
		return cmp.Or(err, audit.Record(ctx, entry))
	})
	saved := next.describe()
	saved.Manifest = manifest
	return saved, err
}

// Delete removes a blueprint that no realm follows, with its versions and rollouts.
func (b *Blueprints) Delete(ctx context.Context, name string) error {
	_, err := b.read(ctx, name, 0)
	if err := cmp.Or(mayWrite(ctx), err); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Where("name = ?", name).Delete(&blueprintVersion{}).Error; err != nil {
			return err
		}
		return b.steer(ctx, audit.Entry{Action: "blueprint.delete", Target: blueprintTarget(name)}, func(registry *gorm.DB) error {
			var following int64
			if err := registry.Table("realms").Where("blueprint = ?", name).Count(&following).Error; err != nil {
				return err
			}
			if following > 0 {
				return problem.Conflict("Blueprint.InUse", "Realms still follow %s (%d). Detach them first.", name, following)
			}
			return errors.Join(registry.Where("blueprint = ?", name).Delete(&rollout{}).Error,
				registry.Where("blueprint = ?", name).Delete(&blueprintNote{}).Error)
		})
	})
}

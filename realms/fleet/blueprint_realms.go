package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/yamldoc"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/realms/imports"
	"realmgate/realms/quotas"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// parsedBlueprint is a version that is ready to be applied.
type parsedBlueprint struct {
	*Blueprints
	name     string
	version  int64
	template Template
	quotas   quotas.Patch
}

func (b *Blueprints) parse(blueprint Blueprint) (*parsedBlueprint, error) {
	template, err := b.manifests.Parse(blueprint.Manifest)
	if err != nil {
		return nil, err
	}
	p := &parsedBlueprint{Blueprints: b, name: blueprint.Name, version: blueprint.Version, template: template}
	node, there := template.Quotas()
	if !there {
		return p, nil
	}
	var mistakes imports.Mistakes
	place := func(m yamldoc.Mistake) (int, string) { return m.Line, fmt.Sprintf("line %d, %s", m.Line, m.Field) }
	for _, mistake := range yamldoc.Decode(node, &p.quotas) {
		line, where := place(mistake)
		mistakes.Add(line, where, mistake.Detail)
	}
	if err := p.Enlist(&tenancy.Realm{}); err != nil {
		mistakes.Refused(problem.From(err), func(field string) (int, string) {
			return place(node.Blame(strings.TrimPrefix(field, "Quotas."), ""))
		})
	}
	return p, mistakes.Err()
}

// Assign returns the latest version of a blueprint, for a realm that is to follow it. The name "" stands for none.
func (b *Blueprints) Assign(ctx context.Context, name string) (realms.Assignment, error) {
	if name == "" {
		return noBlueprint{b}, nil
	}
	blueprint, err := b.named(ctx, name, 0)
	if err != nil {
		return nil, err
	}
	return b.parse(blueprint)
}

func (p *parsedBlueprint) Enlist(realm *tenancy.Realm) error {
	if realm.IsControlPlane() {
		return problem.Invalid("Realm.SystemProtected", "The system realm can't follow a blueprint.").On("Blueprint")
	}
	realm.Blueprint = p.name
	return quotas.SetFromBlueprint(realm, p.quotas)
}

func (p *parsedBlueprint) Check(ctx context.Context, realm *tenancy.Realm) error {
	_, err := p.apply(ctx, realm, Rehearse, time.Now())
	return err
}

func (p *parsedBlueprint) Apply(ctx context.Context, realm *tenancy.Realm, isNew bool) ([]realms.Secret, error) {
	if isNew {
		return p.applyForSecrets(ctx, realm, Found)
	}
	return p.applyForSecrets(ctx, realm, Update)
}

func (p *parsedBlueprint) applyForSecrets(ctx context.Context, realm *tenancy.Realm, mode Mode) (secrets []realms.Secret, err error) {
	report, err := p.apply(ctx, realm, mode, time.Now())
	if err != nil {
		return nil, err
	}
	for _, secret := range report.Secrets {
		secrets = append(secrets, realms.Secret(secret))
	}
	return secrets, nil
}

// Note fails no change, since the realm's sweep makes up for it.
func (p *parsedBlueprint) Note(ctx context.Context, realm *tenancy.Realm) {
	if err := p.writeNote(ctx, blueprintNote{realm.ID, p.name, p.version}); err != nil {
		p.store.Log.Warn("could not note a realm's version of its blueprint", "realm", realm.Slug, "error", err)
	}
}

// apply works in the realm as it is with this version's quotas, and reports those too.
func (p *parsedBlueprint) apply(ctx context.Context, realm *tenancy.Realm, mode Mode, at time.Time) (*imports.Report, error) {
	enlisted := *realm
	if err := p.Enlist(&enlisted); err != nil {
		return nil, err
	}
	order := Order{Blueprint: p.name, Version: p.version, At: at, Mode: mode}
	if mode == Update || mode == Refill {
		order.Also = p.agreeWithEntry
	}
	report, err := p.template.Apply(rbac.AsOperator(p.store.Enter(ctx, &enlisted)), order)
	if err == nil && enlisted.Quotas != realm.Quotas {
		report.Add(imports.Update, "quotas", "Quotas", audit.Diff(new(quotas.Assigned(realm)), new(quotas.Assigned(&enlisted)))...)
	}
	return report, err
}

var errEntryChanged = problem.Unavailable(errors.New("the realm's metadata or primary domain changed while its blueprint was applied"))

// agreeWithEntry runs under the realm's lock. So quotas change in the same order as the rest, and
// the placeholders never go back to values that a refill has replaced.
func (p *parsedBlueprint) agreeWithEntry(inRealm context.Context) error {
	realm := tenancy.Current(inRealm)
	var stored tenancy.Realm
	err := p.store.Registry(inRealm).Select("quotas", "metadata", "primary_domain").Where("id = ?", realm.ID).Find(&stored).Error
	if err != nil {
		return err
	}
	if !maps.Equal(stored.Metadata, realm.Metadata) || stored.PrimaryDomain != realm.PrimaryDomain {
		return errEntryChanged
	}
	before := stored.Quotas
	if err := p.Enlist(&stored); err != nil || stored.Quotas == before {
		return err
	}
	if err := audit.Hold(inRealm); err != nil {
		return err
	}
	_, _, err = p.store.Update(inRealm, realm.Slug, func(now *tenancy.Realm) error {
		if now.ID != realm.ID || now.Blueprint != p.name {
			return ErrOvertaken
		}
		return p.Enlist(now)
	})
	return err
}

// update is apply for a realm that follows the blueprint already.
func (p *parsedBlueprint) update(ctx context.Context, realm *tenancy.Realm, at time.Time) (*imports.Report, error) {
	report, err := p.apply(ctx, realm, Update, at)
	if err == nil {
		p.Note(ctx, realm)
		p.keeper.FlushRealm(p.store.Enter(ctx, realm))
	}
	return report, err
}

// noBlueprint detaches a realm. All that it has stays, and becomes the tenant's.
type noBlueprint struct{ *Blueprints }

func (noBlueprint) Enlist(realm *tenancy.Realm) error {
	realm.Blueprint = ""
	return quotas.SetFromBlueprint(realm, quotas.Patch{})
}

func (noBlueprint) Check(context.Context, *tenancy.Realm) error { return nil }

func (n noBlueprint) Apply(ctx context.Context, realm *tenancy.Realm, _ bool) ([]realms.Secret, error) {
	return nil, n.manifests.Release(rbac.AsOperator(n.store.Enter(ctx, realm)), time.Now())
}

func (noBlueprint) Note(context.Context, *tenancy.Realm) {}

// blueprintNote is the registry's copy of the version that a realm has. Nothing is decided by it.
type blueprintNote struct {
	RealmID   string `gorm:"primaryKey"`
	Blueprint string
	Version   int64
}

func (b *Blueprints) writeNote(ctx context.Context, note blueprintNote) error {
	return b.store.Registry(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&note).Error
}

// Sweep is the job that writes a realm's note again, as is needed after a restore or the loss of the registry.
func (b *Blueprints) Sweep(inRealm context.Context) (time.Time, error) {
	realm := tenancy.Current(inRealm)
	if realm.Blueprint == "" {
		return time.Time{}, nil
	}
	applied, err := b.manifests.Applied(tenancy.Fresh(inRealm))
	if err != nil {
		return time.Time{}, err
	}
	return time.Time{}, b.writeNote(inRealm, blueprintNote{realm.ID, applied.Blueprint, applied.Version})
}

// Follower is a realm that follows a blueprint.
type Follower struct {
	Slug        string
	DisplayName string
	Version     int64 `doc:"The version that it has, or 0 if it has none or that is not known yet."`
}

type followersInput struct {
	Name string `path:"name"`
	paging.Query
	Behind bool `query:"behind" doc:"Only the realms that don't have the latest version."`
}

func (b *Blueprints) followers(ctx context.Context, in *followersInput) (paging.List[Follower], error) {
	latest, err := b.read(ctx, in.Name, 0)
	if err != nil {
		return paging.List[Follower]{}, err
	}
	db := b.store.Registry(ctx).Table(`(SELECT slug, display_name, COALESCE(notes.version, 0) AS version FROM realms
		LEFT JOIN blueprint_notes notes ON notes.realm_id = realms.id AND notes.blueprint = realms.blueprint
		WHERE realms.blueprint = ?) AS followers`, in.Name)
	if in.Behind {
		db = db.Where("version <> ?", latest.Version)
	}
	return paging.Find(paging.Containing(db, in.Q, "slug", "display_name"), in.Query,
		paging.Order[Follower]{Column: "slug", Key: func(f Follower) string { return f.Slug }})
}

func (b *Blueprints) follower(ctx context.Context, slug string) (*tenancy.Realm, error) {
	realm, err := b.store.Find(ctx, slug)
	if err == nil && realm.Blueprint == "" {
		err = problem.Conflict("Realm.NoBlueprint", "The realm %s follows no blueprint. Attach one first.", realm.Slug)
	}
	return realm, err
}

// Drift reports how a realm differs from a version of its blueprint, or for 0 from the latest.
func (b *Blueprints) Drift(ctx context.Context, slug string, version int64) (*imports.Report, error) {
	realm, err := b.follower(ctx, slug)
	if err := cmp.Or(rbac.Require(ctx, rbac.BlueprintRead), err); err != nil {
		return nil, err
	}
	blueprint, err := b.read(ctx, realm.Blueprint, version)
	if err != nil {
		return nil, err
	}
	parsed, err := b.parse(blueprint)
	if err != nil {
		return nil, err
	}
	return parsed.apply(ctx, realm, Compare, time.Now())
}

// Rotation asks for a new secret of a client that a blueprint made.
type Rotation struct {
	ClientID       string `json:"ClientId" required:"true"`
	OverlapSeconds int    `doc:"How long the current secret stays valid beside the new one. 0 by default, 30 days at most."`
}

// RotateSecret is the way to the secret of a locked client, or of one that a rollout added.
func (b *Blueprints) RotateSecret(ctx context.Context, slug string, in Rotation) (realms.Secret, error) {
	realm, err := b.follower(ctx, slug)
	if err := cmp.Or(mayWrite(ctx), err); err != nil {
		return realms.Secret{}, err
	}
	secret := realms.Secret{ClientID: in.ClientID}
	inRealm := rbac.AsOperator(b.store.Enter(ctx, realm))
	if secret.ClientSecret, err = b.manifests.RotateSecret(inRealm, in.ClientID, in.OverlapSeconds); err != nil {
		return realms.Secret{}, err
	}
	return secret, audit.Record(ctx, audit.Entry{
		Action: "realm.rotate_secret", Target: audit.Target{Type: "realm", ID: realm.ID, Name: realm.Slug}, Changes: audit.Diff(nil, &in),
	})
}

package fleet

import (
	"context"
	"errors"
	"time"

	"realmgate/internal/problem"
	"realmgate/realms"
	"realmgate/tenancy"
)

const (
	// refillJob makes up for a refill that a crash or an outage kept from following its change.
	refillJob   = "blueprint-values"
	refillLater = time.Minute
)

// outdated returns the version that a realm has if its placeholders have other values by now, and otherwise nil.
func (b *Blueprints) outdated(ctx context.Context, realm *tenancy.Realm) (*parsedBlueprint, error) {
	if realm.Blueprint == "" {
		return nil, nil
	}
	applied, err := b.manifests.Applied(tenancy.Fresh(b.store.Enter(ctx, realm)))
	if err != nil || !applied.Outdated || applied.Blueprint != realm.Blueprint {
		return nil, err
	}
	return b.load(ctx, applied.Blueprint, applied.Version)
}

// load reads and parses a version, from the context of any realm.
func (b *Blueprints) load(ctx context.Context, name string, version int64) (*parsedBlueprint, error) {
	inSystem, err := b.realms.Operate(ctx, tenancy.SystemSlug)
	if err != nil {
		return nil, err
	}
	blueprint, err := b.read(inSystem, name, version)
	if err != nil {
		return nil, err
	}
	return b.parse(blueprint)
}

// CheckRefill refuses an entry whose values don't fit the version that the realm has. A realm
// whose database is out of reach does not object, and follows when it is back.
func (b *Blueprints) CheckRefill(ctx context.Context, next *tenancy.Realm) error {
	blueprint, err := b.outdated(ctx, next)
	if blueprint == nil && err == nil {
		return nil
	}
	if err == nil {
		if err := blueprint.Check(ctx, next); err != nil && problem.From(err).CallerFault() {
			return problem.Invalid("Blueprint.ValuesUnfit", "Version %d of the blueprint %s can't be applied to the realm after this change. %s",
				blueprint.version, blueprint.name, explain(err))
		}
	}
	return b.scheduleRefill(ctx, next)
}

func (b *Blueprints) scheduleRefill(ctx context.Context, realm *tenancy.Realm) error {
	inRealm := b.store.Enter(ctx, realm)
	return tenancy.Schedule(inRealm, refillJob, tenancy.Now(inRealm).Add(refillLater))
}

// Refill gives the placeholders of the version that a realm has their present values. It
// fails no change, since a job makes up for it.
func (b *Blueprints) Refill(ctx context.Context, realm *tenancy.Realm) []realms.Secret {
	secrets, err := b.refill(ctx, realm)
	if err != nil {
		b.store.Log.Warn("could not bring a realm's new values into its blueprint's entries yet",
			"realm", realm.Slug, "error", errors.Join(err, b.scheduleRefill(ctx, realm)))
	}
	return secrets
}

func (b *Blueprints) refill(ctx context.Context, realm *tenancy.Realm) ([]realms.Secret, error) {
	blueprint, err := b.outdated(ctx, realm)
	if blueprint == nil || err != nil {
		return nil, err
	}
	return blueprint.applyForSecrets(ctx, realm, Refill)
}

func (b *Blueprints) refillDue(inRealm context.Context) (time.Time, error) {
	realm := tenancy.Current(inRealm)
	_, err := b.refill(inRealm, realm)
	if err != nil && problem.From(err).CallerFault() && !errors.Is(err, ErrOvertaken) {
		b.store.Log.Warn("a realm's values don't fit its blueprint; see its drift", "realm", realm.Slug, "error", explain(err))
		return time.Time{}, nil
	}
	return time.Time{}, err
}

package archive

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/text"
	"realmgate/migrations"
	"realmgate/realms"
	"realmgate/tenancy"
)

// plan is the realm to make, and the one that it replaces, if any.
type plan struct {
	outcome Outcome
	realm   tenancy.Realm
	key     seal.Key
	live    *tenancy.Realm
}

func (s *Service) plan(ctx context.Context, m manifest, options Options) (p plan, err error) {
	if p.realm, err = m.realm(); err != nil {
		return p, err
	}
	p.outcome, p.key, p.realm.Server = Recreated, m.Key, options.Server
	slug, domains := text.Clean(options.Slug), options.Domains
	if slug != "" && slug != m.Slug {
		if err := realms.CheckSlug(slug); err != nil {
			return p, err
		}
		p.outcome, p.key = Copied, seal.NewKey()
		p.realm.ID, p.realm.Slug, p.realm.Active, p.realm.CreatedAt = uuid.NewString(), slug, true, tenancy.Now(ctx)
		if p.realm.PrimaryDomain = ""; len(domains) == 0 {
			domains = []string{slug + "." + s.store.Settings.BaseDomain}
		}
	} else if live, err := s.store.Find(ctx, m.Slug); !problem.HasCode(err, "Realm.NotFound") {
		if err == nil {
			err = s.planReplacing(ctx, &p, live, slug != "")
		}
		if err != nil {
			return p, err
		}
	}
	if len(domains) > 0 {
		if err := realms.SetDomains(&p.realm, domains); err != nil {
			return p, err
		}
	}
	if p.live != nil {
		return p, nil
	}
	err = s.store.CheckFree(ctx, &p.realm)
	if problem.HasCode(err, "Realm.DomainTaken") {
		err = problem.Conflict("Realm.DomainTaken", "%s Or name another with --domain.", problem.From(err).Detail)
	}
	return p, err
}

// planReplacing keeps how the live realm is reached and what the operator says about it,
// since that may have changed for good reasons.
// Every deployment makes a system realm of its own, so that one
// alone gives way to another's, whose domains it gains. Once it has operators, it
// does so only when named: a file's name does not tell what it holds.
func (s *Service) planReplacing(ctx context.Context, p *plan, live *tenancy.Realm, named bool) error {
	switch {
	case live.ID == p.realm.ID:
		p.realm.Domains, p.realm.PrimaryDomain = live.Domains, live.PrimaryDomain
	case !live.IsControlPlane():
		return problem.Conflict("Realm.SlugTaken", "The realm %s here is not the one that the archive was made of. "+
			"Restore a copy with --slug, or deactivate and purge this one first.", live.Slug)
	case !named && s.mayHaveOperators(ctx):
		return problem.Conflict("Realm.NotConfirmed", "This is the system realm of another deployment, whose operators would replace "+
			"the ones here. If that is what you want, add --slug system.")
	default:
		p.realm.Domains = text.CleanList(slices.Concat(live.Domains, p.realm.Domains))
	}
	p.realm.Active, p.realm.Metadata, p.realm.Blueprint, p.realm.Quotas = live.Active, live.Metadata, live.Blueprint, live.Quotas
	p.outcome, p.live, p.realm.ID, p.realm.Server = InPlace, live, live.ID, cmp.Or(p.realm.Server, live.Server)
	return nil
}

func (s *Service) mayHaveOperators(inSystem context.Context) bool {
	found, err := s.access.HasAdmin(inSystem)
	return found || err != nil
}

// realm checks the registry's entry as if it were new. Anybody can make an archive
// that opens with a passphrase, and the slug becomes part of a file's name.
func (m manifest) realm() (tenancy.Realm, error) {
	realm := tenancy.Realm{
		ID: m.ID, Slug: m.Slug, DisplayName: m.DisplayName, Description: m.Description, Domains: m.Domains, PrimaryDomain: m.PrimaryDomain,
		Active: m.Active || m.Slug == tenancy.SystemSlug, CreatedAt: m.CreatedAt, SchemaVersion: m.SchemaVersion,
		Metadata: m.Metadata, Blueprint: m.Blueprint, Quotas: m.Quotas,
	}
	switch latest := migrations.Realm.Latest(); {
	case m.SchemaVersion > latest:
		return realm, problem.Invalid("Archive.TooNew", "The archive has schema %d, and this binary knows up to %d. Upgrade realmgate.", m.SchemaVersion, latest)
	case m.SchemaVersion < 1, uuid.Validate(m.ID) != nil, !realm.IsControlPlane() && realms.CheckSlug(m.Slug) != nil, realms.SetDomains(&realm, m.Domains) != nil:
		return realm, errDamaged("it describes no valid realm")
	}
	return realm, nil
}

package realms

import (
	"cmp"
	"context"
	"maps"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/tenancy"
)

const maxReturnToLength = 2048

// Blueprints is what the life of a realm needs of package fleet, which lies above.
type Blueprints interface {
	Names(inSystem context.Context) ([]string, error)
	// Assign takes "" for no blueprint.
	Assign(inSystem context.Context, name string) (Assignment, error)
	// CheckRefill comes before a change of a realm's metadata or domains, and Refill after it. They have the
	// entries of its blueprint follow.
	CheckRefill(ctx context.Context, next *tenancy.Realm) error
	Refill(ctx context.Context, realm *tenancy.Realm) []Secret
}

// Assignment is one version of a blueprint on its way to a realm. Call its methods outside transactions.
type Assignment interface {
	// Enlist puts the blueprint into the realm's entry.
	Enlist(realm *tenancy.Realm) error
	// Check fails if Apply would.
	Check(ctx context.Context, realm *tenancy.Realm) error
	Apply(ctx context.Context, realm *tenancy.Realm, isNew bool) ([]Secret, error)
	// Note tells the registry that the realm has the version.
	Note(ctx context.Context, realm *tenancy.Realm)
}

// Secret is a client secret that was generated, and is not shown again.
type Secret struct {
	ClientID     string `json:"ClientId"`
	ClientSecret string
}

// UseBlueprints lets realms follow blueprints. isApp reports whether an address is on an
// origin that one of a realm's clients redirects to.
func (s *Service) UseBlueprints(blueprints Blueprints, isApp func(inRealm context.Context, address string) (bool, error)) {
	s.blueprints, s.isApp = blueprints, isApp
}

func (s *Service) assign(ctx context.Context, name string) (Assignment, error) {
	if s.blueprints == nil {
		return nil, problem.Invalid("Blueprint.Unknown", "This server has no blueprints.").On("Blueprint")
	}
	return s.blueprints.Assign(ctx, text.Clean(name))
}

// reassign is Update for a patch that changes the realm's blueprint. It rehearses first, so that
// the entry is not changed for a blueprint which the realm can't take.
func (s *Service) reassign(ctx context.Context, was *tenancy.Realm, name string, edit func(*tenancy.Realm) error) (Realm, error) {
	err := cmp.Or(rbac.Require(ctx, rbac.RealmWrite), rbac.Require(ctx, rbac.BlueprintWrite), rbac.RequireRecentSignIn(ctx))
	if err != nil {
		return Realm{}, err
	}
	assignment, err := s.assign(ctx, name)
	if err != nil {
		return Realm{}, err
	}
	next := *was
	if err := cmp.Or(edit(&next), assignment.Enlist(&next)); err != nil {
		return Realm{}, err
	}
	if err := assignment.Check(ctx, &next); err != nil {
		return Realm{}, err
	}
	changed, err := s.change(ctx, was.Slug, func(realm *tenancy.Realm) error {
		err := cmp.Or(edit(realm), assignment.Enlist(realm))
		next = *realm
		return err
	})
	if err != nil {
		return Realm{}, err
	}
	if changed.Secrets, err = assignment.Apply(ctx, &next, false); err != nil {
		return Realm{}, err
	}
	assignment.Note(ctx, &next)
	return changed, nil
}

// refills reports whether a change may give the placeholders of a realm's blueprint other values.
func (s *Service) refills(before, after *tenancy.Realm) bool {
	return s.blueprints != nil && after.Blueprint != "" && after.Blueprint == before.Blueprint &&
		(!maps.Equal(before.Metadata, after.Metadata) || before.PrimaryDomain != after.PrimaryDomain)
}

// readyForRefill refuses only metadata, since a domain that was lost must be removable whatever the blueprint says.
func (s *Service) readyForRefill(ctx context.Context, before, after *tenancy.Realm) error {
	if !s.refills(before, after) {
		return nil
	}
	if err := s.blueprints.CheckRefill(ctx, after); !maps.Equal(before.Metadata, after.Metadata) {
		return err
	}
	return nil
}

// leadFirstAdmin has the invite of a new realm end at one of its apps, or at a path of its own.
func (s *Service) leadFirstAdmin(inRealm context.Context, address string) (err error) {
	if address = text.Clean(address); address == "" {
		return nil
	}
	allowed := web.LocalPath(address, "") != ""
	if !allowed && s.isApp != nil {
		if allowed, err = s.isApp(inRealm, address); err != nil {
			return err
		}
	}
	if !allowed || len(address) > maxReturnToLength || strings.ContainsFunc(address, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return problem.Invalid("Realm.ReturnToInvalid", "The invite can lead to a path of the realm, or to an address with the scheme, "+
			"host and port of a redirect URI in its blueprint. Percent-encode spaces and characters outside ASCII.").On("InitialAdmin.ReturnTo")
	}
	return s.invites.LeadFirstTo(inRealm, address)
}

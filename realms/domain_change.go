package realms

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// readyFor lets a realm's own rules see a change of its entry before the registry does. No
// transaction spans the two, and what it stores is harmless if the change then fails.
func (s *Service) readyFor(ctx context.Context, slug string, edit func(*tenancy.Realm) error) error {
	before, err := s.store.Find(ctx, slug)
	if err != nil {
		return err
	}
	after := *before
	after.Domains = slices.Clone(before.Domains)
	if err := edit(&after); err != nil {
		return err
	}
	if err := mayChange(ctx, before, &after); err != nil {
		return err
	}
	if err := s.readyForRefill(ctx, before, &after); err != nil || slices.Equal(before.Domains, after.Domains) {
		return err
	}
	inRealm := s.store.Enter(ctx, before)
	// A domain that was lost must be removable even while the realm's database is out of reach.
	if after.Active && before.Active {
		if err := s.invites.Users.Admission().KeepAdminOn(inRealm, after.Domains); admission.Refused(err) {
			return err
		}
	}
	return admission.AddDomains(inRealm, after.Domains)
}

// mayChange holds the caller to the rules for a realm's state and addresses.
func mayChange(ctx context.Context, before, after *tenancy.Realm) error {
	if after.IsControlPlane() && !after.Active {
		return problem.Invalid("Realm.SystemProtected", "The system realm can't be deactivated or deleted.")
	}
	readdressed := before.PrimaryDomain != after.PrimaryDomain || !slices.Equal(before.Domains, after.Domains)
	if readdressed && after.IsControlPlane() && rbac.RequireHeld(ctx, rbac.Registered(after)) != nil {
		return problem.Forbidden("Auth.Escalation",
			"Only a System Admin can change the system realm's domains, since password reset links lead to them.")
	}
	if (before.Active && !after.Active) || readdressed {
		return rbac.RequireRecentSignIn(ctx)
	}
	return nil
}

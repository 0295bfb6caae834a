package federation

import (
	"cmp"
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// ErrUntested refuses to enforce a provider that nobody has come through yet.
var ErrUntested = problem.Conflict("Provider.Unproven",
	"This could lock everybody out. Save the provider without enforcing it, pass a test sign-in, and enforce it then.").On("Enforced")

// cleanPolicy names the break-glass admin by ID. It is the caller, unless the input says otherwise.
func (s *Service) cleanPolicy(ctx context.Context, p *record) error {
	switch {
	case p.Enforced && len(p.Domains) == 0:
		return invalid("Enforced", "Enforcing applies to the provider's email domains. Give at least one.")
	case p.LinkByEmail && len(p.Domains) == 0:
		return invalid("LinkByEmail", "Only addresses in the provider's email domains are linked. Give at least one.")
	case p.Enforced && !p.Enabled:
		return invalid("Enabled", "People must sign in through this provider, so it has to stay on. Stop enforcing it first.")
	case !p.Enforced:
		p.BreakGlassAdmin = ""
		return nil
	}
	if p.BreakGlassAdmin = text.Clean(p.BreakGlassAdmin); p.BreakGlassAdmin == "" {
		p.BreakGlassAdmin = rbac.From(ctx).UserID
	}
	if !text.Storable(p.BreakGlassAdmin) {
		return invalid("BreakGlassAdmin", "There is no such user in this realm.")
	}
	user, err := s.byLogin(ctx, p.BreakGlassAdmin)
	if user != nil {
		p.BreakGlassAdmin = user.ID
	}
	return err
}

// checkEnforcement runs under the realm's lock. Who then gets in is for admission to decide.
func (s *Service) checkEnforcement(ctx context.Context, old, p *record) error {
	if !p.Enforced {
		return nil
	}
	if !old.Enforced || !p.sameClient(old) {
		if proven, err := isProven(ctx, p); err != nil {
			return err
		} else if !proven || !p.sameConnection(old) {
			return ErrUntested
		}
	}
	if old.Enforced && p.BreakGlassAdmin == old.BreakGlassAdmin {
		return nil
	}
	unfit := invalid("BreakGlassAdmin",
		"Name an admin who can get in if the provider fails: an active user with a password of their own, who holds %s from this realm.", rbac.Admin)
	if fit, err := admission.CanBreakGlass(ctx, p.BreakGlassAdmin); err != nil || !fit {
		return cmp.Or[error](err, unfit)
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	direct, err := rbac.DirectLinks(ctx, p.BreakGlassAdmin)
	if err != nil {
		return err
	}
	for _, role := range policy.Access(direct.RoleIDs, direct.GroupIDs).Roles {
		if role.Name == rbac.Admin {
			return nil
		}
	}
	return unfit
}

// isProven reports whether somebody has come through the provider since its connection last changed.
func isProven(ctx context.Context, p *record) (bool, error) {
	var count int64
	err := tenancy.DB(ctx).Model(&record{}).Where("id = ? AND proven_at IS NOT NULL", p.ID).Count(&count).Error
	return count > 0, err
}

// markProven takes the row before it looks, so a change of the connection comes wholly before or after.
func markProven(ctx context.Context, p *record) error {
	if proven, err := isProven(ctx, p); proven || err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Exec("UPDATE providers SET proven_at = ? WHERE id = ?", tenancy.Now(ctx), p.ID).Error; err != nil {
			return err
		}
		return checkUnchanged(ctx, p)
	})
}

// checkRequirement keeps a person from locking themselves out. A token or a
// command stays usable whatever happens, and so may do it unproven.
func checkRequirement(ctx context.Context, old, p *record) error {
	if !p.RequiredForAdmins {
		return nil
	}
	if !p.Enabled {
		return invalid("Enabled", "Admins must sign in through this provider, so it has to stay on. Lift that rule first.")
	}
	caller := rbac.From(ctx)
	if caller.Credential != rbac.Session || (p.sameClient(old) && (old.RequiredForAdmins || caller.ProviderID == p.ID)) {
		return nil
	}
	return problem.Conflict("Provider.Unproven",
		"This could lock every admin out. Save the provider without requiring it, sign in through it yourself, and require it "+
			"then.").On("RequiredForAdmins")
}

// checkUpgraded holds back what a node of release 1.0 would misread or ignore.
func checkUpgraded(ctx context.Context, _, p *record) error {
	switch {
	case p.Enforced:
		return tenancy.RequireUpgraded(ctx, "Enforced sign-in")
	case p.Kind != KindOIDC || p.Preset != "" || len(p.GroupMappings) > 0 || p.Connection.OIDC != nil:
		return tenancy.RequireUpgraded(ctx, "A provider with these settings")
	}
	return nil
}

package clients

import (
	"context"
	"slices"

	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// checkUpgraded holds back the options that a node of release 1.0 would ignore, and so give more than they allow.
func checkUpgraded(ctx context.Context, before, after *Config) error {
	if after == nil || after.newOption() == "" || (before != nil && before.newOption() != "") {
		return nil
	}
	return tenancy.RequireUpgraded(ctx, after.newOption())
}

func (c *Config) newOption() string {
	switch {
	case c.AccessTokenType == PlainJWT: // such a node would refuse the tokens
		return "The access token type JWT"
	case len(c.ScopeRoles) > 0 || c.LimitRoles:
		return "A limit on a client's scopes or roles"
	case c.RequireSignedRequest:
		return "A demand for signed requests"
	case slices.ContainsFunc(c.ClaimMappings, func(m ClaimMapping) bool {
		return m != ClaimMapping{Attribute: m.Attribute, Claim: m.Claim, InAccessToken: m.InAccessToken}
	}):
		return "This kind of claim mapping"
	}
	return ""
}

// HoldPromotion subscribes to rbac.Gain, and is for clients what admission's is for users.
func (s *Service) HoldPromotion(ctx context.Context, gain rbac.Gain) error {
	if gain.RoleID == "" || !tenancy.Upgrading(ctx) {
		return nil
	}
	return tenancy.BeforeCommit(ctx, func(ctx context.Context) error {
		policy, err := s.roles.Policy(ctx)
		if err != nil {
			return err
		}
		var capped []row
		if err := tenancy.DB(ctx).Where("ceiling IS NOT NULL").Find(&capped).Error; err != nil {
			return err
		}
		for _, r := range capped {
			access := accessOf(policy, r.Config.AdminRoles)
			if slices.Contains(access.Roles, policy.Role(gain.RoleID)) && !r.Ceiling.Covers(access.Permissions()) {
				return admission.RequireCeilings(ctx, r.Config.ClientID)
			}
		}
		return nil
	})
}

package admission

import (
	"context"
	"database/sql"
	"encoding/json"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// HoldPromotion subscribes to rbac.Gain. A node of release 1.0 gives a credential all of its
// account's rights, so a promotion that only a ceiling makes safe needs the upgrade finished.
func (s *Service) HoldPromotion(ctx context.Context, gain rbac.Gain) error {
	if !tenancy.Upgrading(ctx) {
		return nil
	}
	// By then the change has also replaced or ended whichever credentials it does.
	return tenancy.BeforeCommit(ctx, func(ctx context.Context) error {
		found, err := cappedCredentials(ctx, s.config.RBAC, gain)
		if err != nil {
			return err
		}
		for _, c := range found {
			outgrown, err := s.hasOutgrown(ctx, c)
			if err != nil {
				return err
			}
			if outgrown {
				return RequireCeilings(ctx, c.UserName)
			}
		}
		return nil
	})
}

// RequireCeilings is tenancy.RequireUpgraded for a change that gives a user or a client more than a ceiling of theirs.
func RequireCeilings(ctx context.Context, holder string) error {
	err := tenancy.RequireUpgraded(ctx, "A promotion beyond a credential's ceiling")
	if problem.HasCode(err, "Upgrade.Unfinished") {
		return problem.Conflict("Upgrade.Unfinished", "An admin with fewer rights could know a credential of %s, "+
			"and it can't be held to those while the service is being upgraded. Replace it, or try again later.", holder)
	}
	return err
}

// cappedCredential is one with a ceiling. Outgrown judges those that last, which have neither Ceiling nor Terms here.
type cappedCredential struct {
	UserID, UserName string
	Ceiling          rbac.Ceiling
	// Terms are a grant's.
	Terms string
}

// cappedCredentials leaves out what came of a provider's sign-in, which goes by the ceiling of its link.
func cappedCredentials(ctx context.Context, roles *rbac.Service, gain rbac.Gain) (found []cappedCredential, err error) {
	policy, err := roles.Policy(ctx)
	if err != nil {
		return nil, err
	}
	const theirs = " AND user_id IN (SELECT id FROM gaining)"
	err = tenancy.DB(ctx).Raw(`WITH gaining AS (SELECT id, user_name, password_ceiling, email_ceiling FROM users WHERE @users)
		SELECT user_id, user_name, ceiling, terms FROM gaining JOIN (
			SELECT user_id, ceiling, '' AS terms FROM sessions WHERE ceiling IS NOT NULL AND provider_id = '' AND expires_at > @now`+theirs+`
			UNION SELECT user_id, ceiling, '' FROM email_changes WHERE ceiling IS NOT NULL AND pending AND expires_at > @now`+theirs+`
			UNION SELECT user_id, NULL, terms FROM grants WHERE terms LIKE '%"Ceiling"%' AND NOT revoked AND expires_at > @now`+theirs+`
			UNION SELECT id, NULL, '' FROM gaining WHERE password_ceiling IS NOT NULL OR email_ceiling IS NOT NULL
			UNION SELECT user_id, NULL, '' FROM api_tokens WHERE ceiling IS NOT NULL`+theirs+`
			UNION SELECT user_id, NULL, '' FROM factors WHERE ceiling IS NOT NULL`+theirs+`
			UNION SELECT user_id, NULL, '' FROM recovery_codes WHERE ceiling IS NOT NULL`+theirs+`
			UNION SELECT user_id, NULL, '' FROM identities WHERE ceiling IS NOT NULL`+theirs+`
		) AS credentials ON user_id = id`, sql.Named("users", gain.Users(policy)), sql.Named("now", tenancy.Now(ctx))).Scan(&found).Error
	return found, err
}

func (s *Service) hasOutgrown(ctx context.Context, c cappedCredential) (bool, error) {
	if c.Ceiling == nil && c.Terms == "" {
		outgrown, err := s.Outgrown(ctx, c.UserID)
		return outgrown != Outgrown{}, err
	}
	if c.Terms != "" {
		var terms struct {
			ProviderID string
			Ceiling    rbac.Ceiling
		}
		if err := json.Unmarshal([]byte(c.Terms), &terms); err != nil || terms.ProviderID != "" {
			return false, err
		}
		c.Ceiling = terms.Ceiling
	}
	access, err := s.config.RBAC.ForUser(ctx, c.UserID)
	return !c.Ceiling.Covers(access.Permissions()), err
}

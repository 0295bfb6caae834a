package federation

import (
	"context"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// ExemptionLifetime is how long an admin whom the operator recovered may work
// without the required provider.
const ExemptionLifetime = 24 * time.Hour

type providerExemption struct {
	UserID    string `gorm:"primaryKey"`
	ExpiresAt time.Time
}

// Exempt lets an admin past the required provider for ExemptionLifetime, if one
// is required now. It is for the operator's recovery, which writes the audit record.
func (s *Service) Exempt(ctx context.Context, userID string) error {
	if required, err := s.required(ctx); required == nil {
		return err
	}
	exemption := providerExemption{userID, tenancy.Now(ctx).Add(ExemptionLifetime)}
	return tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&exemption).Error
}

// Admit refuses a session to an admin who did not come through the required
// provider, and to anyone whose provider has been turned off since it vouched.
func (s *Service) Admit(ctx context.Context, userID, providerID string) error {
	if providerID != "" {
		if _, err := s.findEnabled(ctx, providerID); err != nil {
			return err
		}
	}
	required, err := s.required(ctx)
	if required == nil || required.ID == providerID {
		return err
	}
	access, err := s.RBAC.ForUser(ctx, userID)
	if err != nil || !access.IsAdmin() {
		return err
	}
	if exempt, err := isExempt(ctx, userID); exempt || err != nil {
		return err
	}
	return problem.Forbidden("Provider.RequiredForAdmins", "Admins of this realm sign in through %s. Use that button on the sign-in page.", required.Name)
}

// Screen wraps the reading of the session cookie. A session that Admit would now
// refuse counts as none, which covers those from before the rule or a promotion.
func (s *Service) Screen(authenticate func(context.Context) (*rbac.Principal, error)) func(context.Context) (*rbac.Principal, error) {
	return func(ctx context.Context) (*rbac.Principal, error) {
		p, err := authenticate(ctx)
		if p == nil || err != nil {
			return nil, err
		}
		if err := s.Admit(ctx, p.UserID, p.ProviderID); err != nil {
			if problem.From(err).CallerFault() {
				return nil, nil
			}
			return nil, err
		}
		return p, nil
	}
}

func (s *Service) required(ctx context.Context) (*record, error) {
	return s.first(ctx, func(p *record) bool { return p.RequiredForAdmins })
}

func isExempt(ctx context.Context, userID string) (bool, error) {
	var count int64
	err := tenancy.DB(ctx).Model(&providerExemption{}).Where("user_id = ? AND expires_at > ?", userID, tenancy.Now(ctx)).Count(&count).Error
	return count > 0, err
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
		"This could lock every admin out. Save the provider without requiring it, sign in through it yourself, and require it then.").On("RequiredForAdmins")
}

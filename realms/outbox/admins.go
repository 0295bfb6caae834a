package outbox

import (
	"context"
	"time"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/tenancy"
)

// Admins chooses who gets a notice: the active holders of some roles, those who signed in last first.
type Admins struct {
	Holding rbac.Reach
	Most    int
	// Except is an address that is left out.
	Except string
}

// TellAdmins queues a mail for each of them, and returns how many they are, or 0 when mail is not set up.
func (s *Service) TellAdmins(ctx context.Context, to Admins, m templates.Mail, expiresAt time.Time) (int, error) {
	if enabled, err := s.Enabled(ctx); !enabled || err != nil {
		return 0, err
	}
	var addresses []string
	err := tenancy.DB(ctx).Table("users").Where(to.Holding.Users()).Where("active AND email <> '' AND email_key <> ?", text.Fold(to.Except)).
		Order("last_login_at DESC NULLS LAST").Limit(to.Most).Pluck("email", &addresses).Error
	for i := 0; i < len(addresses) && err == nil; i++ {
		err = s.Queue(ctx, addresses[i], m, expiresAt)
	}
	return len(addresses), err
}

package outbox

import (
	"context"
	"time"

	"realmgate/templates"
	"realmgate/tenancy"
)

// noticeLifetime is how long a mail that only informs is worth delivering.
const noticeLifetime = 3 * 24 * time.Hour

// Notify tells the owner of an account of a change to how it is signed in to, so
// that they learn of one that somebody else made. It does nothing without an address.
func (s *Service) Notify(ctx context.Context, to, subject, what string) error {
	if to == "" {
		return nil
	}
	return s.Queue(ctx, to, templates.Mail{
		Subject: subject, Heading: subject, Paragraphs: []string{what}, Footnote: "If you did not expect this, tell your admin at once.",
	}, tenancy.Now(ctx).Add(noticeLifetime))
}

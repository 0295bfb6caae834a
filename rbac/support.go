package rbac

import (
	"context"
	"time"

	"realmgate/internal/problem"
)

// SupportSession is the credential of the provider's staff, in a realm that has granted them access.
const SupportSession Credential = "support-session"

// ErrNotForSupport refuses what no role allows a support session.
var ErrNotForSupport = problem.Forbidden("Support.NotAllowed",
	"A support session can't do this, since it could give access that outlasts the session. Ask an admin of this realm to do it.")

// SupportVisit says why a support session was opened, and when it ends.
type SupportVisit struct {
	Reason    string
	ExpiresAt time.Time
}

// IsSupport reports whether the caller is a support session.
func IsSupport(ctx context.Context) bool {
	p := From(ctx)
	return p != nil && p.Credential == SupportSession
}

package support

import (
	"context"
	"encoding/base64"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	cookie    = "realmgate_support"
	enterPath = "/support/enter"
	leavePath = "/support/leave"

	startAction = "realm.start_support"
	leaveAction = "support.leave"

	linkLifetime    = 5 * time.Minute
	sessionLifetime = time.Hour
)

var errLink = problem.Invalid("Support.LinkInvalid",
	"This link was already used, or it or the support access has ended. Start a new session.")

// SupportSession is a visit by the provider's staff.
type SupportSession struct {
	ID        string `json:"Id" doc:"The audit log has it as the actor's SessionId."`
	GrantID   string `json:"-"`
	TokenHash string `json:"-"`
	Reason    string
	CreatedAt time.Time
	OpenedAt  *time.Time `doc:"Null until its link is used."`
	ExpiresAt time.Time
}

// SupportLink opens a support session. It is not shown again.
type SupportLink struct {
	URL       string    `json:"Url" doc:"Works once, within five minutes."`
	ExpiresAt time.Time `doc:"When the session ends."`
}

type sessionDetails struct {
	SessionID string `json:"SessionId"`
	Reason    string `json:",omitempty"`
	// Action and Sequence point to a record in the tenant's log.
	Action   string `json:",omitempty"`
	Sequence int64  `json:",omitempty"`
}

func liveSessions(ctx context.Context) *gorm.DB {
	now := tenancy.Now(ctx)
	return tenancy.DB(ctx).Model(&SupportSession{}).
		Where("expires_at > ? AND (opened_at IS NOT NULL OR created_at > ?)", now, now.Add(-linkLifetime))
}

// Start makes a session in a realm that has granted support access.
func (s *Service) Start(inSystem context.Context, slug, reason string) (SupportLink, error) {
	if err := rbac.Require(inSystem, rbac.SupportWrite); err != nil {
		return SupportLink{}, err
	}
	if err := cleanReason(&reason); err != nil {
		return SupportLink{}, err
	}
	inRealm, err := s.enter(inSystem, slug)
	if err != nil {
		return SupportLink{}, err
	}
	token, now := secret.New(), tenancy.Now(inRealm)
	session := SupportSession{
		ID: uuid.NewString(), TokenHash: secret.Hash(token), Reason: reason, CreatedAt: now, ExpiresAt: now.Add(sessionLifetime),
	}
	details := audit.Diff(nil, &sessionDetails{SessionID: session.ID, Reason: reason})
	err = tenancy.Tx(inRealm, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		g, err := s.standing(ctx)
		if err != nil {
			return err
		}
		if g == nil {
			return errNotGranted
		}
		if session.GrantID = g.ID; g.ExpiresAt.Before(session.ExpiresAt) {
			session.ExpiresAt = g.ExpiresAt.UTC()
		}
		if err := tenancy.DB(ctx).Create(&session).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "support.start", Target: g.target(), Changes: details})
	})
	if err == nil { // without this record nobody gets the link
		err = audit.Record(inSystem, audit.Entry{Action: startAction, Target: events.About(tenancy.Current(inRealm)), Changes: details})
	}
	if err != nil {
		return SupportLink{}, err
	}
	return SupportLink{URL: tenancy.PrimaryOrigin(inRealm) + enterPath + "?token=" + token, ExpiresAt: session.ExpiresAt}, nil
}

// open trades a link's token for a cookie.
func (s *Service) open(ctx context.Context, linkToken string) error {
	p, session, err := s.find(ctx, linkToken, "opened_at IS NULL")
	if err != nil {
		return err
	}
	if p == nil {
		return errLink
	}
	token, now := secret.New(), tenancy.Now(ctx)
	err = tenancy.Tx(rbac.WithPrincipal(ctx, p), func(ctx context.Context) error {
		spent := tenancy.DB(ctx).Exec("UPDATE support_sessions SET token_hash = ?, opened_at = ? WHERE id = ? AND opened_at IS NULL",
			secret.Hash(token), now, session.ID)
		if spent.Error != nil {
			return spent.Error
		}
		if spent.RowsAffected != 1 {
			return errLink
		}
		return audit.Record(ctx, audit.Entry{Action: "support.enter", Target: audit.Target{Type: "support", ID: session.GrantID}})
	})
	if err == nil {
		web.From(ctx).SetCookie(cookie, token, session.ExpiresAt.Sub(now))
	}
	return err
}

// authenticate returns the principal of the request's support session, or nil. Without the cookie it costs no SQL.
func (s *Service) authenticate(ctx context.Context) (*rbac.Principal, error) {
	p, _, err := s.find(ctx, web.From(ctx).Cookie(cookie), "opened_at IS NOT NULL")
	return p, err
}

// find returns no principal unless the token is of a session in that state whose grant still counts.
func (s *Service) find(ctx context.Context, token, state string) (*rbac.Principal, SupportSession, error) {
	var session SupportSession
	if token == "" {
		return nil, session, nil
	}
	if found := liveSessions(ctx).Where("token_hash = ?", secret.Hash(token)).Where(state).Find(&session); found.RowsAffected == 0 {
		return nil, session, found.Error
	}
	g, err := s.standing(ctx)
	if g == nil || g.ID != session.GrantID {
		return nil, session, err
	}
	key, err := tenancy.Key(ctx)
	if err != nil {
		return nil, session, err
	}
	return &rbac.Principal{
		Access: g.access, Credential: rbac.SupportSession, CredentialID: session.ID, UserName: "Support",
		Support: &rbac.SupportVisit{Reason: session.Reason, ExpiresAt: session.ExpiresAt.UTC()},
		CSRF:    base64.RawURLEncoding.EncodeToString(key.MAC("csrf", []byte(token))),
	}, session, nil
}

// leave ends the request's support session, if it has one.
func (s *Service) leave(ctx context.Context) error {
	p, session, err := s.find(ctx, web.From(ctx).Cookie(cookie), "opened_at IS NOT NULL")
	if p != nil {
		err = tenancy.Tx(rbac.WithPrincipal(ctx, p), func(ctx context.Context) error {
			if err := tenancy.DB(ctx).Delete(&session).Error; err != nil {
				return err
			}
			return audit.Record(ctx, audit.Entry{Action: leaveAction, Target: audit.Target{Type: "support", ID: session.GrantID}})
		})
	}
	if err == nil {
		web.From(ctx).ClearCookie(cookie)
	}
	return err
}

// Package sessions keeps browser sessions in the realm's database. The cookie
// holds 32 random bytes, of which only the hash is stored.
package sessions

import (
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Cookie is the name of the session cookie, which has __Host- before it on https.
const Cookie = "realmgate_session"

// touchInterval keeps reads from turning into a write each.
const touchInterval = 5 * time.Minute

// Proof is how a person signed in.
type Proof struct {
	// Methods is the amr claim, and Level the acr claim.
	Methods []string `gorm:"serializer:json"`
	Level   string
	// ProviderID names the upstream provider, if one vouched for the person.
	ProviderID string
	// Ceiling is set if an admin could have known what the person signed in with.
	Ceiling rbac.Ceiling `json:"-"`
}

// Session is a stored session. Its ID is public: it is the sid claim.
type Session struct {
	ID        string
	TokenHash string `json:"-"`
	UserID    string
	Proof
	ClientIP   string
	UserAgent  string
	CreatedAt  time.Time
	AuthTime   time.Time
	LastSeenAt time.Time
	ExpiresAt  time.Time
}

// Service manages the current realm's sessions.
type Service struct {
	users     *users.Service
	admission *admission.Service
	settings  *settings.Service
}

// NewService returns a Service.
func NewService(accounts *users.Service, _ *rbac.Service, config *settings.Service) *Service {
	return &Service{users: accounts, admission: accounts.Admission(), settings: config}
}

// Start signs the browser in with a new token, and returns its principal. If the
// browser already has a session of this user, that one is renewed and keeps its
// ID, so that apps still know it; one of another user is ended.
func (s *Service) Start(ctx context.Context, user *users.User, proof Proof) (p *rbac.Principal, err error) {
	general, err := s.settings.General.Get(ctx)
	if err != nil {
		return nil, err
	}
	req, now, token := web.From(ctx), tenancy.Now(ctx), secret.New()
	lifetime := min(general.SessionLifetimeSeconds, settings.MaxSessionLifetime).Duration()
	session := Session{
		ID: uuid.NewString(), TokenHash: secret.Hash(token), UserID: user.ID, Proof: proof, ClientIP: req.IP(), UserAgent: req.UserAgent,
		CreatedAt: now, AuthTime: now, LastSeenAt: now, ExpiresAt: now.Add(lifetime),
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.store(ctx, &session); err != nil {
			return err
		}
		tenancy.AfterCommit(ctx, func(context.Context) { req.SetCookie(Cookie, token, lifetime) })
		rights, err := s.admission.Rights(ctx, user.ID, proof.Ceiling)
		if err == nil {
			p, err = principal(ctx, &session, user, rights, token)
		}
		return err
	})
	return p, err
}

func (s *Service) store(ctx context.Context, session *Session) error {
	old, err := s.ofCookie(ctx)
	if err != nil {
		return err
	}
	if old != nil && old.UserID == session.UserID {
		renewal := *session
		renewal.ID, renewal.CreatedAt = old.ID, old.CreatedAt
		renewed := tenancy.DB(ctx).Model(old).Where("token_hash = ?", old.TokenHash).Select("*").Updates(&renewal)
		if renewed.Error != nil || renewed.RowsAffected == 1 {
			*session = renewal
			return renewed.Error
		}
	} else if old != nil {
		if err := s.End(ctx, old.ID); err != nil {
			return err
		}
	}
	return tenancy.DB(ctx).Create(session).Error
}

// Authenticate returns the principal of the request's cookie, or nil if there is no
// session that still counts. The user and their roles are read each time, so a change
// applies at once.
func (s *Service) Authenticate(ctx context.Context) (*rbac.Principal, error) {
	session, err := s.ofCookie(ctx)
	if session == nil {
		return nil, err
	}
	user, err := s.users.Get(ctx, session.UserID)
	if errors.Is(err, users.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	// A node of version 1.0 records no ceiling, and the password's is then the one to go by.
	if slices.Contains(session.Methods, "pwd") && session.ProviderID == "" {
		session.Ceiling = session.Ceiling.Lower(user.PasswordCeiling)
	}
	rights, err := s.admission.Check(ctx, admission.Credential{
		UserID: user.ID, Email: user.Email, Active: user.Active,
		ProviderID: session.ProviderID, Level: session.Level, Ceiling: session.Ceiling, Interactive: true,
	})
	if admission.Refused(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if now := tenancy.Now(ctx); now.Sub(session.LastSeenAt) > touchInterval {
		tenancy.DB(ctx).Model(session).Update("last_seen_at", now) // only for display, so it may fail
	}
	return principal(ctx, session, user, rights, web.From(ctx).Cookie(Cookie))
}

// Get returns a live session, or nil.
func (s *Service) Get(ctx context.Context, id string) (*Session, error) {
	return live(ctx, "id = ?", id)
}

// End ends one session. The caller writes the audit record.
func (s *Service) End(ctx context.Context, id string) error {
	return s.admission.Apply(ctx, admission.Change{Event: admission.SignedOut, SessionID: id})
}

// EndAllOf ends a user's sessions, except the one with the ID keep.
func (s *Service) EndAllOf(ctx context.Context, userID, keep string) error {
	return s.admission.Apply(ctx, admission.Change{Event: admission.SignedOutElsewhere, UserID: userID, SessionID: keep})
}

func (s *Service) ofCookie(ctx context.Context) (*Session, error) {
	token := web.From(ctx).Cookie(Cookie)
	if token == "" {
		return nil, nil
	}
	return live(ctx, "token_hash = ?", secret.Hash(token))
}

// Live narrows a query on the table sessions to those that have neither expired nor been revoked.
func Live(ctx context.Context) func(*gorm.DB) *gorm.DB {
	return func(db *gorm.DB) *gorm.DB {
		return db.Where("sessions.expires_at > ? AND "+admission.AfterMark("sessions"), tenancy.Now(ctx))
	}
}

func live(ctx context.Context, condition, value string) (*Session, error) {
	var found []*Session
	err := tenancy.DB(ctx).Where(condition, value).Scopes(Live(ctx)).Find(&found).Error
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return found[0], nil
}

func principal(ctx context.Context, session *Session, user *users.User, rights admission.Rights, token string) (*rbac.Principal, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	return &rbac.Principal{
		Access: rights.Access, Ceiling: session.Ceiling, Limited: rights.Limited, Credential: rbac.Session, CredentialID: session.ID,
		UserID: user.ID, UserName: user.UserName, FullName: user.FullName(), Email: user.Email,
		AuthTime: session.AuthTime, AMR: session.Methods, ACR: session.Level, ProviderID: session.ProviderID,
		CSRF: base64.RawURLEncoding.EncodeToString(key.MAC("csrf", []byte(token))),
	}, nil
}

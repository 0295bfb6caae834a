// Package apitokens holds the bearer tokens of the control plane: the API tokens
// that users make for scripts, and the deployment's break-glass token.
//
// An API token acts as its owner, with what the owner holds at the moment of
// the request, or with a listed part of that.
package apitokens

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Prefix starts every API token, so that secret scanners can find one.
const Prefix = "rgapi_"

// touchInterval keeps a busy token from turning each read into a write.
const touchInterval = time.Minute

var errSingleFactor = problem.Unauthorized("ApiToken.SecondFactorRequired",
	"This token was made without the second factor that its owner now needs. It works again once they sign in with one and save it under API tokens.")

// Token is a stored API token.
type Token struct {
	ID          string `json:"Id"`
	TokenHash   string `json:"-"`
	UserID      string `json:"UserId"`
	Name        string
	Permissions []rbac.Permission `gorm:"serializer:json" doc:"Null for a token that holds whatever its owner does."`
	ACR         string            `json:"Acr" doc:"Of the session that made or last saved it. A realm that requires a second factor refuses a token without one."`
	// ProviderID and Ceiling are those of the session that made it.
	ProviderID string       `json:"-"`
	Ceiling    rbac.Ceiling `json:"-"`
	CreatedAt  time.Time
	ExpiresAt  *time.Time
	LastUsedAt *time.Time `doc:"Accurate to a minute."`
}

// TableName names the table for gorm.
func (Token) TableName() string { return "api_tokens" }

// Narrowed reports whether the token is held to its list of permissions.
func (t Token) Narrowed() bool { return t.Permissions != nil }

// ExpiredAt reports whether the token has run out by a time.
func (t Token) ExpiredAt(now time.Time) bool { return t.ExpiresAt != nil && !now.Before(*t.ExpiresAt) }

// Service manages the current realm's API tokens.
type Service struct {
	// Honours, if set, can refuse a token that the realm's rules accept.
	//
	// Deprecated: Package admission says which tokens count.
	Honours func(ctx context.Context, userID, acr string) (bool, error)

	users     *users.Service
	rbac      *rbac.Service
	admission *admission.Service
}

// NewService returns a Service.
func NewService(accounts *users.Service, access *rbac.Service) *Service {
	return &Service{users: accounts, rbac: access, admission: accounts.Admission()}
}

// Export is the API tokens' part of the export of a user.
func Export(ctx context.Context, user *users.User) (any, error) {
	if !rbac.Can(ctx, rbac.SessionRead) {
		return nil, users.ErrWithheld
	}
	return Of(ctx, user.ID)
}

// Authenticate is the routes.Authenticator for API tokens.
func (s *Service) Authenticate(ctx context.Context, auth routes.Authorization) (*rbac.Principal, error) {
	if auth.Scheme != "bearer" {
		return nil, nil
	}
	_, p, err := s.BySecret(ctx, auth.Token)
	return p, err
}

// BySecret returns a token and its principal, and notes the use. Both are nil
// if the token is unknown, revoked or expired, or if its owner is disabled.
func (s *Service) BySecret(ctx context.Context, presented string) (*Token, *rbac.Principal, error) {
	if !strings.HasPrefix(presented, Prefix) {
		return nil, nil, nil
	}
	token, p, err := s.live(ctx, "token_hash = ?", secret.Hash(presented))
	if now := tenancy.Now(ctx); token != nil && (token.LastUsedAt == nil || now.Sub(*token.LastUsedAt) >= touchInterval) {
		tenancy.DB(ctx).Model(token).UpdateColumn("last_used_at", now) // only for display, so it may fail
	}
	return token, p, err
}

// ByID is BySecret for something that was issued from a token, and dies with it.
func (s *Service) ByID(ctx context.Context, id string) (*Token, *rbac.Principal, error) {
	return s.live(ctx, "id = ?", id)
}

func (s *Service) live(ctx context.Context, condition, value string) (*Token, *rbac.Principal, error) {
	var found []*Token
	if err := tenancy.DB(ctx).Where(condition, value).Find(&found).Error; err != nil || len(found) == 0 || found[0].ExpiredAt(tenancy.Now(ctx)) {
		return nil, nil, err
	}
	token := found[0]
	user, err := s.users.Get(ctx, token.UserID)
	if errors.Is(err, users.ErrNotFound) {
		return nil, nil, nil
	}
	if err != nil {
		return nil, nil, err
	}
	rights, err := s.check(ctx, token, user)
	switch {
	case errors.Is(err, admission.ErrSecondFactor):
		// The token is kept, so that its owner can vouch for it without handing a new secret to every script.
		return nil, nil, errSingleFactor
	case admission.Refused(err):
		return nil, nil, nil
	case err != nil:
		return nil, nil, err
	}
	access := rights.Access
	if token.Narrowed() {
		access = access.Narrow(token.Permissions)
	}
	return token, &rbac.Principal{
		Access: access, Ceiling: token.Ceiling, Limited: rights.Limited, Credential: rbac.APIToken, CredentialID: token.ID,
		UserID: user.ID, UserName: user.UserName, FullName: user.FullName(), Email: user.Email, AuthTime: token.CreatedAt,
	}, nil
}

func (s *Service) check(ctx context.Context, token *Token, user *users.User) (admission.Rights, error) {
	rights, err := s.admission.Check(ctx, admission.Credential{
		UserID: user.ID, Email: user.Email, Active: user.Active, ProviderID: token.ProviderID, Level: token.ACR, Ceiling: token.Ceiling,
	})
	if err != nil || s.Honours == nil {
		return rights, err
	}
	if honoured, err := s.Honours(ctx, user.ID, token.ACR); !honoured || err != nil {
		return admission.Rights{}, cmp.Or[error](err, admission.ErrSecondFactor)
	}
	return rights, nil
}

// Of returns all tokens of a user, expired ones included, newest first.
func Of(ctx context.Context, userID string) ([]Token, error) {
	tokens := []Token{}
	err := tenancy.DB(ctx).Where("user_id = ?", userID).Order("id DESC").Find(&tokens).Error
	return tokens, err
}

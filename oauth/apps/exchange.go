package apps

import (
	"context"
	"net/http"

	"realmgate/internal/problem"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/realms/limits"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errAPIToken = problem.Unauthorized("Auth.InvalidToken", "Send a valid API token of this realm, as Authorization: Bearer or as api_key.")

// Upstream is the realm's upstream identity providers.
type Upstream interface {
	// SignIn validates an ID token fully and applies the rules of a sign-in. It
	// returns the user, and how they signed in.
	SignIn(ctx context.Context, idToken string) (userID string, how grants.Terms, err error)
	// Stands reports whether the principal's sign-in, through a provider or not, would still pass.
	Stands(ctx context.Context, p *rbac.Principal) (bool, error)
	Providers(ctx context.Context) ([]Provider, error)
}

// Provider is what anyone may know of an upstream provider.
type Provider struct {
	Slug     string   `json:"slug"`
	Name     string   `json:"name"`
	Issuer   string   `json:"issuer"`
	ClientID string   `json:"client_id"`
	Scopes   []string `json:"scopes"`
}

// PublicConfig is what a launcher needs to know before anyone has signed in.
type PublicConfig struct {
	Issuer    string     `json:"issuer"`
	JWKSURI   string     `json:"jwks_uri"`
	Providers []Provider `json:"providers" nullable:"false"`
}

// PublicConfig returns the realm's issuer and its enabled providers.
func (s *Service) PublicConfig(ctx context.Context) (PublicConfig, error) {
	providers, err := s.Upstream.Providers(ctx)
	issuer := tenancy.Issuer(ctx)
	return PublicConfig{Issuer: issuer, JWKSURI: issuer + "/.well-known/jwks.json", Providers: append([]Provider{}, providers...)}, err
}

// ExchangeAPIToken trades an API token for tokens that hold the same, and end with it.
func (s *Service) ExchangeAPIToken(ctx context.Context, secret string) (Tokens, error) {
	return s.exchange(ctx, "security.api_token_exchange", func() (*grants.Grant, error) {
		_, p, err := s.APITokens.BySecret(ctx, secret)
		if err != nil {
			return nil, err
		}
		if p == nil {
			return nil, errAPIToken
		}
		return &grants.Grant{UserID: p.UserID, APITokenID: p.CredentialID}, nil
	})
}

// ExchangeIDToken trades an upstream provider's ID token for its user's tokens.
func (s *Service) ExchangeIDToken(ctx context.Context, idToken string) (Tokens, error) {
	return s.exchange(ctx, "security.id_token_exchange", func() (*grants.Grant, error) {
		userID, how, err := s.Upstream.SignIn(ctx, idToken)
		return &grants.Grant{UserID: userID, Terms: how}, err
	})
}

// exchange opens the grant that prove returns, and counts its refusals.
func (s *Service) exchange(ctx context.Context, action string, prove func() (*grants.Grant, error)) (Tokens, error) {
	failures := limits.ByAddress(ctx, limits.ClientAuthentication)
	failures.Subject = "launcher " + failures.Subject
	if err := s.Limits.Blocked(ctx, failures); err != nil {
		return Tokens{}, err
	}
	g, err := prove()
	if err != nil {
		if refusal := problem.From(err); refusal.Status == http.StatusUnauthorized {
			if err := s.Limits.Fail(ctx, failures); err != nil {
				return Tokens{}, err
			}
			if err := audit.Record(ctx, audit.Entry{Action: action, Outcome: audit.Failure, Reason: refusal.Code}); err != nil {
				return Tokens{}, err
			}
		}
		return Tokens{}, err
	}
	g.ID = grants.NewID()
	life, err := s.lifetimes(ctx)
	if err != nil {
		return Tokens{}, err
	}
	tokens, holder, err := s.mint(ctx, g)
	if err != nil {
		return Tokens{}, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if tokens.RefreshToken, err = grants.Open(ctx, g, life); err != nil {
			return err
		}
		return audit.Record(rbac.WithPrincipal(ctx, holder), audit.Entry{
			Action: action, Target: audit.Target{Type: "user", ID: holder.UserID, Name: holder.UserName},
		})
	})
	return tokens, err
}

// RevokeFromProvider ends the grants that came of a provider's ID tokens, launches
// included: those of one user, or everybody's if userID is empty.
func RevokeFromProvider(ctx context.Context, providerID, userID string) error {
	return grants.RevokeAll(ctx, grants.Match{ProviderID: providerID, UserID: userID})
}

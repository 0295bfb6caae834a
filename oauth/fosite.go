package oauth

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"
	"github.com/ory/fosite/handler/pkce"

	"realmgate/internal/secret"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
)

const codeLifetime = time.Minute

// newFosite lists the handlers by hand, since fosite's own list has the implicit
// and password grants.
func newFosite(p *Provider) *fosite.Fosite {
	config := &fosite.Config{
		EnforcePKCEForPublicClients: true,
		RefreshTokenScopes:          []string{},
		// Clients, redirect URIs, scopes and audiences are decided once, by the
		// provider, for these grants and for those that fosite does not have.
		ClientAuthenticationStrategy: func(ctx context.Context, _ *http.Request, _ url.Values) (fosite.Client, error) {
			return fositeClient{flowOf(ctx).client}, nil
		},
		RedirectSecureChecker:    func(context.Context, *url.URL) bool { return true },
		ScopeStrategy:            func([]string, string) bool { return true },
		AudienceMatchingStrategy: func(_, _ []string) error { return nil },
	}
	tokens, store := strategy{p}, storage{}
	code := &oauth2.AuthorizeExplicitGrantHandler{
		AccessTokenStrategy: tokens, RefreshTokenStrategy: tokens, AuthorizeCodeStrategy: tokens,
		CoreStorage: store, TokenRevocationStorage: store, Config: config,
	}
	proofKey := &pkce.Handler{AuthorizeCodeStrategy: tokens, Storage: store, Config: config}
	config.AuthorizeEndpointHandlers = fosite.AuthorizeEndpointHandlers{code, proofKey}
	config.TokenEndpointHandlers = fosite.TokenEndpointHandlers{
		&oauth2.ClientCredentialsGrantHandler{
			HandleHelper: &oauth2.HandleHelper{AccessTokenStrategy: tokens, AccessTokenStorage: store, Config: config}, Config: config,
		},
		&oauth2.RefreshTokenGrantHandler{AccessTokenStrategy: tokens, RefreshTokenStrategy: tokens, TokenRevocationStorage: store, Config: config},
		code, proofKey,
	}
	return &fosite.Fosite{Config: config}
}

// flow is one request's passage through fosite. It is fosite's session, and also
// travels in the context for the storage calls that are given nothing else.
type flow struct {
	fosite.DefaultSession
	client *clients.Client

	// At the authorization endpoint: what the code will stand for.
	grant   *grants.Grant
	binding grants.Binding

	// At the token endpoint.
	request   *TokenRequest
	presented *grants.Token
	response  *TokenResponse
}

type flowKey struct{}

func (f *flow) in(ctx context.Context) context.Context { return context.WithValue(ctx, flowKey{}, f) }

func flowOf(ctx context.Context) *flow { return ctx.Value(flowKey{}).(*flow) }

// Clone has nothing to protect: a flow is never shared between requests.
func (f *flow) Clone() fosite.Session { return f }

// runFosite is the GrantHandler of the grant types that fosite implements.
func (p *Provider) runFosite(ctx context.Context, req *TokenRequest) (*TokenResponse, error) {
	f := &flow{client: req.Client, request: req}
	ctx = f.in(ctx)
	requester, err := p.fosite.NewAccessRequest(ctx, req.http, f)
	if err == nil {
		_, err = p.fosite.NewAccessResponse(ctx, requester)
	}
	if errors.Is(err, grants.ErrReused) {
		// fosite has rolled its transaction back, so this one stands.
		err = f.presented.RefuseReuse(ctx)
	}
	if err != nil {
		return nil, fromFosite(err)
	}
	return f.response, nil
}

// fromFosite recovers the errors of storage and strategy, which fosite wraps as
// server errors, and puts its own refusals in our format.
func fromFosite(err error) error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	for _, reason := range []error{grants.ErrUnknown, grants.ErrExpired, grants.ErrReused} {
		if errors.Is(err, reason) {
			return Refuse("invalid_grant", "The code or refresh token is %v.", reason)
		}
	}
	e, ok := errors.AsType[*fosite.RFC6749Error](err)
	switch {
	case ok && e.CodeField < http.StatusInternalServerError:
		return Refuse(e.ErrorField, "%s", strings.TrimSpace(e.HintField))
	case ok && e.Unwrap() != nil:
		return e.Unwrap()
	}
	return err
}

// strategy makes fosite's tokens. Codes and refresh tokens are random and stored
// by hash. Storage has checked them by the time that fosite asks to validate them.
type strategy struct{ p *Provider }

// GenerateAccessToken signs the ID token as well, so that nothing slow or likely
// to fail is left for after the presented token is spent.
func (s strategy) GenerateAccessToken(ctx context.Context, _ fosite.Requester) (token, signature string, err error) {
	f := flowOf(ctx)
	var order Issuance
	if f.presented == nil {
		order.Reach, err = s.p.permitOwn(ctx, f.client, AskedFor(f.request.Form))
	} else {
		order = Issuance{Grant: &f.presented.Grant, IDToken: true, Nonce: f.presented.Binding.Nonce}
		asked := AskedFor(f.request.Form)
		if f.presented.Kind == grants.Code {
			asked.Scopes = nil // not a parameter of this grant
		}
		order.Reach, err = s.p.Narrow(ctx, f.client, reachOf(order.Grant), asked)
	}
	if err == nil {
		f.response, err = s.p.Issue(ctx, f.request, order)
	}
	if err != nil {
		return "", "", err
	}
	return f.response.AccessToken, "", nil
}

func (strategy) GenerateRefreshToken(ctx context.Context, _ fosite.Requester) (token, signature string, err error) {
	token = secret.New()
	flowOf(ctx).response.RefreshToken = token
	return token, secret.Hash(token), nil
}

func (strategy) GenerateAuthorizeCode(context.Context, fosite.Requester) (token, signature string, err error) {
	token = secret.New()
	return token, secret.Hash(token), nil
}

func (strategy) AuthorizeCodeSignature(_ context.Context, token string) string {
	return secret.Hash(token)
}
func (strategy) RefreshTokenSignature(_ context.Context, token string) string {
	return secret.Hash(token)
}
func (strategy) AccessTokenSignature(_ context.Context, token string) string {
	return secret.Hash(token)
}

func (strategy) ValidateAuthorizeCode(context.Context, fosite.Requester, string) error { return nil }
func (strategy) ValidateRefreshToken(context.Context, fosite.Requester, string) error  { return nil }

func (s strategy) ValidateAccessToken(ctx context.Context, _ fosite.Requester, token string) error {
	_, err := s.p.Access.Inspect(ctx, token)
	return err
}

// fositeClient shows a client to fosite, which never sees its secrets.
type fositeClient struct{ *clients.Client }

func (c fositeClient) GetID() string                    { return c.ClientID }
func (c fositeClient) GetRedirectURIs() []string        { return c.RedirectURIs }
func (c fositeClient) GetGrantTypes() fosite.Arguments  { return c.GrantTypes }
func (c fositeClient) GetScopes() fosite.Arguments      { return c.Scopes }
func (c fositeClient) GetAudience() fosite.Arguments    { return c.Audiences }
func (fositeClient) GetResponseTypes() fosite.Arguments { return fosite.Arguments{"code"} }
func (fositeClient) GetHashedSecret() []byte            { return nil }

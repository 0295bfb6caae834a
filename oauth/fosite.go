package oauth

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"
	"github.com/ory/fosite/handler/pkce"

	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
)

const codeLifetime = time.Minute

var fositeGrants = []string{clients.GrantCode, clients.GrantRefresh, clients.GrantClientCredentials}

// newFosite lists the handlers by hand, since fosite's own list has the implicit
// and password grants.
func newFosite(p *Provider) *fosite.Fosite {
	config := &fosite.Config{
		EnforcePKCEForPublicClients:  true,
		RefreshTokenScopes:           []string{},
		ClientAuthenticationStrategy: p.authenticateForFosite,
		RedirectSecureChecker:        fosite.IsRedirectURISecure,
		// The default strategies would take * in a scope for a wildcard, and any urn: for any other.
		ScopeStrategy:            fosite.ExactScopeStrategy,
		AudienceMatchingStrategy: matchAudiences,
	}
	tokens, store := strategy{p}, storage{p}
	code := &oauth2.AuthorizeExplicitGrantHandler{
		AccessTokenStrategy: tokens, RefreshTokenStrategy: tokens, AuthorizeCodeStrategy: tokens,
		CoreStorage: store, TokenRevocationStorage: store, Config: config,
	}
	proofKey := &pkce.Handler{AuthorizeCodeStrategy: tokens, Storage: store, Config: config}
	config.AuthorizeEndpointHandlers = fosite.AuthorizeEndpointHandlers{code, proofKey}
	return &fosite.Fosite{Config: handlersByGrant{config, map[string]fosite.TokenEndpointHandlers{
		clients.GrantCode: {code, proofKey},
		clients.GrantRefresh: {&oauth2.RefreshTokenGrantHandler{
			AccessTokenStrategy: tokens, RefreshTokenStrategy: tokens, TokenRevocationStorage: store, Config: config,
		}},
		clients.GrantClientCredentials: {&oauth2.ClientCredentialsGrantHandler{
			HandleHelper: &oauth2.HandleHelper{AccessTokenStrategy: tokens, AccessTokenStorage: store, Config: config}, Config: config,
		}},
	}}}
}

// handlersByGrant shows fosite only the handlers of a request's grant type. Each of
// the others would decline with an error that captures a stack trace.
type handlersByGrant struct {
	*fosite.Config
	handlers map[string]fosite.TokenEndpointHandlers
}

func (h handlersByGrant) GetTokenEndpointHandlers(ctx context.Context) fosite.TokenEndpointHandlers {
	return h.handlers[flowOf(ctx).grantType]
}

func (p *Provider) authenticateForFosite(ctx context.Context, r *http.Request, form url.Values) (fosite.Client, error) {
	f := flowOf(ctx)
	client, err := p.checkCredential(f.call, form)
	if err != nil {
		return nil, err
	}
	// fosite checks this one grant type too late: a public client would get invalid_grant first.
	if grantType := form.Get("grant_type"); grantType == clients.GrantClientCredentials && !client.HasGrant(grantType) {
		return nil, errGrantType(grantType)
	}
	if f.request, err = p.newTokenRequest(r, client, form); err != nil {
		return nil, err
	}
	f.client, f.asked = newFositeClient(ctx, client), f.asked.asRegistered(ctx, client)
	return f.client, nil
}

// matchAudiences is fosite's exact strategy with the error code of RFC 8707.
func matchAudiences(registered, asked []string) error {
	for i, audience := range asked {
		if fosite.ExactAudienceMatchingStrategy(registered, asked[i:i+1]) != nil {
			return Refuse("invalid_target", "This client may not ask for the resource %q.", audience)
		}
	}
	return nil
}

// flow is the state of one request to fosite. It is fosite's session, and also
// travels in the context for the storage calls that are given nothing else.
type flow struct {
	fosite.DefaultSession

	// At the authorization endpoint: what the code will stand for. Without a grant it is not stored.
	grant   *grants.Grant
	binding grants.Binding

	// At the token endpoint.
	call      *gin.Context
	grantType string
	asked     Reach
	client    fositeClient
	request   *TokenRequest
	presented *grants.Token
	// refreshed is what fosite was shown of the grant. Its own copy merges scopes that differ only in case.
	refreshed Reach
	response  *TokenResponse
}

type flowKey struct{}

func (f *flow) in(ctx context.Context) context.Context { return context.WithValue(ctx, flowKey{}, f) }

func flowOf(ctx context.Context) *flow { return ctx.Value(flowKey{}).(*flow) }

// Clone has nothing to protect: a flow is never shared between requests.
func (f *flow) Clone() fosite.Session { return f }

// authorizeWithFosite has fosite check the redirect URI's safety, the scopes, the
// audiences and the PKCE method, and make a code.
func (p *Provider) authorizeWithFosite(ctx context.Context, f *flow, a *authorization, reach Reach) (code string, err error) {
	request := fosite.NewAuthorizeRequest()
	request.Client, request.Form, request.ResponseTypes = newFositeClient(ctx, a.client), a.params, fosite.Arguments{"code"}
	request.RequestedScope, request.RequestedAudience = reach.Scopes, reach.Audiences
	if request.RedirectURI, err = url.Parse(a.redirectURI); err != nil {
		return "", err
	}
	response, err := p.fosite.NewAuthorizeResponse(f.in(ctx), request, f)
	if err != nil {
		return "", fromFosite(err)
	}
	return response.GetCode(), nil
}

// runFosite answers the token endpoint for the grant types that fosite implements.
func (p *Provider) runFosite(c *gin.Context, form url.Values) (*TokenResponse, error) {
	f := &flow{call: c, grantType: form.Get("grant_type"), asked: AskedFor(form)}
	// fosite would compare the audiences before their spelling is settled, so it is shown none.
	audiences := form["audience"]
	defer func() { form["audience"] = audiences }()
	form["audience"], form["scope"] = nil, []string{strings.Join(f.asked.Scopes, " ")}
	ctx := f.in(c.Request.Context())
	requester, err := p.fosite.NewAccessRequest(ctx, c.Request, f)
	if err == nil {
		_, err = p.fosite.NewAccessResponse(ctx, requester)
	}
	if errors.Is(err, grants.ErrReused) {
		// fosite has rolled its transaction back, so this one stands.
		err = f.reuseError(ctx, f.presented.RefuseReuse(ctx))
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

// fositeClient shows a client to fosite, which never sees its secrets.
type fositeClient struct {
	*clients.Client
	audiences []string
}

// newFositeClient adds the audiences that a client has without listing them.
func newFositeClient(ctx context.Context, client *clients.Client) fositeClient {
	audiences := append(slices.Clip(client.Audiences), client.ClientID)
	if mayCallAdminAPI(client) {
		audiences = append(audiences, AdminAudience(ctx))
	}
	return fositeClient{client, audiences}
}

func (c fositeClient) GetID() string                    { return c.ClientID }
func (c fositeClient) GetRedirectURIs() []string        { return c.RedirectURIs }
func (c fositeClient) GetGrantTypes() fosite.Arguments  { return c.GrantTypes }
func (c fositeClient) GetScopes() fosite.Arguments      { return c.Scopes }
func (c fositeClient) GetAudience() fosite.Arguments    { return c.audiences }
func (fositeClient) GetResponseTypes() fosite.Arguments { return fosite.Arguments{"code"} }
func (fositeClient) GetHashedSecret() []byte            { return nil }

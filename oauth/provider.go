// Package oauth is each realm's OAuth 2.1 and OpenID Connect provider: the
// /.well-known documents and the endpoints under /connect, one file to each.
//
// One Provider serves every realm, and finds the realm in the context. fosite runs
// the code, PKCE, refresh and client-credentials grants, with the strategies of
// fosite.go and on the storage of package grants. A grant that it lacks is added
// with HandleGrant, and reaches the same strategies through Permit and Narrow.
// Issue makes the tokens of all.
package oauth

import (
	"context"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/ory/fosite"

	"realmgate/internal/outbound"
	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/keys"
	"realmgate/oauth/resources"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/tenancy"
)

// The paths of the endpoints, under the issuer.
const (
	PathJWKS       = "/.well-known/jwks.json"
	PathAuthorize  = "/connect/authorize"
	PathToken      = "/connect/token" //nolint:gosec // a path
	PathUserinfo   = "/connect/userinfo"
	PathIntrospect = "/connect/introspect"
	PathRevoke     = "/connect/revoke"
	PathLogout     = "/connect/logout"
)

// Services are what a Provider is built on.
type Services struct {
	Clients   *clients.Service
	Keys      *keys.Service
	Resources *resources.Service
	Access    *access.Service
	Roles     *rbac.Service
	Login     *login.Service
	Limits    *limits.Service
	Outbound  *outbound.Guard
	Log       *slog.Logger
}

// Provider answers the protocol's endpoints. Set its optional parts, and call
// HandleGrant and Advertise, before serving.
type Provider struct {
	Services
	// Proofs turns on DPoP.
	Proofs Proofs
	// Pushed turns on request_uri at the authorization endpoint.
	Pushed PushedRequests
	// Learn is called with the ID of a client that begins an authorization, before it is
	// looked up. It can register or update the client, or refuse it with an *Error.
	Learn func(ctx context.Context, clientID string) error

	router      *routes.Router
	fosite      *fosite.Fosite
	addedGrants map[string]GrantHandler
	adverts     []func(context.Context, *Metadata) error
	documents   *tenancy.Slot[*documents]
	remoteKeys  *tenancy.Slot[*remoteKeySets]
}

// Proofs verifies DPoP proofs.
type Proofs interface {
	// Verify checks the request's proof and returns its key's thumbprint. At a
	// resource it must match the access token and the key that this is bound to; at
	// the token endpoint both are "". A bad proof is an *Error.
	Verify(r *http.Request, accessToken, boundTo string) (jkt string, err error)
}

// PushedRequests holds authorization requests that clients sent ahead.
type PushedRequests interface {
	// Load returns the parameters that a client pushed, or an *Error. It is called
	// again after each page that the person passes.
	Load(ctx context.Context, clientID, requestURI string) (url.Values, error)
	// Consume spends a request, in the transaction that stores its code, or returns
	// an *Error if it is spent.
	Consume(ctx context.Context, requestURI string) error
}

// New returns a provider with the code, refresh and client-credentials grants.
func New(services Services) *Provider {
	p := &Provider{Services: services, addedGrants: map[string]GrantHandler{}}
	p.fosite = newFosite(p)
	p.documents = tenancy.NewSlot(func(context.Context) (*documents, error) { return &documents{}, nil })
	p.remoteKeys = tenancy.NewSlot(func(context.Context) (*remoteKeySets, error) { return &remoteKeySets{}, nil })
	return p
}

func (p *Provider) learnClient(ctx context.Context, clientID string) error {
	if p.Learn == nil {
		return nil
	}
	return p.Learn(ctx, clientID)
}

// HandleGrant adds a grant type to the token endpoint and to discovery.
func (p *Provider) HandleGrant(grantType string, handler GrantHandler) {
	p.addedGrants[grantType] = handler
}

func (p *Provider) grantTypes() []string {
	all := slices.AppendSeq(slices.Clone(fositeGrants), maps.Keys(p.addedGrants))
	slices.Sort(all)
	return slices.Compact(all)
}

// Advertise lets edit add to the discovery document, which is rendered again
// after each tenancy.Changed.
func (p *Provider) Advertise(edit func(context.Context, *Metadata) error) {
	p.adverts = append(p.adverts, edit)
}

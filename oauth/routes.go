package oauth

import (
	"context"
	"net/http"
	"slices"

	"github.com/gin-gonic/gin"

	"realmgate/oauth/clients"
	"realmgate/oauth/consents"
	"realmgate/rbac/routes"
)

// Mount adds the protocol's endpoints, and the API and pages for clients and consents.
func (p *Provider) Mount(r *routes.Router) {
	p.router = r
	open := routes.Protocol()
	for _, document := range []struct {
		path, name string
		handle     func(*gin.Context) error
	}{
		{"/.well-known/openid-configuration", "oauth.discover", p.discovery},
		{"/.well-known/oauth-authorization-server", "oauth.metadata", p.discovery},
		{PathJWKS, "oauth.jwks", p.jwks},
	} {
		r.Raw(routes.Get(document.path, document.name, open), inProtocolTerms(document.handle))
		r.Raw(routes.On(http.MethodOptions, document.path, document.name, open), publicPreflight)
	}

	p.MountEndpoint(r, PathToken, "oauth.token", p.token)
	p.MountEndpoint(r, PathIntrospect, "oauth.introspect", p.introspect)
	p.MountEndpoint(r, PathRevoke, "oauth.revoke", p.revoke)
	r.Raw(routes.On(http.MethodOptions, PathUserinfo, "oauth.userinfo", open), p.preflight)
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		r.Raw(routes.On(method, PathUserinfo, "oauth.userinfo", open), inProtocolTerms(p.userinfo))
		r.Page(routes.On(method, PathAuthorize, "oauth.authorize", open).SelfAudited(), inPageTerms(p.authorize))
		r.Page(routes.On(method, PathLogout, "oauth.logout", open).SelfAudited(), inPageTerms(p.logout))
	}
	r.Page(routes.Post(pathConsent, "consent.grant", routes.InPerson()), inPageTerms(p.decide))
	r.Page(routes.Post(pathConfirmLogout, "oauth.logout", routes.Anyone()), p.confirmLogout)

	p.Clients.Mount(r, p.offerResources)
	p.mountPreview(r)
	consents.Mount(r)
}

// MountEndpoint adds an endpoint that clients POST to, with its CORS preflight.
// The handler's error is written in the protocol's format.
func (p *Provider) MountEndpoint(r *routes.Router, path, name string, handle func(*gin.Context) error) {
	open := routes.Protocol()
	r.Raw(routes.Post(path, name, open), inProtocolTerms(p.noting(handle)))
	r.Raw(routes.On(http.MethodOptions, path, name, open), p.preflight)
	r.Raw(routes.Get(path, name, open), inProtocolTerms(func(c *gin.Context) error {
		c.Header("Allow", "POST, OPTIONS")
		return invalidRequest("This endpoint takes only POST.").WithStatus(http.StatusMethodNotAllowed)
	}))
}

func inProtocolTerms(handle func(*gin.Context) error) func(*gin.Context) error {
	return func(c *gin.Context) error {
		if err := handle(c); err != nil {
			WriteError(c, err)
		}
		return nil
	}
}

func (p *Provider) offerResources(ctx context.Context) (audiences, scopes []clients.Choice, err error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, resource := range catalog.All() {
		audiences = append(audiences, clients.Choice{Value: resource.Audience, Label: resource.Audience, Hint: resource.Name})
		for _, scope := range resource.Scopes {
			if !isStandardScope(scope) && !slices.ContainsFunc(scopes, func(c clients.Choice) bool { return c.Value == scope }) {
				scopes = append(scopes, clients.Choice{Value: scope, Label: scope, Hint: resource.Name})
			}
		}
	}
	return audiences, scopes, nil
}

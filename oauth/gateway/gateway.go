// Package gateway answers a reverse proxy that asks whether to let a request
// through: nginx auth_request, Traefik forwardAuth or Caddy forward_auth.
//
//	GET /connect/gateway?audience=…&scope=…&app_id=…&origin=…
//
// It applies the rules of package verify. Being inside the realm, it also sees
// revocations at once and can read opaque tokens.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/oauth"
	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/dpop"
	"realmgate/rbac/routes"
)

const tenantHeader = "X-Tenant-Id"

// demand is what the proxy's configuration asks of a token.
type demand struct {
	audience, appID string
	scopes          []string
	// origin is where clients reach the service, for DPoP.
	origin string
}

// Mount adds the endpoint.
func Mount(r *routes.Router, tokens *access.Service) {
	r.Raw(routes.Get("/connect/gateway", "oauth.gateway", routes.Protocol()), func(c *gin.Context) error {
		d, err := readDemand(c.Request.URL.Query())
		if err != nil {
			return err
		}
		token, err := d.decide(c.Request, tokens)
		if refusal, ok := errors.AsType[*oauth.Error](err); ok {
			return refuse(c, refusal)
		}
		if err != nil {
			return err
		}
		describe(c.Writer.Header(), token)
		c.Status(http.StatusOK)
		return nil
	})
}

// readDemand refuses unknown parameters, since a misspelt scope would otherwise
// leave a route open.
func readDemand(query url.Values) (demand, error) {
	for name, values := range query {
		if name != "scope" && (len(values) > 1 || !slices.Contains([]string{"audience", "app_id", "origin"}, name)) {
			return demand{}, problem.Invalid("Request.Invalid", "The gateway takes scope, and one each of audience, app_id and origin. Check the proxy's settings.")
		}
	}
	if query.Get("audience") == "" {
		return demand{}, problem.Invalid("Request.Invalid", "The audience parameter is required. Check the proxy's settings.")
	}
	return demand{
		audience: query.Get("audience"), appID: query.Get("app_id"), origin: strings.TrimSuffix(query.Get("origin"), "/"),
		scopes: strings.Fields(strings.Join(query["scope"], " ")),
	}, nil
}

func (d demand) decide(r *http.Request, tokens *access.Service) (*access.Token, error) {
	ctx := r.Context()
	scheme, presented, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if presented = strings.TrimSpace(presented); presented == "" || len(r.Header.Values("Authorization")) > 1 {
		return nil, oauth.Refuse("", "Send an access token in one Authorization header.")
	}
	token, err := tokens.Inspect(ctx, presented)
	if errors.Is(err, access.ErrInactive) {
		return nil, oauth.Refuse("invalid_token", "The access token is unknown, expired or revoked.")
	}
	if err != nil {
		return nil, err
	}
	if fault := d.fault(ctx, r.Header, token); fault != "" {
		return nil, oauth.Refuse("invalid_token", "The access token is %s.", fault)
	}
	if err := dpop.CheckHolder(ctx, d.call(r.Header), scheme, presented, token); err != nil {
		return nil, err
	}
	for _, scope := range d.scopes {
		if !token.HasScope(scope) {
			return nil, oauth.Refuse("insufficient_scope", "The access token lacks the scope %s.", scope)
		}
	}
	return token, nil
}

func (d demand) fault(ctx context.Context, header http.Header, token *access.Token) string {
	switch {
	case slices.ContainsFunc(token.Audience, func(audience string) bool { return clients.IsAdminAudience(ctx, audience) }):
		return "for the admin API"
	case !slices.Contains(token.Audience, d.audience):
		return "for another audience"
	case d.appID != "" && token.AppID != d.appID:
		return "not for this app"
	case slices.ContainsFunc(header.Values(tenantHeader), func(tenant string) bool { return tenant != token.TenantID }):
		return "for another tenant than X-Tenant-Id names"
	}
	return ""
}

// call reads only headers that Traefik and Caddy overwrite, so that a client
// can't say for itself where its request went.
func (d demand) call(header http.Header) dpop.Call {
	origin, uri := d.origin, header.Get("X-Forwarded-Uri")
	if origin == "" {
		origin = header.Get("X-Forwarded-Proto") + "://" + header.Get("X-Forwarded-Host")
	}
	if !strings.HasPrefix(uri, "/") {
		return dpop.Call{Header: header}
	}
	return dpop.Call{Method: header.Get("X-Forwarded-Method"), URL: origin + uri, Header: header}
}

func refuse(c *gin.Context, refusal *oauth.Error) error {
	challenge := "Bearer"
	if scheme, _, _ := strings.Cut(c.GetHeader("Authorization"), " "); strings.EqualFold(scheme, "DPoP") {
		challenge = "DPoP"
	}
	if refusal.Code != "" {
		challenge += fmt.Sprintf(" error=%q, error_description=%q", refusal.Code, refusal.Description)
	}
	c.Header("WWW-Authenticate", challenge)
	if refusal.Code == "insufficient_scope" {
		return problem.Forbidden("INSUFFICIENT_SCOPE", "%s", refusal.Description)
	}
	return problem.Unauthorized("AUTHENTICATION_REQUIRED", "%s", refusal.Description)
}

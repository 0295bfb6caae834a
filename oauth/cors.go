package oauth

import (
	"net/http"

	"github.com/gin-gonic/gin"

	"realmgate/oauth/clients"
)

const allowOriginHeader = "Access-Control-Allow-Origin"

// allowOrigin sets the CORS headers for a client. Until the client is known, any
// of the realm's origins may read the response, so that an app also sees its errors.
// Cookies are never allowed.
func (p *Provider) allowOrigin(c *gin.Context, client *clients.Client) bool {
	origin, header := c.GetHeader("Origin"), c.Writer.Header()
	if origin == "" {
		return false
	}
	var allowed bool
	if client != nil {
		allowed = client.AllowsOrigin(origin)
	} else if index, err := p.Clients.Index(c.Request.Context()); err == nil {
		allowed = index.AllowsOrigin(origin)
	}
	header.Set("Vary", "Origin")
	if allowed {
		header.Set(allowOriginHeader, origin)
		header.Set("Access-Control-Expose-Headers", "WWW-Authenticate, Retry-After")
	} else {
		header.Del(allowOriginHeader)
	}
	return allowed
}

// preflight allows any header, since libraries add their own and none of them has an effect here.
func (p *Provider) preflight(c *gin.Context) error {
	if p.allowOrigin(c, nil) {
		allowRequests(c, "GET, POST", "Authorization, Content-Type, DPoP, X-Requested-With, *")
	}
	c.Status(http.StatusNoContent)
	return nil
}

// publicPreflight answers OPTIONS for a document that anyone may read.
func publicPreflight(c *gin.Context) error {
	c.Header(allowOriginHeader, "*")
	allowRequests(c, "GET", "*")
	c.Status(http.StatusNoContent)
	return nil
}

func allowRequests(c *gin.Context, methods, headers string) {
	c.Header("Access-Control-Allow-Methods", methods)
	c.Header("Access-Control-Allow-Headers", headers)
	c.Header("Access-Control-Max-Age", "600")
}

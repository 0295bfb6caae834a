package oauth

import (
	"context"
	"net/http"
	"net/url"

	"github.com/gin-gonic/gin"

	"realmgate/oauth/clients"
)

const (
	schemeBearer = "Bearer"
	schemeDPoP   = "DPoP"
)

// TokenRequest is a request to the token endpoint, from a client that is
// authenticated and has the grant type.
type TokenRequest struct {
	Client *clients.Client
	Form   url.Values
	// JKT is the thumbprint of the request's DPoP key, or "".
	JKT string

	http *http.Request
}

// TokenResponse is the token endpoint's answer.
type TokenResponse struct {
	AccessToken     string `json:"access_token"`
	TokenType       string `json:"token_type"`
	ExpiresIn       int64  `json:"expires_in"`
	Scope           string `json:"scope,omitempty"`
	RefreshToken    string `json:"refresh_token,omitempty"`
	IDToken         string `json:"id_token,omitempty"`
	IssuedTokenType string `json:"issued_token_type,omitempty"`
}

// GrantHandler answers one grant type.
type GrantHandler func(ctx context.Context, req *TokenRequest) (*TokenResponse, error)

func (p *Provider) token(c *gin.Context) error {
	client, form, err := p.AuthenticateClient(c)
	if err != nil {
		return err
	}
	grantType := form.Get("grant_type")
	handler := p.grantTypes[grantType]
	switch {
	case grantType == "":
		return invalidRequest("The grant_type parameter is missing.")
	case handler == nil:
		return Refuse("unsupported_grant_type", "The grant type %q is not supported.", grantType)
	case !client.HasGrant(grantType):
		return Refuse("unauthorized_client", "This client may not use the grant type %q.", grantType)
	}
	req := &TokenRequest{Client: client, Form: form, http: c.Request}
	if p.Proofs != nil && len(c.Request.Header["Dpop"]) > 0 {
		if req.JKT, err = p.Proofs.Verify(c.Request, "", ""); err != nil {
			return err
		}
	}
	if client.RequireDPoP && req.JKT == "" {
		return Refuse("invalid_dpop_proof", "This client must send a DPoP proof.")
	}
	response, err := handler(c.Request.Context(), req)
	if err == nil {
		WriteJSON(c, http.StatusOK, response)
	}
	return err
}

// refreshBinding returns the key that a refresh token is bound to. That of a
// confidential client is bound by its authentication instead (RFC 9449, section 5).
func (r *TokenRequest) refreshBinding() string {
	if r.Client.IsPublic() {
		return r.JKT
	}
	return ""
}

func schemeOf(jkt string) string {
	if jkt != "" {
		return schemeDPoP
	}
	return schemeBearer
}

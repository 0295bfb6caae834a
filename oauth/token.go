package oauth

import (
	"context"
	"net/http"
	"net/url"
	"slices"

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
	form, err := p.readClientForm(c)
	if err != nil {
		return err
	}
	grant := p.runAddedGrant
	if grantType := form.Get("grant_type"); p.addedGrants[grantType] == nil && slices.Contains(fositeGrants, grantType) {
		grant = p.runFosite
	}
	response, err := grant(c, form)
	if err == nil {
		WriteJSON(c, http.StatusOK, response)
	}
	return err
}

// runAddedGrant answers the grant types that fosite does not have.
func (p *Provider) runAddedGrant(c *gin.Context, form url.Values) (*TokenResponse, error) {
	client, err := p.checkCredential(c, form)
	if err != nil {
		return nil, err
	}
	grantType := form.Get("grant_type")
	switch {
	case grantType == "":
		return nil, invalidRequest("The grant_type parameter is missing.")
	case p.addedGrants[grantType] == nil:
		return nil, Refuse("unsupported_grant_type", "The grant type %q is not supported.", grantType)
	case !client.HasGrant(grantType):
		return nil, errGrantType(grantType)
	}
	req, err := p.newTokenRequest(c.Request, client, form)
	if err != nil {
		return nil, err
	}
	return p.addedGrants[grantType](c.Request.Context(), req)
}

func errGrantType(grantType string) error {
	return Refuse("unauthorized_client", "This client may not use the grant type %q.", grantType)
}

// newTokenRequest checks the DPoP proof of a client that is authenticated.
func (p *Provider) newTokenRequest(r *http.Request, client *clients.Client, form url.Values) (req *TokenRequest, err error) {
	req = &TokenRequest{Client: client, Form: form}
	if p.Proofs != nil && len(r.Header["Dpop"]) > 0 {
		if req.JKT, err = p.Proofs.Verify(r, "", ""); err != nil {
			return nil, err
		}
	}
	if client.RequireDPoP && req.JKT == "" {
		return nil, Refuse("invalid_dpop_proof", "This client must send a DPoP proof.")
	}
	return req, nil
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

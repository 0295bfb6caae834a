package oauth

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/web"
	"realmgate/oauth/access"
	"realmgate/oauth/grants"
)

var errNoToken = invalidToken("Send an access token in the Authorization header.")

func invalidToken(description string) *Error {
	return Refuse("invalid_token", "%s", description).WithStatus(http.StatusUnauthorized)
}

func (p *Provider) userinfo(c *gin.Context) error {
	p.allowOrigin(c, nil)
	scheme, presented, err := presentedToken(c.Request)
	if err == nil {
		err = p.writeUserinfo(c, scheme, presented)
	}
	if e, ok := errors.AsType[*Error](err); ok {
		challenge := scheme + ` realm="userinfo"`
		if e != errNoToken { // RFC 6750 wants no error code for a request without credentials
			challenge += fmt.Sprintf(`, error="%s", error_description="%s"`, e.Code, e.Description)
		}
		c.Header("WWW-Authenticate", challenge)
	}
	return err
}

func (p *Provider) writeUserinfo(c *gin.Context, scheme, presented string) error {
	ctx := c.Request.Context()
	token, err := p.Access.Inspect(ctx, presented)
	if errors.Is(err, access.ErrInactive) {
		return invalidToken("The access token is unknown, expired or revoked.")
	}
	if err != nil {
		return err
	}
	if token.Client == nil || token.Person == nil {
		return invalidToken("The access token was not issued to a client for a person.")
	}
	p.allowOrigin(c, token.Client)
	if err := p.checkPossession(c.Request, scheme, presented, token.Confirmation.JKT); err != nil {
		return err
	}
	if !token.HasScope(scopeOpenID) {
		return Refuse("insufficient_scope", "The access token lacks the openid scope.").WithStatus(http.StatusForbidden)
	}
	var terms grants.Terms
	shown := disclosure{client: token.Client, scopes: token.Scopes, claims: token.UserinfoClaims}
	if shown.needsRoles() {
		if terms, err = grants.StoredTerms(ctx, token.GrantID); errors.Is(err, grants.ErrInvalid) {
			return invalidToken("The access token is revoked.")
		} else if err != nil {
			return err
		}
	}
	who, err := p.identify(ctx, token.Person, terms.Ceiling, shown)
	if err != nil {
		return err
	}
	claims := who.scopedClaims()
	// No scope covers a client's mappings, so an exchange must not be a way to them.
	if token.Actor == nil {
		claims = who.claims(inUserinfo, token.UserinfoClaims)
	}
	claims["sub"] = who.ID
	WriteJSON(c, http.StatusOK, claims)
	return nil
}

// presentedToken reads the Authorization header or a posted access_token, but
// never the query.
func presentedToken(r *http.Request) (scheme, token string, err error) {
	scheme = schemeBearer
	name, credential, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if strings.EqualFold(name, schemeDPoP) {
		scheme = schemeDPoP
	}
	if strings.EqualFold(name, scheme) {
		token = strings.TrimSpace(credential)
	}
	if r.Method == http.MethodPost {
		if err := web.ParseForm(r); err != nil {
			return scheme, "", err
		}
		for _, posted := range r.PostForm["access_token"] {
			if token != "" {
				return scheme, "", invalidRequest("Send the access token in one way only.")
			}
			token = posted
		}
	}
	if token == "" {
		return scheme, "", errNoToken
	}
	return scheme, token, nil
}

// checkPossession refuses a bound token as a plain bearer, and the reverse.
func (p *Provider) checkPossession(r *http.Request, scheme, token, boundTo string) error {
	if want := schemeOf(boundTo); scheme != want {
		return invalidToken("This access token must be sent with the " + want + " scheme.")
	}
	if boundTo == "" {
		return nil
	}
	if p.Proofs == nil {
		return invalidToken("DPoP is not supported.")
	}
	_, err := p.Proofs.Verify(r, token, boundTo)
	if e, ok := errors.AsType[*Error](err); ok {
		return e.WithStatus(http.StatusUnauthorized)
	}
	return err
}

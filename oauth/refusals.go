package oauth

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/go-jose/go-jose/v4/jwt"

	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/tenancy"
)

// These refusals are told apart by identity, to explain them on the client's page.
var (
	errRedirectURI  = invalidRequest("The redirect_uri is not one that is registered for this app. It must match exactly.")
	errLogoutURI    = invalidRequest("The post_logout_redirect_uri is not one that is registered for this app. It must match exactly.")
	errNoChallenge  = invalidRequest("PKCE is required: send a code_challenge with code_challenge_method=S256.")
	errRefreshReuse = Refuse("invalid_grant", "The code or refresh token is %v.", grants.ErrReused)
	errRefreshRace  = new(*errRefreshReuse)
)

// ordinaryErrors are answers that a sound client gets too.
var ordinaryErrors = []string{"login_required", "consent_required", "access_denied", "authorization_pending", "slow_down", "expired_token"}

// noteRefusal puts an error on the list of a client's problems, if it is the client's doing.
func (p *Provider) noteRefusal(ctx context.Context, clientID string, params url.Values, err error) {
	e, ok := errors.AsType[*Error](err)
	if !ok || e.Status >= http.StatusInternalServerError || slices.Contains(ordinaryErrors, e.Code) {
		return
	}
	r := clients.Refusal{Code: e.Code, Detail: e.Description}
	client, _ := p.Clients.Lookup(ctx, clientID) // without it the refusal is noted in fewer words
	switch asked := AskedFor(params); {
	case e == errRedirectURI:
		r.Code, r.Sent = clients.ProblemRedirectURI, params.Get("redirect_uri")
	case e == errLogoutURI:
		r.Code, r.Sent = clients.ProblemLogoutURI, params.Get("post_logout_redirect_uri")
	case e == errNoChallenge:
		r.Code, r.Sent = clients.ProblemNoPKCE, "No code_challenge"
	case e == errRefreshRace:
		r = clients.Refusal{Code: clients.ProblemRefreshRace, Sent: "A refresh token that was used moments before", Detail: reuseDetail}
	case e == errRefreshReuse:
		r = clients.Refusal{Code: clients.ProblemRefreshReuse, Sent: "A refresh token that was replaced a while before", Detail: reuseDetail}
	case client == nil:
	case e.Code == clients.ProblemScope:
		r.Sent = missingFrom(client.Scopes, asked.Scopes)
	case e.Code == clients.ProblemResource:
		r.Sent = missingFrom(newFositeClient(ctx, client).audiences, asked.asRegistered(ctx, client).Audiences)
	case e.Code == clients.ProblemGrantType:
		r.Sent = params.Get("grant_type")
	}
	p.note(ctx, clientID, r)
}

const reuseDetail = "A refresh token was used twice, so the person was signed out of the app."

func (p *Provider) note(ctx context.Context, clientID string, r clients.Refusal) {
	if err := p.Clients.Note(ctx, clientID, r); err != nil {
		p.Log.WarnContext(ctx, "could not note a client's problem", "realm", tenancy.Current(ctx).Slug, "error", err)
	}
}

// noting notes the refusals of an endpoint that clients POST to.
func (p *Provider) noting(handle func(*gin.Context) error) func(*gin.Context) error {
	return func(c *gin.Context) error {
		err := handle(c)
		e, ok := errors.AsType[*Error](err)
		if !ok {
			return err
		}
		ctx, clientID := c.Request.Context(), claimedClient(c.Request)
		if e.Code != codeInvalidClient {
			p.noteRefusal(ctx, clientID, c.Request.PostForm, e)
			return err
		}
		r := clients.Refusal{Code: clients.ProblemCredential, Sent: describeCredential(c.Request), Detail: e.Description}
		if e == errInvalidClient {
			r.Detail = "The credential was refused: a wrong secret or key, or the client was switched off."
		}
		p.note(ctx, clientID, r)
		return err
	}
}

// claimedClient returns the ID that a request names, without any proof.
func claimedClient(r *http.Request) string {
	var claims jwt.Claims
	if token, err := jwt.ParseSigned(r.PostForm.Get("client_assertion"), assertionAlgorithms); err == nil {
		_ = token.UnsafeClaimsWithoutVerification(&claims) // it then names nobody
	}
	basicID, _, _ := r.BasicAuth()
	return cmp.Or(readings(basicID)[0], claims.Subject, r.PostForm.Get("client_id"))
}

// describeCredential says how a credential came, and nothing of what it is.
func describeCredential(r *http.Request) string {
	_, secret, hasBasic := r.BasicAuth()
	how := "A secret by HTTP Basic"
	if !hasBasic {
		secret, how = r.PostForm.Get("client_secret"), "A secret in the form"
	}
	switch decoded := readings(secret)[0]; {
	case r.PostForm.Has("client_assertion"):
		return "A signed assertion"
	case secret == "":
		return "No credential"
	case decoded != strings.TrimSpace(decoded):
		return how + ", with a space or a line break around it"
	}
	return how
}

// reuseError tells an app that refreshes in parallel from one that has kept an old token.
func (f *flow) reuseError(ctx context.Context, err error) error {
	switch t := f.presented; {
	case t.Kind != grants.Refresh || !errors.Is(err, grants.ErrReused):
		return err
	case t.ReplacedWithin(ctx, clients.RefreshRaceSeconds*time.Second):
		return errRefreshRace
	}
	return errRefreshReuse
}

// Package oauth2 is the connector for providers without OpenID Connect, such as GitHub.
// It redeems a code with PKCE, and asks the provider's API whose token it got.
package oauth2

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	xoauth2 "golang.org/x/oauth2"

	"realmgate/internal/secret"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// Settings stand in for a discovery document.
type Settings struct {
	AuthorizationURL string `json:"AuthorizationUrl"`
	TokenURL         string `json:"TokenUrl"`
	UserURL          string `json:"UserUrl" doc:"Answers with the token's owner, as a JSON object."`
	SubjectField     string `doc:"Their ID in that object, which must never change or be reused. Defaults to id."`
	EmailsURL        string `json:"EmailsUrl" doc:"Optional. Lists their addresses as GitHub does, with email, primary and verified."`
	TeamsURL         string `json:"TeamsUrl" doc:"Optional. Lists their teams as GitHub does. The claim teams then holds organization/team."`
	SecretInBody     bool   `doc:"Send the secret in the body, in place of Basic authentication."`
}

// Connector is one client at one provider.
type Connector struct {
	Settings
	ClientID, ClientSecret string
	RedirectURI            string
	Scopes                 []string
	Claims                 connector.Claims
	// HTTP makes every request.
	HTTP *http.Client
	Now  time.Time
}

func (c Connector) config(redirectURI string) *xoauth2.Config {
	endpoint := xoauth2.Endpoint{AuthURL: c.AuthorizationURL, TokenURL: c.TokenURL, AuthStyle: xoauth2.AuthStyleInHeader}
	if c.SecretInBody || c.ClientSecret == "" {
		endpoint.AuthStyle = xoauth2.AuthStyleInParams
	}
	return &xoauth2.Config{ClientID: c.ClientID, ClientSecret: c.ClientSecret, Endpoint: endpoint, RedirectURL: redirectURI, Scopes: c.Scopes}
}

// Check implements connector.Connector. No provider knows the code, and most judge the client first.
func (c Connector) Check(ctx context.Context) (string, error) {
	_, err := c.redeem(ctx, connector.Request{RedirectURI: c.RedirectURI, Verifier: secret.New()}, secret.New())
	if connector.ReasonOf(err) == upstream.CodeRejected {
		return "", nil
	}
	return "", err
}

// Begin implements connector.Redirect. The protocol has no way to ask for a fresh sign-in.
func (c Connector) Begin(_ context.Context, prompt connector.Prompt) (string, connector.Request, error) {
	r := connector.Request{State: secret.New(), Verifier: secret.New(), RedirectURI: c.RedirectURI, Fresh: prompt.Fresh, Started: c.Now}
	return c.config(r.RedirectURI).AuthCodeURL(r.State, xoauth2.S256ChallengeOption(r.Verifier)), r, nil
}

// Finish implements connector.Redirect.
func (c Connector) Finish(ctx context.Context, r connector.Request, answer url.Values) (connector.Identity, error) {
	switch failure := answer.Get("error"); {
	case r.State == "" || !secret.Equal(answer.Get("state"), r.State):
		return connector.Identity{}, connector.Fail(upstream.WrongResponder, nil)
	case failure == "access_denied":
		return connector.Identity{}, connector.Fail(upstream.Denied, nil)
	case failure != "" || answer.Get("code") == "":
		return connector.Identity{}, connector.Fail(upstream.RequestRejected, nil)
	}
	token, err := c.redeem(ctx, r, answer.Get("code"))
	if err != nil {
		return connector.Identity{}, err
	}
	return c.owner(ctx, token)
}

// redeem keeps the library's errors out of the log where they quote the provider's answer.
func (c Connector) redeem(ctx context.Context, r connector.Request, code string) (accessToken string, err error) {
	token, err := c.config(r.RedirectURI).Exchange(context.WithValue(ctx, xoauth2.HTTPClient, c.HTTP), code,
		xoauth2.VerifierOption(r.Verifier))
	if err == nil {
		return token.AccessToken, nil
	}
	if _, unanswered := errors.AsType[*url.Error](err); unanswered {
		return "", connector.NetworkFailure(err)
	}
	clientErrors := []string{"invalid_client", "unauthorized_client", "incorrect_client_credentials"}
	switch refusal, ok := errors.AsType[*xoauth2.RetrieveError](err); {
	case !ok:
	case down(refusal.Response.StatusCode):
		return "", connector.Fail(upstream.Unreachable, nil)
	case refusal.Response.StatusCode == http.StatusUnauthorized || slices.Contains(clientErrors, refusal.ErrorCode):
		return "", connector.Fail(upstream.ClientRejected, nil)
	case refusal.ErrorCode != "":
		return "", connector.Fail(upstream.CodeRejected, nil)
	}
	return "", connector.Fail(connector.BadAnswer, errors.New("the token endpoint gave neither a token nor an error"))
}

func down(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests
}

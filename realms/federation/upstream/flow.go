package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"realmgate/internal/secret"
)

// anyAge is a max_age of one year. Asking for one obliges a provider to say when
// the person signed in.
const anyAge = "31536000"

// ownNonce starts the nonce of every Request.
const ownNonce = "realmgate-"

// FromBrowserFlow reports whether the ID token answers a Request. Such a token can
// end up in a browser's history, as the hint of a logout.
func (i Identity) FromBrowserFlow() bool { return strings.HasPrefix(i.nonce, ownNonce) }

// Request is an authentication request. The caller keeps it secret and
// bound to that browser until the answer comes.
type Request struct {
	State, Nonce, Verifier string
	RedirectURI            string
	// Fresh has the person prove themselves again, even if the provider knows them.
	Fresh   bool
	Started time.Time
}

// NewRequest draws the secrets of a request.
func NewRequest(redirectURI string, fresh bool, now time.Time) Request {
	return Request{State: secret.New(), Nonce: ownNonce + secret.New(), Verifier: secret.New(), RedirectURI: redirectURI, Fresh: fresh, Started: now}
}

// AuthorizeURL returns where to send the browser.
func (c *Client) AuthorizeURL(ctx context.Context, p Provider, r Request, scopes []string, loginHint string) (string, error) {
	meta, err := c.metadata(ctx, p)
	if err != nil {
		return "", err
	}
	params := url.Values{
		"response_type": {"code"}, "client_id": {p.ClientID}, "redirect_uri": {r.RedirectURI}, "scope": {strings.Join(scopes, " ")},
		"state": {r.State}, "nonce": {r.Nonce}, "max_age": {anyAge},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(r.Verifier)}, "code_challenge_method": {"S256"},
	}
	if r.Fresh {
		params.Set("prompt", "login")
		params.Set("max_age", "0")
	}
	if p.FormPost {
		params.Set("response_mode", "form_post")
	}
	if loginHint != "" {
		params.Set("login_hint", loginHint)
	}
	return withParams(meta.Authorization, params)
}

// Complete turns the query of the provider's answer into an identity. If the ID
// token lacks a wanted claim, it asks the userinfo endpoint for the rest.
func (c *Client) Complete(ctx context.Context, p Provider, r Request, answer url.Values, wanted ...string) (Identity, error) {
	meta, err := c.metadata(ctx, p)
	if err != nil {
		return Identity{}, err
	}
	if refusal := checkAnswer(meta, r, answer); refusal != "" {
		return Identity{}, refusal.Err()
	}
	tokens, err := c.redeem(ctx, p, meta, answer.Get("code"), r)
	if err != nil {
		return Identity{}, err
	}
	identity, err := c.Validate(ctx, p, tokens.ID)
	switch {
	case err != nil:
		return Identity{}, err
	case r.Nonce == "" || !secret.Equal(identity.nonce, r.Nonce):
		return Identity{}, WrongNonce.Err()
	case r.Fresh && identity.AuthTime.Before(r.Started.Add(-Leeway)):
		return Identity{}, SignInNotFresh.Err()
	case r.Fresh && identity.AuthTime.Before(r.Started):
		identity.AuthTime = r.Started // the difference is the provider's clock
	}
	identity.accessToken = tokens.Access
	lacking := slices.ContainsFunc(wanted, func(name string) bool { return name != "" && !identity.Claims.Has(name) })
	if !lacking || meta.UserInfo == "" || tokens.Access == "" {
		return identity, nil
	}
	return c.withUserInfo(ctx, meta, tokens.Access, identity)
}

// checkAnswer includes the issuer check of RFC 9207. It never reports an outage,
// since a visitor can write any answer.
func checkAnswer(meta *metadata, r Request, answer url.Values) Reason {
	switch failure := answer.Get("error"); {
	case r.State == "" || !secret.Equal(answer.Get("state"), r.State), answer.Has("iss") && answer.Get("iss") != meta.Issuer:
		return WrongResponder
	case failure == "access_denied":
		return Denied
	case failure != "" || answer.Get("code") == "":
		return RequestRejected
	case meta.SendsIssuer && !answer.Has("iss"):
		return WrongResponder
	}
	return ""
}

type tokenResponse struct {
	ID     string `json:"id_token"`
	Access string `json:"access_token"`
	Error  string `json:"error"`
}

func (c *Client) redeem(ctx context.Context, p Provider, meta *metadata, code string, r Request) (tokenResponse, error) {
	form := url.Values{"grant_type": {"authorization_code"}, "code": {code}, "redirect_uri": {r.RedirectURI}, "code_verifier": {r.Verifier}}
	basic := p.ClientSecret != "" && !meta.secretInBody && !p.SecretInBody
	if !basic {
		form.Set("client_id", p.ClientID)
	}
	if !basic && p.ClientSecret != "" {
		form.Set("client_secret", p.ClientSecret)
	}
	var tokens tokenResponse
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, meta.Token, strings.NewReader(form.Encode()))
	if err != nil {
		return tokens, BadMetadata.because(err)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if basic {
		req.SetBasicAuth(url.QueryEscape(p.ClientID), url.QueryEscape(p.ClientSecret))
	}
	status, body, err := c.send(req, BadResponse)
	if err != nil {
		return tokens, err
	}
	switch decodeErr := json.Unmarshal(body, &tokens); {
	case status == http.StatusUnauthorized || tokens.Error == "invalid_client" || tokens.Error == "unauthorized_client":
		return tokens, ClientRejected.Err()
	case tokens.Error != "":
		return tokens, CodeRejected.Err()
	case decodeErr != nil || status != http.StatusOK || tokens.ID == "":
		return tokens, BadResponse.because(fmt.Errorf("%s answered %d without an ID token", meta.Token, status))
	}
	return tokens, nil
}

// UserInfo adds what the userinfo endpoint says, if there is one, to an identity from
// Complete. refused reports that the endpoint did not accept the access token.
func (c *Client) UserInfo(ctx context.Context, p Provider, identity Identity) (full Identity, refused bool, err error) {
	meta, err := c.metadata(ctx, p)
	if err != nil || meta.UserInfo == "" || identity.accessToken == "" {
		return identity, false, err
	}
	if full, err = c.withUserInfo(ctx, meta, identity.accessToken, identity); errors.Is(err, errNotAllowed) {
		return identity, true, nil
	}
	return full, false, err
}

// withUserInfo adds claims to an identity. Those of the ID token win.
func (c *Client) withUserInfo(ctx context.Context, meta *metadata, accessToken string, identity Identity) (Identity, error) {
	var info Claims
	if err := c.get(ctx, meta.UserInfo, accessToken, &info, BadResponse); err != nil {
		return Identity{}, err
	}
	if info.Text("sub") != identity.Subject {
		return Identity{}, BadSubject.Err()
	}
	// An address must not borrow the verification of another.
	identity.Claims = maps.Clone(identity.Claims)
	if signed := identity.Claims.Text("email"); signed == "" {
		delete(identity.Claims, "email_verified")
	} else if signed != info.Text("email") {
		delete(info, "email_verified")
	}
	maps.Copy(info, identity.Claims)
	identity.Claims = info
	return identity, nil
}

// LogoutURL returns where a browser ends its session at the provider, or "" if
// the provider has no such page.
func (c *Client) LogoutURL(ctx context.Context, p Provider, idToken, returnTo string) (string, error) {
	meta, err := c.metadata(ctx, p)
	if err != nil || meta.EndSession == "" {
		return "", err
	}
	// logout_uri is Cognito's name for the way back.
	params := url.Values{"client_id": {p.ClientID}, "post_logout_redirect_uri": {returnTo}, "logout_uri": {returnTo}}
	if idToken != "" {
		params.Set("id_token_hint", idToken)
	}
	return withParams(meta.EndSession, params)
}

func withParams(endpoint string, params url.Values) (string, error) {
	u, err := url.Parse(endpoint)
	if err != nil {
		return "", BadMetadata.because(err)
	}
	query := u.Query()
	maps.Copy(query, params)
	u.RawQuery = query.Encode()
	return u.String(), nil
}

package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"strings"

	"golang.org/x/oauth2"
)

const (
	password = "Measure-Twice-4-Cut-Once"
	callback = "https://app.example.com/callback"

	credentials = `{"UserName": %q, "Password": %q}`
	newClientOf = `{"ClientId": %q, "AccessTokenAlg": %q, "RedirectUris": [%q], "Scopes": ["openid", "profile", "email", "offline_access"],
		"GrantTypes": ["client_credentials", "authorization_code", "refresh_token"]}`
)

// realm is a tenant that was set up through the API, as a customer would.
type realm struct {
	*issuer
	slug  string
	admin client
	// rsa is a client whose access tokens are RS256.
	rsa *app
}

// signedIn returns a client with the session that an answer has opened.
func (c client) signedIn(got answer, err error) (client, error) {
	session, err := decode[struct{ CsrfToken string }](got, err)
	var cookies []string
	for _, cookie := range (&http.Response{Header: got.header}).Cookies() {
		cookies = append(cookies, cookie.Name+"="+cookie.Value)
	}
	if err == nil && (session.CsrfToken == "" || len(cookies) == 0) {
		err = fmt.Errorf("signing in gave no session: %.300s", got.body)
	}
	return c.with("Cookie", strings.Join(cookies, "; ")).with("X-CSRF-Token", session.CsrfToken), err
}

func (n *node) operator(ctx context.Context) (client, error) {
	command := exec.CommandContext(ctx, n.binary, "recover", "bootstrap-admin", "--realm", "system", "--email", "operator@example.com", "--password-stdin")
	command.Env, command.Stdin = n.env, strings.NewReader(password)
	if output, err := command.CombinedOutput(); err != nil {
		return client{}, fmt.Errorf("make the operator: %w: %s", err, output)
	}
	operator, err := n.http.signedIn(n.http.postJSON(ctx, n.origin("localhost")+"/api/account/login", credentials, "operator", password))
	if err != nil {
		return client{}, err
	}
	return operator, liftAPILimit(ctx, operator, n.origin("localhost"))
}

// liftAPILimit lets an admin set things up faster than a person would.
func liftAPILimit(ctx context.Context, admin client, origin string) error {
	_, err := admin.succeed(ctx, http.MethodPatch, origin+"/api/admin/settings/limits", "application/json",
		[]byte(`{"ApiPerSession": {"Max": 1000, "WindowSeconds": 1}}`))
	return err
}

// createRealm returns the token of the first admin's invite.
func (n *node) createRealm(ctx context.Context, operator client, slug string) (string, error) {
	created, err := decode[struct{ InitialAdminInvite struct{ MagicLinkURL string } }](operator.postJSON(ctx, n.origin("localhost")+"/api/admin/realms",
		`{"Slug": %q, "DisplayName": "Acme", "InitialAdmin": {"UserName": "admin", "Email": "admin@example.com"}}`, slug))
	_, token, found := strings.Cut(created.InitialAdminInvite.MagicLinkURL, "token=")
	if err == nil && !found {
		err = errors.New("a new realm came without an invite")
	}
	return token, err
}

func (n *node) furnish(ctx context.Context, slug, invite string) (r realm, err error) {
	origin := n.origin(slug + ".localhost")
	r.slug = slug
	if r.issuer, err = discover(ctx, n.http, origin); err != nil {
		return r, err
	}
	if r.admin, err = n.http.signedIn(n.http.postJSON(ctx, origin+"/api/account/bootstrap-admin", `{"Token": %q, "Password": %q}`, invite, password)); err != nil {
		return r, err
	}
	r.rsa, err = r.addClient(ctx, "RS256")
	return r, err
}

func (n *node) newRealm(ctx context.Context, operator client, slug string) (realm, error) {
	invite, err := n.createRealm(ctx, operator, slug)
	if err != nil {
		return realm{}, err
	}
	return n.furnish(ctx, slug, invite)
}

func (r realm) addClient(ctx context.Context, algorithm string) (*app, error) {
	id := "app-" + strings.ToLower(algorithm)
	created, err := decode[struct{ ClientSecret string }](r.admin.postJSON(ctx, r.Issuer+"/api/admin/clients", newClientOf, id, algorithm, callback))
	return r.app(id, created.ClientSecret, algorithm), err
}

// authorize runs the code flow for the admin, which starts a new refresh family.
func (r realm) authorize(ctx context.Context) (tokens, error) {
	verifier := oauth2.GenerateVerifier()
	got, err := r.admin.send(ctx, http.MethodGet, r.Authorize+"?"+url.Values{
		"client_id": {r.rsa.id}, "response_type": {"code"}, "redirect_uri": {callback}, "scope": {"openid profile email"}, "state": {rand.Text()},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	}.Encode(), "", nil)
	if err != nil {
		return tokens{}, err
	}
	location, err := url.Parse(got.header.Get("Location"))
	if err != nil || !location.Query().Has("code") {
		return tokens{}, fmt.Errorf("authorizing gave no code, but %d %s", got.status, got.header.Get("Location"))
	}
	return decode[tokens](r.rsa.authenticated.postForm(ctx, r.Token, url.Values{
		"grant_type": {"authorization_code"}, "code": {location.Query().Get("code")}, "redirect_uri": {callback}, "code_verifier": {verifier},
	}))
}

// refreshes starts a family for each entry, and returns the step in which they
// take turns to be refreshed.
func (r *receipts) refreshes(ctx context.Context, workers int, realms []realm) (step, error) {
	type family struct {
		app   *app
		token string
	}
	waiting := make(chan family, len(realms))
	err := each(ctx, workers, len(realms), func(ctx context.Context, i int) error {
		first, err := realms[i].authorize(ctx)
		own := *realms[i].rsa
		own.authenticated = fromAddress(own.authenticated, i) // one address may store only so many tokens
		waiting <- family{&own, first.Refresh}
		return err
	})
	return func(ctx context.Context, _ int) error {
		f := <-waiting
		got, err := f.app.authenticated.postForm(ctx, f.app.Token, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {f.token}})
		next, err := decode[tokens](got, err)
		if err == nil && (next.ID == "" || next.Refresh == "" || next.Refresh == f.token) {
			err = errors.New("a refresh gave no ID token or no new refresh token")
		}
		r.keep(f.app, got)
		waiting <- family{f.app, next.Refresh}
		return err
	}, err
}

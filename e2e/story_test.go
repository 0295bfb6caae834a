package e2e

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/testenv/browser"
)

// stockApp is a web app that knows nothing of Realmgate but its issuer.
type stockApp struct {
	*httptest.Server
	ctx      context.Context
	provider *oidc.Provider
	config   oauth2.Config
	// pending holds the verifier and nonce of each state.
	pending sync.Map
	tokens  chan *oauth2.Token
}

func newStockApp(t *testing.T, node *nodetest.Node, issuer string) *stockApp {
	app := &stockApp{ctx: oidc.ClientContext(t.Context(), node.HTTPClient()), tokens: make(chan *oauth2.Token, 2)}
	mux := http.NewServeMux()
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, r *http.Request) {
		state, verifier, nonce := rand.Text()+" &#+=", oauth2.GenerateVerifier(), rand.Text()
		app.pending.Store(state, [2]string{verifier, nonce})
		http.Redirect(w, r, app.config.AuthCodeURL(state, oauth2.S256ChallengeOption(verifier), oidc.Nonce(nonce)), http.StatusFound)
	})
	mux.HandleFunc("/callback", func(w http.ResponseWriter, r *http.Request) {
		email, err := app.finish(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		fmt.Fprintf(w, "Hello %s", email)
	})
	app.Server = httptest.NewServer(mux)
	t.Cleanup(app.Close)
	var err error
	app.provider, err = oidc.NewProvider(app.ctx, issuer)
	require.NoError(t, err)
	app.config = oauth2.Config{ClientID: "wiki", Endpoint: app.provider.Endpoint(), RedirectURL: app.URL + "/callback", Scopes: []string{"openid", "profile", "email"}}
	return app
}

func (app *stockApp) finish(r *http.Request) (email string, err error) {
	started, ok := app.pending.LoadAndDelete(r.FormValue("state"))
	if !ok {
		return "", errors.New("unknown state")
	}
	verifier, nonce := started.([2]string)[0], started.([2]string)[1]
	token, err := app.config.Exchange(app.ctx, r.FormValue("code"), oauth2.VerifierOption(verifier))
	if err != nil {
		return "", err
	}
	raw, _ := token.Extra("id_token").(string)
	id, err := app.provider.Verifier(&oidc.Config{ClientID: app.config.ClientID}).Verify(app.ctx, raw)
	if err != nil {
		return "", err
	}
	if err := id.VerifyAccessToken(token.AccessToken); err != nil {
		return "", err
	}
	info, err := app.provider.UserInfo(app.ctx, oauth2.StaticTokenSource(token))
	if err != nil {
		return "", err
	}
	if id.Nonce != nonce || info.Subject != id.Subject {
		return "", errors.New("wrong nonce or subject")
	}
	app.tokens <- token
	return info.Email, nil
}

func TestFromSetupLinkToSignedInApp(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		operator := browser.New(t)
		node := d.Start()
		choosePassword := func(tab *browser.Tab) {
			tab.Fill("password", servertest.Password)
			tab.Fill("confirm", servertest.Password)
			tab.Click("Save and sign in")
		}

		operator.Open(inviteLink.FindString(node.Stdout()))
		operator.Inspect("setup")
		operator.Fill("username", "operator")
		operator.Fill("email", "operator@example.com")
		choosePassword(operator)
		operator.Open(node.Client("localhost").Origin)
		operator.Click("New realm")
		operator.Fill("DisplayName", "Acme")
		operator.Fill("Slug", "acme")
		operator.Fill("InitialAdmin.UserName", "sam")
		operator.Fill("InitialAdmin.Email", "sam+ops@example.com")
		operator.Click("Create realm")
		link := d.Mail.Wait(t, "sam+ops@example.com").Link()
		require.Equal(t, link, operator.Value(".secret code"))
		operator.Inspect("realm-created")

		issuer := node.Client("acme.localhost").Origin
		app := newStockApp(t, node, issuer)
		admin := operator.NewTab()
		admin.Open(link)
		admin.Inspect("invite")
		choosePassword(admin)
		admin.Open(issuer + "/admin/clients")
		admin.Click("Add client")
		admin.Fill("Name", "Wiki")
		admin.Fill("ClientId", app.config.ClientID)
		admin.Fill("RedirectUris", app.config.RedirectURL)
		admin.Click("Add client")
		app.config.ClientSecret = admin.Value(".secret code")

		// A browser without a session starts in two tabs, and finishes in the same order.
		first := browser.New(t)
		first.Open(app.URL)
		second := first.NewTab()
		second.Open(app.URL)
		for _, tab := range []*browser.Tab{first, second} {
			tab.Fill("username", "Sam+ops@Example.com")
			tab.Fill("password", servertest.Password)
			tab.Click("Sign in")
			tab.WaitText("Hello sam+ops@example.com")
		}

		old := <-app.tokens
		refresh := func() (*oauth2.Token, error) {
			return app.config.TokenSource(app.ctx, &oauth2.Token{RefreshToken: old.RefreshToken}).Token()
		}
		renewed, err := refresh()
		require.NoError(t, err)
		require.NotEqual(t, old.RefreshToken, renewed.RefreshToken)
		_, err = refresh()
		require.ErrorContains(t, err, "invalid_grant")
	})
}

package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/oauthtest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

func TestOnlyRightAnswersCount(t *testing.T) {
	d := servertest.New(t, dbpool.SQLite)
	b := &bench{options: options{duration: 100 * time.Millisecond, connections: 2}, progress: io.Discard}
	newApp := func() *app {
		r := d.NewRealm(t)
		registered := oauthtest.Register(t, r, servertest.JSON{"GrantTypes": []string{"client_credentials"}, "RedirectUris": []string{}})
		found, err := discover(t.Context(), newClient(d.Address), r.Issuer)
		require.NoError(t, err)
		return found.app(registered.ID, registered.Secret, "RS256")
	}
	acme, globex := newApp(), newApp()
	perSecond, err := b.measure(t.Context(), nil, "tokens", tokensFor(acme, globex))
	require.NoError(t, err)
	require.Positive(t, perSecond)

	_, err = b.measure(t.Context(), nil, "tokens", tokensFor(acme.app(acme.id, "wrong", "RS256")))
	require.ErrorContains(t, err, "answered 401")

	foreign, err := globex.ownToken(t.Context())
	require.NoError(t, err)
	own, err := acme.ownToken(t.Context())
	require.NoError(t, err)
	for cause, answers := range map[string][]answer{"unexpected key": {foreign}, "no new access token": {own, own}} {
		issued := &receipts{}
		for _, got := range answers {
			issued.keep(acme, got)
		}
		require.ErrorContains(t, issued.verify(t.Context()), cause)
	}

	inactive := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"active":false}`) }))
	defer inactive.Close()
	_, err = (&issuer{metadata: metadata{Introspection: inactive.URL}, http: newClient("")}).app("a", "b", "").introspecting(t.Context(), tokens{}, nil)
	require.ErrorContains(t, err, "wrong answer")
}

func TestAPeerIsTheBaselineOfItsRows(t *testing.T) {
	r := servertest.New(t, dbpool.SQLite).NewRealm(t)
	registered := oauthtest.Register(t, r, servertest.JSON{"GrantTypes": []string{"client_credentials"}, "RedirectUris": []string{}})
	var table strings.Builder
	b := &bench{progress: io.Discard, report: report{out: &table}, options: options{
		duration: 20 * time.Millisecond, connections: 2, only: []string{"dex"},
		dex: peer{issuer: r.Issuer, clientID: registered.ID, clientSecret: registered.Secret},
	}}
	found, err := discover(t.Context(), newClient(""), r.Issuer)
	require.NoError(t, err)
	trials, err := b.dexTrials(t.Context(), realm{issuer: found, rsa: found.app(registered.ID, registered.Secret, "RS256")})
	require.NoError(t, err)
	require.NoError(t, b.runTrials(t.Context(), nil, trials))
	require.Equal(t, 3, strings.Count(table.String(), "/s Dex"))
}

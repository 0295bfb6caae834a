package oauth_test

import (
	"net/http"
	"net/url"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type (
	JSON  = servertest.JSON
	Realm = servertest.Realm
)

func list(items ...string) []string { return append([]string{}, items...) }

func service(t testing.TB, r *Realm, options JSON) *oauthtest.App {
	t.Helper()
	if options == nil {
		options = JSON{}
	}
	options["GrantTypes"] = list("client_credentials")
	return oauthtest.Register(t, r, options)
}

func refused(t testing.TB, answer *servertest.Response, code string) {
	t.Helper()
	status := http.StatusBadRequest
	if code == "invalid_client" || code == "invalid_token" {
		status = http.StatusUnauthorized
	}
	oauthtest.ExpectError(t, answer, status, code)
}

// errorIn returns the error in a redirect to the app.
func errorIn(t testing.TB, redirect *servertest.Response) string {
	t.Helper()
	require.Empty(t, redirect.Location().Query().Get("code"))
	return redirect.Location().Query().Get("error")
}

// signIn fills in the sign-in page.
func signIn(t testing.TB, page *servertest.Response, name string) *servertest.Response {
	t.Helper()
	require.Equal(t, "/login", page.Expect(http.StatusOK).URL.Path)
	return page.Submit("Sign in", url.Values{"username": {name}, "password": {servertest.Password}})
}

// race makes n calls at once and sorts the answers by whether they succeeded.
func race(n int, call func() *servertest.Response) (won, lost []*servertest.Response) {
	answers, start := make([]*servertest.Response, n), make(chan struct{})
	var racing sync.WaitGroup
	for i := range answers {
		racing.Go(func() {
			<-start
			answers[i] = call()
		})
	}
	close(start)
	racing.Wait()
	for _, answer := range answers {
		if answer.Status == http.StatusOK {
			won = append(won, answer)
		} else {
			lost = append(lost, answer)
		}
	}
	return won, lost
}

func exec(t testing.TB, r *Realm, statement string, args ...any) {
	t.Helper()
	require.NoError(t, tenancy.DB(r.Context()).Exec(statement, args...).Error)
}

func count(t testing.TB, r *Realm, table string) (rows int64) {
	t.Helper()
	require.NoError(t, tenancy.DB(r.Context()).Table(table).Count(&rows).Error)
	return rows
}

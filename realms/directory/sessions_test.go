package directory_test

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

func TestAppsHearWhenTheWholeRealmIsSignedOut(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		received := make(chan string, 10)
		site := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) { received <- req.PostFormValue("logout_token") }))
		defer site.Close()
		app := oauthtest.Register(t, r, JSON{"BackchannelLogoutUri": site.URL})
		var known, ended []any
		for _, user := range []*servertest.User{r.Admin, r.NewUser("sam")} {
			known = append(known, oauthtest.Claims(t, app.SignIn(user.Client).ID)["sid"])
		}

		r.Admin.Delete("/api/admin/sessions").Expect(http.StatusNoContent)
		for range known {
			select {
			case token := <-received:
				ended = append(ended, oauthtest.Claims(t, token)["sid"])
			case <-time.After(time.Minute):
				t.Fatal("no logout token arrived")
			}
		}
		require.ElementsMatch(t, known, ended)
	})
}

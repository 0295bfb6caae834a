package sessions_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/paging"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/sessions"
	"realmgate/realms/settings"
)

const own, all = "/api/account/sessions", "/api/admin/sessions"

func browserOf(r *servertest.Realm, name, userAgent string) *servertest.Client {
	c := r.Anonymous().WithHeader("User-Agent", userAgent).WithIP("203.0.113.9")
	c.SignIn(name, servertest.Password)
	return c
}

func TestListAndRevoke(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, tool := r.NewUser("sam"), browserOf(r, "sam", "curl/8.5")
		phone := browserOf(r, "sam", "Mozilla/5.0 (Linux; Android 14) AppleWebKit/537.36 Chrome/120.0 Mobile Safari/537.36")
		var listed []sessions.Info
		for cursor, more := "", true; more; more = cursor != "" {
			var page paging.List[sessions.Info]
			sam.Get(own + "?limit=1&cursor=" + cursor).Expect(http.StatusOK).Decode(&page)
			require.EqualValues(t, 3, page.TotalCount)
			listed, cursor = append(listed, page.Items...), page.NextCursor
		}
		require.Len(t, listed, 3)
		require.Equal(t, []string{"Chrome on Android", "curl"}, []string{listed[0].Device, listed[1].Device})
		require.Equal(t, []bool{false, false, true}, []bool{listed[0].IsCurrent, listed[1].IsCurrent, listed[2].IsCurrent})
		require.Equal(t, []string{"pwd"}, listed[0].AMR)
		sam.Get(own + "?cursor=YQ").Expect(http.StatusBadRequest)
		for query, count := range map[string]string{all: "4", all + "?q=SAM": "3", all + "?q=203.0.113": "2", "/api/admin/users/" + sam.ID + "/sessions": "3"} {
			require.Equal(t, count, r.Admin.Get(query).Expect(http.StatusOK).String("TotalCount"), query)
		}

		r.Admin.Delete(own+"/"+listed[0].ID).ExpectProblem(http.StatusNotFound, "Session.NotFound")
		r.NewRealm(t).Admin.Delete(all+"/"+listed[0].ID).ExpectProblem(http.StatusNotFound, "Session.NotFound")
		sam.Delete(own + "/" + listed[0].ID).Expect(http.StatusNoContent)
		phone.Get(me).Expect(http.StatusUnauthorized)
		tool.Get(me).Expect(http.StatusOK)
		sam.Open("/account/sessions").Submit("End all others", nil).Expect(http.StatusOK)
		tool.Get(me).Expect(http.StatusUnauthorized)
		sam.Get(me).Expect(http.StatusOK)
		r.Admin.Delete(all + "/" + listed[2].ID).Expect(http.StatusNoContent)
		sam.Get(me).Expect(http.StatusUnauthorized)
	})
}

func TestSigningOutEverywhere(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := oauthtest.Register(t, r, JSON{"Scopes": []string{"openid", "offline_access"}})
		sam, kim, neighbour := r.NewUser("sam"), r.NewUser("kim"), r.NewRealm(t).Admin
		ofSam, ofKim := app.SignIn(sam.Client, "scope", "openid offline_access"), app.SignIn(kim.Client, "scope", "openid offline_access")
		script := r.Admin.WithBearer(r.Admin.Post("/api/account/tokens", JSON{"Name": "ci"}).String("Token"))

		script.Delete("/api/admin/users/" + sam.ID + "/sessions").Expect(http.StatusNoContent)
		sam.Get(me).Expect(http.StatusUnauthorized)
		require.False(t, app.Active(ofSam.Refresh))
		kim.Get(me).Expect(http.StatusOK)
		require.True(t, app.Active(ofKim.Refresh))

		script.Delete(all).Expect(http.StatusNoContent)
		kim.Get(me).Expect(http.StatusUnauthorized)
		r.Admin.Get(me).Expect(http.StatusUnauthorized)
		require.False(t, app.Active(ofKim.Refresh) || app.Active(ofKim.Access))
		neighbour.Get(me).Expect(http.StatusOK)

		script.Delete(all + "?apiTokens=true").Expect(http.StatusNoContent)
		script.Get(me).Expect(http.StatusUnauthorized)
	})
}

func TestTheCookie(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		origin, err := url.Parse(r.Issuer)
		require.NoError(t, err)
		copied := r.Anonymous()
		copied.Jar.SetCookies(origin, sam.Jar.Cookies(origin))
		id := copied.Get(own).Expect(http.StatusOK).String("Items.0.Id")

		sam.SignIn("sam", servertest.Password)
		copied.Get(me).Expect(http.StatusUnauthorized)
		require.Equal(t, id, sam.Get(own).String("Items.0.Id"), "signing in again renews the token and keeps the session")
		sam.SignIn("admin", servertest.Password)
		require.Equal(t, "0", r.Admin.Get(all+"?q=sam@").String("TotalCount"), "another user's sign-in ends it")

		r.Advance(settings.MaxSessionLifetime.Duration() + time.Second)
		sam.Get(me).Expect(http.StatusUnauthorized)
		require.Equal(t, "1", browserOf(r, "admin", "curl").Get(all).String("TotalCount"))
	})
}

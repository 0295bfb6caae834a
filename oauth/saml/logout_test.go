package saml_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	crewjam "github.com/crewjam/saml"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

func (a *app) logout(name, index string) string {
	if index != "" {
		index = "<p:SessionIndex>" + index + "</p:SessionIndex>"
	}
	return redirect("/saml/slo", "SAMLRequest", a.message("LogoutRequest", "", "<NameID>"+name+"</NameID>"+index))
}

func (a *app) enter(c *servertest.Client) (sessionIndex string) {
	a.t.Helper()
	return assertionOf(a.t, c.Open(a.request("", ""))).AuthnStatements[0].SessionIndex
}

// goRound answers each logout request with a status, and returns the hosts that got one and the answer after the last.
func (a *app) goRound(c *servertest.Client, answer *servertest.Response, status string) (told []string, _ *servertest.Response) {
	a.t.Helper()
	for range 20 {
		if _, onward, ok := strings.Cut(answer.Header.Get("Refresh"), "url="); ok {
			answer = c.Open(onward)
			continue
		}
		address, err := url.Parse(answer.Header.Get("Location"))
		require.NoError(a.t, err)
		if !address.Query().Has("SAMLRequest") {
			break
		}
		told = append(told, address.Host)
		id := inflated[crewjam.LogoutRequest](a.t, address, "SAMLRequest").ID
		answer = c.Open(redirect("/saml/slo", "SAMLResponse",
			a.message("LogoutResponse", `InResponseTo="`+id+`"`, `<p:Status><p:StatusCode Value="`+status+`"/></p:Status>`)))
	}
	return told, answer
}

func TestAnUnsignedLogoutNeedsTheAppsOwnSessionIndex(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sp, other, sam := addApp(t, r, wiki, nil), addApp(t, r, "https://other.example.com", nil), r.NewUser("sam")
		index, othersIndex := sp.enter(sam.Client), other.enter(sam.Client)
		elsewhere := r.Anonymous()
		elsewhere.SignIn("sam", servertest.Password)
		sp.enter(elsewhere)

		expectPage(t, sam.Open(sp.logout(sam.ID, "")), http.StatusBadRequest, "must be signed, or name the SessionIndex")
		for _, address := range []string{sp.logout(sam.ID, "guess"), sp.logout(sam.ID, othersIndex), sp.logout(r.Admin.ID, index)} {
			assert.Equal(t, "wiki.example.com", sam.Open(address).Location().Host)
			assert.True(t, signedIn(sam.Client))
		}

		cookieless := r.Anonymous()
		told, last := sp.goRound(cookieless, cookieless.Open(sp.logout(sam.ID, index)+"&RelayState=bye"), crewjam.StatusResponder)
		assert.Equal(t, []string{"other.example.com"}, told)
		assert.Equal(t, "bye", last.Location().Query().Get("RelayState"))
		status := inflated[crewjam.LogoutResponse](t, last.Location(), "SAMLResponse").Status.StatusCode
		assert.Equal(t, crewjam.StatusPartialLogout, status.StatusCode.Value)
		assert.False(t, signedIn(sam.Client))
		assert.True(t, signedIn(elsewhere))
		assert.Len(t, r.Events("security.logout"), 1)
	})
}

func TestEveryLogoutInTheBrowserReachesTheApps(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		var apps []*app
		for i := range 6 {
			apps = append(apps, addApp(t, r, fmt.Sprintf("https://app%d.example.com", i), nil))
		}
		apps[5].change(body{"LogoutUrl": ""})
		sam := r.NewUser("sam")
		for _, sp := range apps {
			sp.enter(sam.Client)
		}
		told, last := apps[0].goRound(sam.Client, sam.Open("/account").Submit("Sign out", nil), crewjam.StatusSuccess)
		assert.Len(t, told, 5)
		assert.Equal(t, "/login", last.URL.Path)

		client := oauthtest.Register(t, r, body{"PostLogoutRedirectUris": []string{"https://shop.example.com/bye"}})
		sam.SignIn("sam", servertest.Password)
		tokens := client.SignIn(sam.Client)
		apps[0].enter(sam.Client)
		query := url.Values{"id_token_hint": {tokens.ID}, "post_logout_redirect_uri": {"https://shop.example.com/bye"}}
		told, last = apps[0].goRound(sam.Client, sam.Open("/connect/logout?"+query.Encode()), crewjam.StatusSuccess)
		assert.Equal(t, []string{"app0.example.com"}, told)
		assert.Equal(t, "https://shop.example.com/bye", last.Location().String())

		sam.SignIn("sam", servertest.Password)
		tokens = client.SignIn(sam.Client)
		sam.Open(apps[0].logout(sam.ID, apps[0].enter(sam.Client)))
		r.Anonymous().WithBearer(tokens.Access).Get("/connect/userinfo").Expect(http.StatusUnauthorized)

		r.Advance(60 * 24 * time.Hour)
		r.RunJobs()
		var left int64
		require.NoError(t, table(r, "saml_sessions").Count(&left).Error)
		assert.Zero(t, left)
	})
}

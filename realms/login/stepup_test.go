package login_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/realms/login/logintest"
)

func TestStepUpLeadsBack(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := logintest.AddApp(t, r, r.Admin.Client)
		page := r.Admin.Open("/admin/sign-in?from=here")
		r.Advance(11 * time.Minute)
		r.Admin.Patch("/api/admin/settings/sign-in", JSON{"MailedLinks": true}).ExpectProblem(403, "Auth.StepUpRequired")

		confirm := page.Submit("Save policy", url.Values{"MailedLinks": {"true"}})
		require.Contains(t, confirm.Text(), "Confirm that it is you")
		require.Equal(t, "admin", confirm.Find("[name=username]").AttrOr("value", ""))
		second := confirm.Submit("Sign in", url.Values{"password": {servertest.Password}})
		r.Admin.Patch("/api/admin/settings/sign-in", JSON{"MailedLinks": true}).ExpectProblem(403, "Auth.StepUpRequired")
		back := second.Submit("Verify", url.Values{"code": {app.Next()}})
		require.Equal(t, "/admin/sign-in?from=here", back.URL.RequestURI())
		require.Contains(t, back.Text(), "make it again now")
		require.Contains(t, back.Submit("Save policy", url.Values{"MailedLinks": {"true"}}).Text(), "policy is saved")

		returnTo := func(target string) string {
			return r.Admin.Open("/login?prompt=login&return_to="+target).Find("[name=return_to]").AttrOr("value", "")
		}
		require.Equal(t, "/account/security", returnTo("/account/security/factors/7/remove"), "the address of a form that was shown again")
		require.Equal(t, "/admin/realms/x/deactivate", returnTo("/admin/realms/x/deactivate"), "a hidden route is like any unknown one")
	})
}

func TestWhatNeedsARecentSignIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system, sam, target := r.System(t), r.AddUser("sam"), "/api/admin/realms/"+r.NewRealm(t).Slug
		changes := []struct {
			by           *servertest.User
			method, path string
			body         any
		}{
			{r.Admin, "POST", "/api/admin/keys/rotate", JSON{}},
			{r.Admin, "PATCH", "/api/admin/users/" + sam.ID, JSON{"Roles": []string{rbac.Manager}}},
			{r.Admin, "POST", "/api/admin/users", JSON{"UserName": "kim", "Groups": []string{rbac.Administrators}}},
			{r.Admin, "POST", "/api/account/tokens", JSON{"Name": "script"}},
			{r.Admin, "POST", "/api/account/factors/totp-setup", nil},
			{system.Admin, "PATCH", target, JSON{"Domains": []string{servertest.Unique("id") + ".example.com"}}},
			{system.Admin, "DELETE", target, nil},
		}
		r.Advance(11 * time.Minute)
		system.Advance(11 * time.Minute)
		for _, c := range changes {
			c.by.Do(c.method, c.path, c.body).ExpectProblem(403, "Auth.StepUpRequired")
		}
		r.Admin.SignIn(r.Admin.Name, servertest.Password)
		system.Admin.SignIn(system.Admin.Name, servertest.Password)
		for _, c := range changes {
			require.Less(t, c.by.Do(c.method, c.path, c.body).Status, 300, c.path)
		}
	})
}

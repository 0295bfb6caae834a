package login_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/realms/federation"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

// age makes the admin's sign-in an old one, in a realm whose clock other tests share.
func age(t *testing.T, r *servertest.Realm) {
	t.Helper()
	ctx := r.Context()
	require.NoError(t, tenancy.DB(ctx).Exec("UPDATE sessions SET auth_time = ? WHERE user_id = ?", tenancy.Now(ctx).Add(-11*time.Minute), r.Admin.ID).Error)
}

func TestStepUpLeadsBack(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := logintest.AddApp(t, r, r.Admin.Client)
		page := r.Admin.Open("/admin/sign-in?from=here")
		r.Advance(11 * time.Minute)
		r.Admin.Patch("/api/admin/settings/sign-in", JSON{"MailedLinks": true}).ExpectProblem(403, "Auth.StepUpRequired")

		confirm := page.Submit("Save policy", url.Values{"MailedLinks": {"true"}, "AllowedEmailDomains": {"typed.example"}})
		require.Contains(t, confirm.Text(), "Confirm that it is you")
		require.Equal(t, "admin", confirm.Find("[name=username]").AttrOr("value", ""))
		second := confirm.Submit("Sign in", url.Values{"password": {servertest.Password}})
		r.Admin.Patch("/api/admin/settings/sign-in", JSON{"MailedLinks": true}).ExpectProblem(403, "Auth.StepUpRequired")
		back := second.Submit("Verify", url.Values{"code": {app.Next()}})
		require.Equal(t, "/admin/sign-in?from=here", back.URL.RequestURI())
		require.Contains(t, back.Text(), "not saved yet")
		require.Equal(t, false, r.Admin.Get("/api/admin/settings/sign-in").Value("MailedLinks"), "only the person sends it")
		require.NotContains(t, r.Admin.Open("/admin/sign-in").Body, "typed.example", "a draft is shown once")
		require.Contains(t, back.Submit("Save policy", nil).Text(), "policy is saved")
		saved := r.Admin.Get("/api/admin/settings/sign-in")
		require.Equal(t, []any{true, "typed.example"}, []any{saved.Value("MailedLinks"), saved.Value("AllowedEmailDomains.0")})

		returnTo := func(target string) string {
			return r.Admin.Open("/login?prompt=login&return_to="+target).Find("[name=return_to]").AttrOr("value", "")
		}
		require.Equal(t, "/account/security", returnTo("/account/security/factors/7/remove"), "the address of a form that was shown again")
		require.Equal(t, "/admin/realms/x/deactivate", returnTo("/admin/realms/x/deactivate"), "a hidden route is like any unknown one")
	})
}

func TestADraftIsForItsOwnSessionAndPage(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const page, typed = "/admin/users/_new", "Typed-Name"
		other, byPassword := r.NewUser("other", rbac.Admin), url.Values{"password": {servertest.Password}}
		interrupt := func() *servertest.Response {
			r.Advance(11 * time.Minute)
			form := r.Admin.Open(page)
			button := form.Find("main form button[type=submit]").Last().Text()
			return form.Submit(button, url.Values{"UserName": {typed}, "Password": {logintest.NewPassword}, "Roles": {rbac.Manager}})
		}
		back := interrupt().Submit("Sign in", byPassword)
		require.Equal(t, typed, back.Find("[name=UserName]").AttrOr("value", ""))
		require.Equal(t, rbac.Manager, back.Find("[name=Roles][checked]").AttrOr("value", ""))
		require.NotContains(t, back.Body, logintest.NewPassword)

		confirm := interrupt()
		var stored [][]byte
		require.NoError(t, tenancy.DB(r.Context()).Table("form_drafts").Pluck("sealed", &stored).Error)
		require.Len(t, stored, 1)
		require.NotContains(t, string(stored[0]), logintest.NewPassword)
		for _, elsewhere := range []string{"/admin/groups", "/admin/users", "/admin"} {
			require.NotContains(t, r.Admin.Open(elsewhere).Expect(200).Text(), "not saved yet", elsewhere)
		}
		require.NotContains(t, other.Open(page).Expect(200).Body, typed)
		require.NotContains(t, confirm.Submit("Sign in", url.Values{"username": {other.Name}, "password": {servertest.Password}}).Expect(200).Body, typed,
			"somebody else has signed in in that browser")

		confirm = interrupt()
		r.Advance(30 * time.Minute)
		require.NotContains(t, confirm.Submit("Sign in", byPassword).Expect(200).Body, typed)
	})
}

func TestADraftBringsNoSecretBack(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const secret = "Not-For-The-Page-42"
		_, err := r.Federation.Import(r.Context(), "known", federation.ProviderInput{Name: new("Known"), Issuer: new("https://id.example.com"), ClientID: new("known")})
		require.NoError(t, err)
		resume := func(form *servertest.Response, button string, typed url.Values) *servertest.Response {
			r.Advance(11 * time.Minute)
			back := form.Submit(button, typed).Submit("Sign in", url.Values{"password": {servertest.Password}}).Expect(200)
			require.Contains(t, back.Text(), "not saved yet")
			require.NotContains(t, back.Body, secret)
			return back
		}
		back := resume(r.Admin.Open("/admin/providers/known"), "Save", url.Values{"Name": {"Renamed"}, "ClientSecret": {secret}})
		require.Equal(t, "Renamed", back.Find("[name=Name]").AttrOr("value", ""))

		enrol := r.Admin.Open("/account/security/add")
		back = resume(enrol, "Add the app", url.Values{"code": {secret}})
		require.NotContains(t, back.Body, enrol.Find(".copy code").Text())
		require.NotContains(t, back.Body, enrol.Find("[name=ceremony]").AttrOr("value", ""))
		require.Contains(t, back.Text(), "This is a new key")
	})
}

func TestADraftOfAFormThatWasShownAgain(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system, page, domain := r.System(t), "/admin/realms/"+r.Slug, servertest.Unique("id")+".example.com"
		again := system.Admin.Open(page).Submit("Save domains", url.Values{"Domains": {"not a domain"}}).Expect(400)
		age(t, system)
		back := again.Submit("Save domains", url.Values{"Domains": {domain}}).Submit("Sign in", url.Values{"password": {servertest.Password}})
		require.Equal(t, page, back.Expect(200).URL.Path)
		require.Contains(t, back.Find("[name=Domains]").Text(), domain)
	})
}

func TestWhatNeedsARecentSignIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system, sam, target := r.System(t), r.AddUser("sam"), "/api/admin/realms/"+r.NewRealm(t).Slug
		closed, err := r.Realms.Update(system.Context(), r.NewRealm(t).Slug, realms.Patch{IsActive: new(false)})
		require.NoError(t, err)
		_, err = r.Federation.Import(r.Context(), "known", federation.ProviderInput{Name: new("Known"), Issuer: new("https://id.example.com"), ClientID: new("known")})
		require.NoError(t, err)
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
			{r.Admin, "POST", "/api/admin/providers", JSON{
				"Name": "Partner", "Issuer": upstreamtest.New(t).URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
			}},
			{r.Admin, "PATCH", "/api/admin/providers/known", JSON{"CreateUsers": true}},
			{r.Admin, "DELETE", "/api/admin/providers/known", nil},
			{system.Admin, "PATCH", target, JSON{"Domains": []string{servertest.Unique("id") + ".example.com"}}},
			{system.Admin, "DELETE", target, nil},
			{system.Admin, "POST", "/api/admin/realms/" + closed.Slug + "/purge", JSON{"Confirm": closed.Slug}},
		}
		r.Advance(11 * time.Minute)
		age(t, system)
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

package directory_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

func pageOf(apiPath string) string { return strings.TrimPrefix(apiPath, "/api") }

func TestFormsDoWhatTheAPIDoes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		sam := r.NewUser("sam")
		user := func() *servertest.Response { return r.Admin.Get(pathOf(sam)) }
		press := func(path, label string, typed url.Values, want string) {
			t.Helper()
			require.Contains(t, r.Admin.Open(path).Expect(http.StatusOK).Submit(label, typed).Text(), want)
		}
		here := pageOf(pathOf(sam))

		press(here, "Save", url.Values{"Firstname": {"Sam"}}, "saved")
		require.Equal(t, true, user().Value("EmailVerified"))
		press(here, "Send a reset link", nil, "on its way to "+sam.Email)
		press(here, "Save", url.Values{"Email": {"else@example.com"}}, "saved")
		require.Equal(t, false, user().Value("EmailVerified"), "the tick was for the old address")

		press(here+"/attributes", "Save attribute", url.Values{"Name": {"n"}, "Value": {"{"}, "IsJSON": {"true"}}, "not JSON")
		press(here+"/attributes", "Save attribute", url.Values{"Name": {"n"}, "Value": {" [1, 2] "}, "IsJSON": {"true"}}, "[1,2]")
		press(here+"/attributes", "Save attribute", url.Values{"Name": {"zip"}, "Value": {"01234"}}, "saved")
		require.Equal(t, map[string]any{"n": []any{1.0, 2.0}, "zip": "01234"}, user().Value("Attributes"))
		press(here+"/attributes", "Remove", nil, "removed")
		require.Equal(t, map[string]any{"zip": "01234"}, user().Value("Attributes"))

		sam.Post("/api/account/tokens", JSON{"Name": "ci"}).Expect(http.StatusCreated)
		press(here+"/sessions", "Revoke", nil, "No API tokens")
		press(here+"/sessions", "End session", nil, "Not signed in anywhere")
		press(here, "Set password", url.Values{"Password": {"short"}}, "12")
		press(here, "Set password", url.Values{"Password": {otherPassword}}, "password is set")
		sam.SignIn("sam", otherPassword)
		press(here+"/sessions", "Sign out everywhere", nil, "Not signed in anywhere")

		group, role := create(r.Admin.Client, groupsAPI, JSON{"Name": "team"}), create(r.Admin.Client, rolesAPI, JSON{"Name": "desk"})
		press(pageOf(role), "Save", url.Values{"Permissions": {"idp:user:read"}}, "saved")
		press(pageOf(group), "Save", url.Values{"Roles": {"desk"}}, "saved")
		require.Equal(t, list("idp:user:read"), names(r.Admin.Get(group), "Permissions"))
		press(pageOf(group), "Add member", url.Values{"User": {"nobody"}}, "Nobody has")
		press(pageOf(group), "Add member", url.Values{"User": {"ELSE@example.com"}}, "sam is in the group")
		press(pageOf(group), "Remove", nil, "No users in this group")
		press(pageOf(role), "Delete role", nil, "deleted")
		press(pageOf(group), "Delete group", nil, "deleted")

		press(pageOf(pathOf(r.Admin)), "Delete user", nil, "without an active admin")
		press(here, "Erase user", url.Values{"confirm": {"Sam"}}, "Type the user name")
		press(here, "Delete user", nil, "deleted")
		user().Expect(http.StatusNotFound)
	})
}

func TestPagesShowOnlyWhatThePersonMayUse(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		viewer, manager, sam := r.NewUser("viewer", "global:read"), r.NewUser("manager", "auth:admin"), r.NewUser("sam")
		group, role := create(r.Admin.Client, groupsAPI, JSON{"Name": "team"}), create(r.Admin.Client, rolesAPI, JSON{"Name": "desk"})
		here := pageOf(pathOf(sam))
		for _, path := range list("/admin/users", here, here+"/access", here+"/attributes", here+"/sessions", pageOf(group), pageOf(role), "/admin/sessions") {
			require.Zero(t, viewer.Open(path).Expect(http.StatusOK).Find("main form[method=post] button").Length(), path)
			sam.Open(path).Expect(http.StatusForbidden)
		}
		require.Contains(t, manager.Open(pageOf(pathOf(r.Admin))).Text(), "you can't change it")
		offered := manager.Open(here + "/access")
		require.Equal(t, 1, offered.Find("[value='auth:admin']").Length())
		require.Zero(t, offered.Find("[value='global:admin'], [value=Administrators]").Length())

		create(r.Admin.Client, rolesAPI, JSON{"Name": "blind", "Permissions": list("idp:user:write")})
		blind := r.NewUser("blind", "blind")
		rejected := blind.Post(here+"/password", url.Values{"csrf_token": {blind.CSRF}, "Password": {"short"}}).Expect(http.StatusBadRequest)
		require.NotContains(t, rejected.Body, sam.Email, "a rejected post shows no page that its sender may not read")
	})
}

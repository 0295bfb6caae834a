package directory_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/tenancy"
)

func TestARoleIncludesOthers(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin := r.Admin.Client
		reader := create(admin, rolesAPI, JSON{"Name": "reader"})
		editor := create(admin, rolesAPI, JSON{"Name": "editor", "Includes": list("READER", "reader")})
		chief := create(admin, rolesAPI, JSON{"Name": "chief", "Includes": list("editor")})
		create(admin, rolesAPI, JSON{"Name": "keeper", "Permissions": list("idp:role:read", "idp:role:write")})
		sam := r.NewUser("sam", "chief")
		holds := func(roles ...string) {
			t.Helper()
			require.Equal(t, roles, names(sam.Get("/api/account/me"), "Roles"))
		}
		holds("chief", "editor", "reader")
		require.Equal(t, "role:editor", admin.Get(pathOf(sam)+"/permissions").String("Roles.2.By"))

		t.Run("never permissions, itself or what does not exist", func(t *testing.T) {
			for name, code := range map[string]string{
				"keeper": "Role.NotIncludable", "global:admin": "Role.NotIncludable", "chief": "Role.Cycle", "reader": "Role.Cycle", "nobody": "Role.Unknown",
			} {
				admin.Patch(reader, JSON{"Includes": list(name)}).ExpectProblem(http.StatusBadRequest, code)
			}
			admin.Patch(reader, JSON{"Permissions": list("idp:user:read")}).ExpectProblem(http.StatusConflict, "Role.Included")
		})
		t.Run("including a role is handing it out", func(t *testing.T) {
			keeper := r.NewUser("kim", "keeper")
			keeper.Patch(rolesAPI+"/keeper", JSON{"Includes": list("reader")}).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			require.Equal(t, list("editor"), names(keeper.Patch(chief, JSON{"Description": "In charge"}).Expect(http.StatusOK), "Includes"))
		})
		t.Run("a forged row gives no permission", func(t *testing.T) {
			require.NoError(t, tenancy.DB(r.Context()).Exec(`UPDATE roles SET included_ids = ? WHERE name = 'reader'`,
				`["`+admin.Get(rolesAPI+"/global:admin").String("Id")+`"]`).Error)
			holds("chief", "editor", "reader")
		})
		t.Run("holders follow each change", func(t *testing.T) {
			page := "/admin/roles/" + admin.Get(chief).String("Id")
			admin.Open(page).Submit("Save", url.Values{"Description": {"Unchanged parts"}}).Expect(http.StatusOK)
			admin.Patch(reader, JSON{"Name": "viewer"}).Expect(http.StatusOK)
			holds("chief", "editor", "viewer")
			admin.Do(http.MethodDelete, editor, nil).Expect(http.StatusNoContent)
			holds("chief")
			admin.Open(page).Submit("Save", url.Values{"Includes": {"viewer"}}).Expect(http.StatusOK)
			holds("chief", "viewer")
		})
	})
}

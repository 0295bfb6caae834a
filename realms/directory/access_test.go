package directory_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/tenancy"
)

func TestRolesAndNestedGroups(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin, sam := r.Admin.Client, r.NewUser("sam")
		role := create(admin, rolesAPI, JSON{"Name": "Help desk", "Permissions": list("idp:user:read", "idp:user:read")})
		top := create(admin, groupsAPI, JSON{"Name": "level-0", "Roles": list("help DESK")})
		chain := list("level-0")
		for i := 1; i <= 12; i++ { // deeper than Casbin follows
			chain = append(list(fmt.Sprint("level-", i)), chain...)
			create(admin, groupsAPI, JSON{"Name": chain[0], "Groups": chain[1:2]})
		}
		sees := func(status int) { t.Helper(); sam.Get(usersAPI).Expect(status) }

		sees(http.StatusForbidden)
		admin.Do(http.MethodPut, groupsAPI+"/level-12/members/"+sam.ID, nil).Expect(http.StatusNoContent)
		sees(http.StatusOK)
		require.Equal(t, "sam", admin.Get(groupsAPI+"/level-12/members?q=SA").String("Items.0.UserName"))

		admin.Patch(pathOf(sam), JSON{"Roles": list("Help desk")}).Expect(http.StatusOK)
		require.Equal(t, "sam", admin.Get(role+"/users").String("Items.0.UserName"))
		var explained rbac.Explanation
		admin.Get(pathOf(sam) + "/permissions").Expect(http.StatusOK).Decode(&explained)
		require.Len(t, explained.Permissions, 1)
		require.Equal(t, []rbac.Source{{Role: "Help desk", Via: list()}, {Role: "Help desk", Via: chain}}, explained.Permissions[0].Sources)
		admin.Patch(pathOf(sam), JSON{"Roles": list()}).Expect(http.StatusOK)

		for _, parent := range list("level-0", "level-1", "level-12") {
			admin.Patch(top, JSON{"Groups": list(parent)}).ExpectProblem(http.StatusBadRequest, "Group.Cycle")
		}
		admin.Patch(role, JSON{"Permissions": list()}).Expect(http.StatusOK)
		sees(http.StatusForbidden)
		admin.Patch(role, JSON{"Name": "Support", "Permissions": list("idp:user:read")}).Expect(http.StatusOK)
		sees(http.StatusOK)
		require.Equal(t, list("Support"), names(admin.Get(top), "Roles"))
		admin.Delete(groupsAPI + "/level-5").Expect(http.StatusNoContent)
		sees(http.StatusForbidden)
		admin.Delete(role).Expect(http.StatusNoContent)
		require.Empty(t, names(admin.Get(top), "Roles"))

		page := admin.Get(groupsAPI + "?q=LEVEL&limit=11")
		require.Equal(t, "12", page.String("TotalCount"))
		require.Equal(t, "level-9", admin.Get(groupsAPI+"?q=LEVEL&cursor="+page.String("NextCursor")).String("Items.0.Name"))
		r.NewRealm(t).Admin.Delete(top).ExpectProblem(http.StatusNotFound, "Group.NotFound")
	})
}

func TestNamesAndOwners(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin := r.Admin.Client
		for _, name := range list("ROLE_ADMIN", "read:users", "/eng/admins, all") {
			for _, collection := range list(rolesAPI, groupsAPI) {
				create(admin, collection, JSON{"Name": name})
				require.Equal(t, name, admin.Get(collection+"/"+url.PathEscape(name)).Expect(http.StatusOK).String("Name"))
			}
		}
		admin.Post(rolesAPI, JSON{"Name": "role_admin"}).ExpectProblem(http.StatusConflict, "Role.NameTaken")
		admin.Post(groupsAPI, JSON{"Name": "administrators"}).ExpectProblem(http.StatusConflict, "Group.NameTaken")
		admin.Post(rolesAPI, JSON{"Name": "Global:root"}).ExpectProblem(http.StatusBadRequest, "Role.NameReserved")
		for _, permission := range list("*", "idp:*", "control-plane:realm:read") {
			admin.Post(rolesAPI, JSON{"Name": "x", "Permissions": list(permission)}).ExpectProblem(http.StatusBadRequest, "Permission.Unknown")
		}
		require.NotContains(t, admin.Get("/api/admin/permissions").Expect(http.StatusOK).Body, "control-plane")
		require.Contains(t, r.System(t).Admin.Get("/api/admin/permissions").Body, "control-plane:realm:write")

		require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
			_, err := r.RBAC.Provision(ctx, rbac.Managed{Owner: "app:1", Roles: []rbac.ManagedRole{{Name: "crm:user"}}, Groups: []rbac.ManagedGroup{{Name: "crm-users"}}})
			return err
		}))
		for path, code := range map[string]string{
			rolesAPI + "/global:read": "Role.BuiltIn", groupsAPI + "/Administrators": "Group.BuiltIn",
			rolesAPI + "/crm:user": "Role.Managed", groupsAPI + "/crm-users": "Group.Managed",
		} {
			admin.Patch(path, JSON{"Description": "mine"}).ExpectProblem(http.StatusConflict, code)
			admin.Delete(path).ExpectProblem(http.StatusConflict, code)
		}

		sam := r.AddUser("sam")
		grant := "INSERT INTO user_roles SELECT ?, id, 'provider:1' FROM roles WHERE name = 'crm:user'"
		require.NoError(t, tenancy.DB(r.Context()).Exec(grant, sam.ID).Error)
		admin.Patch(pathOf(sam), JSON{"Roles": list("crm:user"), "Groups": list("crm-users")}).Expect(http.StatusOK)
		require.Equal(t, []any{map[string]any{"Role": "crm:user", "Via": []any{}, "By": "provider:1"}}, admin.Get(pathOf(sam)+"/permissions").Value("Roles"))
		admin.Patch(pathOf(sam), JSON{"Roles": list()}).Expect(http.StatusOK)
		require.Empty(t, admin.Get(pathOf(sam)+"/permissions").Value("Roles"))
	})
}

// Another node's change looks like this until its notice arrives.
func TestAChangeAppliesBeforeTheCacheHearsOfIt(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		create(r.Admin.Client, rolesAPI, JSON{"Name": "desk", "Permissions": list("idp:user:read")})
		sam := r.NewUser("sam", "desk")
		sam.Get(usersAPI).Expect(http.StatusOK)
		forged := `UPDATE roles SET permissions = '["*", "idp:*", "control-plane:realm:read", "idp:group:read"]' WHERE name = 'desk'`
		require.NoError(t, tenancy.DB(r.Context()).Exec(forged).Error)
		sam.Get(usersAPI).Expect(http.StatusForbidden)
		require.Equal(t, list("idp:group:read"), names(sam.Get("/api/account/me"), "Permissions"))
	})
}

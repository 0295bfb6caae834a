package apps_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/tenancy"
)

func defaults(role string, identities ...string) JSON {
	list := []JSON{}
	for _, identity := range identities {
		list = append(list, JSON{"identity_name": identity, "roles": []string{role}})
	}
	return JSON{"default_permissions": list}
}

func TestADefaultPermissionStaysWithItsUser(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		first := r.AddUser("sam")
		app := at(approved(r, "bills", defaults("bills:editor", "sam", "late")))
		change := func(patch JSON) *servertest.Response {
			r.Admin.Patch(app, patch).Expect(http.StatusOK)
			return r.Admin.Post(app+"/approve", nil).Expect(http.StatusOK)
		}
		r.Admin.Patch("/api/admin/users/"+first.ID, JSON{"UserName": "samantha", "Email": ""}).Expect(http.StatusOK)
		second, late := r.AddUser("sam"), r.AddUser("late")
		holders := func() [][]string { return [][]string{rolesOf(t, r, first), rolesOf(t, r, second), rolesOf(t, r, late)} }

		require.Equal(t, []any{}, change(JSON{"name": "Bills"}).Value("missing_identities"))
		require.Equal(t, [][]string{{"bills:editor"}, {}, {"bills:editor"}}, holders())
		change(defaults("bills:viewer", "SAM"))
		require.Equal(t, [][]string{{"bills:viewer"}, {}, {}}, holders())
		change(defaults("bills:viewer", second.Email))
		require.Equal(t, [][]string{{}, {"bills:viewer"}, {}}, holders())
	})
}

func TestAnErasedUserLeavesEveryApp(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		gone, kim := r.AddUser("quentin"), r.AddUser("kim")
		live := at(approved(r, "live", defaults("live:editor", "Quentin", "kim")))
		r.Admin.Patch("/api/admin/users/"+gone.ID, JSON{"UserName": "quentin2"}).Expect(http.StatusOK)
		changing := at(approved(r, "changing", defaults("changing:editor")))
		r.Admin.Patch(changing, defaults("changing:editor", gone.Email)).Expect(http.StatusOK)
		waiting := at(register(r.Admin.Client, "waiting", defaults("waiting:editor", "QUENTIN2", "nobody")))

		r.Admin.Post("/api/admin/users/"+gone.ID+"/erase", nil).Expect(http.StatusNoContent)
		var stored []string
		require.NoError(t, tenancy.DB(r.Context()).Raw("SELECT LOWER(spec || COALESCE(proposed, '') || default_users) FROM apps").Scan(&stored).Error)
		require.Len(t, stored, 3)
		for _, app := range stored {
			require.NotContains(t, app, "quentin")
			require.NotContains(t, app, gone.ID)
		}
		require.Equal(t, "kim", r.Admin.Get(live).String("default_permissions.0.identity_name"))
		require.Equal(t, []string{"live:editor"}, rolesOf(t, r, kim))
		require.Equal(t, "approved", r.Admin.Get(changing).String("status"), "nothing is left to review")
		require.Equal(t, []any{"nobody"}, r.Admin.Post(waiting+"/approve", nil).Expect(http.StatusOK).Value("missing_identities"))
	})
}

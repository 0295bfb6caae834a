package directory_test

import (
	"net/http"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/tenancy"
)

// deputy holds every permission without being an admin, so that no change to an admin ends its session.
func deputy(r *Realm) *servertest.Client {
	create(r.Admin.Client, rolesAPI, JSON{"Name": "all", "Permissions": names(r.Admin.Get("/api/account/me"), "Permissions")})
	return r.NewUser("deputy", "all").Client
}

func TestTheLastAdminStays(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin, me := r.Admin.Client, pathOf(r.Admin)
		create(admin, usersAPI, JSON{"UserName": "dormant", "IsActive": false, "Roles": list("global:admin")})
		inner := create(admin, groupsAPI, JSON{"Name": "inner", "Groups": list("Administrators")})
		admin.Patch(me, JSON{"Groups": list("inner")}).Expect(http.StatusOK)
		for _, attempt := range []call{
			{remove, me, nil}, {post, me + "/erase", nil}, {patch, me, JSON{"IsActive": false}}, {patch, me, JSON{"Groups": list()}},
			{remove, inner + "/members/" + r.Admin.ID, nil}, {patch, inner, JSON{"Groups": list()}}, {remove, inner, nil},
		} {
			attempt.by(admin).ExpectProblem(http.StatusConflict, "User.LastAdmin")
		}
		admin.Patch(me, JSON{"Groups": list(), "Roles": list("global:admin")}).Expect(http.StatusOK)
		admin.Patch(me, JSON{"Roles": list("auth:admin")}).ExpectProblem(http.StatusConflict, "User.LastAdmin")
	})
}

func TestAdminsWhoLeaveAtOnce(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		caller := deputy(r)
		leaving := []call{{patch, pathOf(r.Admin), JSON{"IsActive": false}}}
		for range 8 {
			direct := func() string { return pathOf(r.AddUser(servertest.Unique("u"), "global:admin")) }
			name := servertest.Unique("g")
			group := create(caller, groupsAPI, JSON{"Name": name, "Roles": list("global:admin")})
			caller.Patch(pathOf(r.AddUser(name)), JSON{"Groups": list(name)}).Expect(http.StatusOK)
			leaving = append(leaving, call{remove, direct(), nil}, call{patch, direct(), JSON{"Roles": list()}}, call{remove, group, nil})

			statuses := make([]int, len(leaving))
			var racing sync.WaitGroup
			for i, attempt := range leaving {
				racing.Go(func() { statuses[i] = attempt.by(caller).Status })
			}
			racing.Wait()
			var refused []call
			for i, status := range statuses {
				if status >= http.StatusBadRequest {
					require.Equal(t, http.StatusConflict, status)
					refused = append(refused, leaving[i])
				}
			}
			require.Len(t, refused, 1)
			leaving = refused
		}
	})
}

func TestOnlyAnAdminWhoCanSignInTakesOver(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		script := r.Anonymous().WithBearer(deputy(r).Post("/api/account/tokens", JSON{"Name": "script"}).String("Token"))
		invited := script.Post(usersAPI, JSON{"UserName": "heir", "Email": "heir@example.com", "Roles": list("global:admin")}).Expect(http.StatusCreated)
		heir := invited.String("Id")
		exec := func(statement string, args ...any) {
			require.NoError(t, tenancy.DB(r.Context()).Exec(statement, args...).Error)
		}
		mayLeave := func() {
			t.Helper()
			script.Patch(pathOf(r.Admin), JSON{"Groups": list()}).Expect(http.StatusOK)
			script.Patch(pathOf(r.Admin), JSON{"Groups": list("Administrators")}).Expect(http.StatusOK)
		}
		mustStay := func(why string) {
			t.Helper()
			for _, attempt := range []call{{patch, pathOf(r.Admin), JSON{"Groups": list()}}, {patch, pathOf(r.Admin), JSON{"IsActive": false}}, {remove, pathOf(r.Admin), nil}} {
				require.Contains(t, attempt.by(script).ExpectProblem(http.StatusConflict, "User.LastAdmin").String("detail"), why)
			}
		}
		const cannotSignIn = "No admin could sign in"
		mustStay(cannotSignIn)

		exec(`INSERT INTO factors (id, user_id, kind, name, counter, algorithm, digits, period_seconds, domain, created_at)
			SELECT id, id, 'totp', '', 0, '', 0, 0, '', created_at FROM users WHERE id = ?`, heir)
		mustStay(cannotSignIn)
		exec("UPDATE factors SET kind = 'passkey'")
		script.Patch(pathOf(r.Admin), JSON{"Groups": list()}).Expect(http.StatusOK)
		script.Delete(usersAPI+"/"+heir+"/factors").ExpectProblem(http.StatusConflict, "User.LastAdmin")
		require.NoError(t, r.Factors.Reset(r.Context(), heir), "the operator can let an admin back in")
		script.Patch(pathOf(r.Admin), JSON{"Groups": list("Administrators")}).Expect(http.StatusOK)

		provider := script.Post("/api/admin/providers", JSON{
			"Name": "Partner", "Issuer": upstreamtest.New(t).URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
		}).Expect(http.StatusCreated).String("Id")
		require.NoError(t, r.Federation.Link(r.Context(), provider, "heir", heir))
		mayLeave()
		exec("UPDATE user_roles SET source = ? WHERE user_id = ?", "provider:"+provider, heir)
		mustStay("from a provider, which can take it back")
		exec("UPDATE user_roles SET source = '' WHERE user_id = ?", heir)

		// Where admins must come through the provider, the first admin's password lets nobody in.
		exec("UPDATE providers SET required_for_admins = true")
		script.Delete(usersAPI+"/"+heir).ExpectProblem(http.StatusConflict, "User.LastAdmin")
		exec("UPDATE providers SET required_for_admins = false, enabled = false")
		mustStay(cannotSignIn)

		// The link to the provider has ended the first invite.
		again := script.Post(usersAPI+"/"+heir+"/send-reset", nil).Expect(http.StatusOK)
		r.Anonymous().Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(again.String("MagicLinkUrl")), "Password": otherPassword}).Expect(http.StatusOK)
		script.Delete(pathOf(r.Admin)).Expect(http.StatusNoContent)
		exec("UPDATE users SET password_hash = '' WHERE id = ?", heir)
		script.Delete(usersAPI+"/"+heir).ExpectProblem(http.StatusConflict, "User.LastAdmin") // a reset link can still let them in
	})
}

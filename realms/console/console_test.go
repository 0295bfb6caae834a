package console_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/console"
)

type JSON = servertest.JSON

// The tests of the settings and the audit log's routes are here too, since they
// share the console's pages and one deployment.
func TestMain(m *testing.M) { servertest.Main(m) }

func open(t *testing.T, user *servertest.User) (ids []string) {
	t.Helper()
	var o console.Onboarding
	user.Get("/api/admin/onboarding").Expect(http.StatusOK).Decode(&o)
	for _, step := range o.Steps {
		if !step.Done {
			ids = append(ids, step.ID)
		}
	}
	require.Equal(t, len(ids) == 0, o.Complete)
	return ids
}

func TestOnboardingFollowsTheRealm(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		require.Equal(t, []string{"client", "users", "second-factor", "branding"}, open(t, r.Admin))
		require.Equal(t, []string{"client", "second-factor", "branding"}, open(t, r.NewUser("manager", rbac.Manager)))
		r.Admin.Patch("/api/admin/settings", JSON{"Color": "#112233"}).Expect(http.StatusOK)
		oauthtest.Register(t, r, nil)
		require.Equal(t, []string{"second-factor"}, open(t, r.Admin))
		require.Empty(t, open(t, r.NewUser("people", rbac.UserManager)))
		r.NewUser("plain").Get("/api/admin/onboarding").Expect(http.StatusForbidden)

		answer := r.Admin.Get("/api/admin/onboarding")
		require.Equal(t, r.Issuer+"/connect/token", answer.String("Endpoints.Token"))
		require.NotContains(t, answer.Body+r.Admin.Open("/admin").Body, "/admin/realms", "a tenant learns of the control plane")
		require.Contains(t, r.System(t).Admin.Open("/admin").Text(), "Create a realm")
	})
}

func TestOverviewCountsWhatTheCallerMayRead(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		manager := r.NewUser("manager", rbac.Manager)
		r.Anonymous().Post("/api/account/login", JSON{"UserName": "admin", "Password": "wrong"}).Expect(http.StatusUnauthorized)
		require.Contains(t, r.Admin.Open("/admin").Text(), "2 succeeded and 1 failed in the last 14 days")

		var o console.Overview
		r.Admin.Get("/api/admin/overview").Expect(http.StatusOK).Decode(&o)
		require.Contains(t, o.Counts, console.Count{Name: "Users", Value: 2, Path: "/admin/users"})
		limited := manager.Get("/api/admin/overview").Expect(http.StatusOK)
		require.NotContains(t, limited.Body, "Users")
		require.Empty(t, limited.Value("SignIns"))
	})
}

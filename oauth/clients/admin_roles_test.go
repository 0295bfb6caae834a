package clients_test

import (
	"net/http"
	"testing"
	"time"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

func TestClientsCountAsHoldersOfTheirAdminRoles(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		robot := func(id string, roles ...string) JSON {
			return JSON{"ClientId": id, "GrantTypes": list("client_credentials"), "AdminRoles": list(roles...)}
		}
		r.Admin.Post("/api/admin/roles", JSON{"Name": "empty"}).Expect(http.StatusCreated)
		r.Admin.Post("/api/admin/roles", JSON{"Name": "lesser", "Permissions": list(string(rbac.ClientRead))}).Expect(http.StatusCreated)
		manager := r.NewUser("manager", rbac.Manager)
		manager.Post(api, robot("own", rbac.Manager)).Expect(http.StatusCreated)

		// Either role may gain permissions later, which the manager would then have through the client.
		for _, role := range []string{"empty", "lesser"} {
			manager.Post(api, robot("other", role)).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			manager.Patch(api+"/own", JSON{"AdminRoles": list(rbac.Manager, role)}).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			r.Admin.Post(api, robot(role, role)).Expect(http.StatusCreated)
			manager.Post(api+"/"+role+"/rotate-secret", JSON{}).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
		}
		manager.Patch(api+"/empty", JSON{"AdminRoles": list()}).Expect(http.StatusOK)

		r.Advance(rbac.RecentSignIn + time.Minute)
		r.Admin.Patch(api+"/own", JSON{"AdminRoles": list()}).ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")
		r.Admin.Delete(api + "/lesser").Expect(http.StatusNoContent)
		r.Admin.Patch(api+"/empty", JSON{"Name": "No longer an admin"}).Expect(http.StatusOK)
		r.Admin.SignIn("admin", servertest.Password)
		r.Admin.Patch(api+"/own", JSON{"AdminRoles": list()}).Expect(http.StatusOK)
	})
}

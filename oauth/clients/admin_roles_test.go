package clients_test

import (
	"net/http"
	"testing"
	"time"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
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

func TestACredentialThatALesserAdminKnowsDoesNotGrow(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const users = "/api/admin/users"
		role := r.Admin.Post("/api/admin/roles", JSON{"Name": "deploy", "Permissions": list("idp:client:read", "idp:client:write")})
		lesser, toAdmin := r.NewUser("lesser", "deploy"), JSON{"AdminRoles": list(rbac.Admin)}
		robot := oauthtest.RegisterAs(t, lesser.Client, r.Anonymous(), JSON{"GrantTypes": list("client_credentials"), "AdminRoles": list("deploy")})
		path := api + "/" + robot.ID
		caller := func() *servertest.Client { return r.Anonymous().WithBearer(robot.Own("resource", r.Issuer+"/api")) }

		r.Admin.Patch(path, toAdmin).ExpectProblem(http.StatusConflict, "Client.CredentialOutgrown")
		more := JSON{"Permissions": list("idp:client:read", "idp:client:write", "idp:user:read")}
		r.Admin.Patch("/api/admin/roles/"+role.String("Id"), more).Expect(http.StatusOK)
		caller().Get(api).Expect(http.StatusOK)
		caller().Get(users).Expect(http.StatusForbidden)

		r.Admin.Post(path+"/rotate-secret", JSON{"OverlapSeconds": 60}).Expect(http.StatusOK)
		r.Admin.Patch(path, toAdmin).ExpectProblem(http.StatusConflict, "Client.CredentialOutgrown")
		robot.Secret = r.Admin.Post(path+"/rotate-secret", JSON{}).Expect(http.StatusOK).String("ClientSecret")
		r.Admin.Patch(path, toAdmin).Expect(http.StatusOK)
		caller().Get(users).Expect(http.StatusOK)

		for id, take := range map[string]func(string) *servertest.Response{
			"secret": func(path string) *servertest.Response { return lesser.Post(path+"/rotate-secret", JSON{}) },
			"keys": func(path string) *servertest.Response {
				return lesser.Patch(path, JSON{"Authentication": "private_key_jwt", "JwksUri": r.Issuer + "/.well-known/jwks.json"})
			},
		} {
			r.Admin.Post(api, JSON{"ClientId": id, "GrantTypes": list("client_credentials")}).Expect(http.StatusCreated)
			take(api + "/" + id).Expect(http.StatusOK)
			r.Admin.Patch(api+"/"+id, toAdmin).ExpectProblem(http.StatusConflict, "Client.CredentialOutgrown")
		}
	})
}

package oauth_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
)

func TestAdminPlane(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const list = "/api/admin/resources"
		oauthtest.AddJobs(t, r)
		options := servertest.JSON{"ClientId": "robot", "AdminRoles": []string{rbac.Manager}}
		robot, api := oauthtest.RegisterWorker(t, r, options), r.Issuer+"/api"
		token := robot.Own("resource", api)
		admin := robot.HTTP.WithBearer(token)

		admin.Post(list, servertest.JSON{"Audience": "billing"}).Expect(http.StatusCreated)
		made := r.Events("resource.create")[1]
		assert.Equal(t, []string{"client", "robot"}, []string{made.ActorType, made.ActorID})
		admin.Get("/api/admin/keys").Expect(http.StatusForbidden)
		admin.Get("/api/account/tokens").Expect(http.StatusForbidden)
		admin.Delete(list+"/"+oauthtest.Jobs).ExpectProblem(http.StatusConflict, "Resource.InUse")

		oauthtest.ExpectError(t, robot.OwnToken("resource", api, "audience", oauthtest.Jobs), http.StatusBadRequest, "invalid_target")
		oauthtest.ExpectError(t, oauthtest.RegisterWorker(t, r, nil).OwnToken("resource", api), http.StatusBadRequest, "invalid_target")
		personal := oauthtest.Register(t, r, nil).SignIn(r.Admin.Client)
		for _, other := range []string{robot.Own(), personal.Access, personal.ID} {
			robot.HTTP.WithBearer(other).Get(list).Expect(http.StatusUnauthorized)
		}
		twin := r.NewRealm(t)
		oauthtest.RegisterWorker(t, twin, options).HTTP.WithBearer(token).Get(list).Expect(http.StatusUnauthorized)

		key := oauthtest.NewProofKey(t)
		bound := robot.Proving(key, "token").Own("resource", api)
		robot.HTTP.WithBearer(bound).Get(list).Expect(http.StatusUnauthorized)
		once := key.Present(robot.HTTP, "GET", list, bound)
		once.Get(list).Expect(http.StatusOK)
		once.Get(list).Expect(http.StatusUnauthorized)

		revoked := robot.Own("resource", api)
		robot.Call("revoke", "token", revoked).Expect(http.StatusOK)
		robot.HTTP.WithBearer(revoked).Get(list).Expect(http.StatusUnauthorized)

		r.Admin.Patch("/api/admin/clients/robot", servertest.JSON{"AdminRoles": []string{rbac.Viewer}}).Expect(http.StatusOK)
		admin.Delete(list + "/billing").Expect(http.StatusForbidden)
		r.Admin.Patch("/api/admin/clients/robot", servertest.JSON{"AdminRoles": []string{}}).Expect(http.StatusOK)
		admin.Get(list).Expect(http.StatusUnauthorized)
	})
}

func TestServiceTokensKeepToTheirResource(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		worker := oauthtest.RegisterWorker(t, r, servertest.JSON{"Scopes": []string{"jobs:read"}, "Audiences": []string{oauthtest.Jobs, "billing"}})
		oauthtest.ExpectError(t, worker.OwnToken("scope", "jobs:write"), http.StatusBadRequest, "invalid_scope")
		oauthtest.ExpectError(t, worker.OwnToken("resource", "reports"), http.StatusBadRequest, "invalid_target")
		oauthtest.ExpectError(t, worker.OwnToken("resource", "billing", "scope", "jobs:read"), http.StatusBadRequest, "invalid_scope")

		r.Admin.Patch("/api/admin/resources/"+oauthtest.Jobs, servertest.JSON{"AccessTokenSeconds": 60}).Expect(http.StatusOK)
		tokens := worker.Tokens(worker.OwnToken("resource", oauthtest.Jobs))
		assert.Equal(t, "jobs:read", tokens.Scope)
		assert.Equal(t, 60, tokens.ExpiresIn)
	})
}

func TestAPatchThatChangesNothingIsAudited(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		hook := r.Admin.Post("/api/admin/webhooks", JSON{"Url": "http://" + r.Address + "/events", "IsActive": false}).String("Id")
		for action, path := range map[string]string{
			"resource.update": "resources/" + oauthtest.Jobs, "webhook.update": "webhooks/" + hook, "registration.update": "registration",
			"client.update": "clients/" + oauthtest.Register(t, r, nil).ID,
		} {
			r.Admin.Patch("/api/admin/"+path, JSON{}).Expect(http.StatusOK)
			assert.Len(t, r.Events(action), 1, action)
		}
		r.Admin.Patch("/api/admin/keys/schedule", JSON{"RotateEveryDays": 90}).Expect(http.StatusOK)
		assert.Len(t, r.Events("key.schedule"), 1)
	})
}

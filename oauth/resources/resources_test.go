package resources_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
)

const api = "/api/admin/resources"

type body = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }

func TestAPI(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		jobs := body{"Audience": "ppos:control", "Name": "Jobs", "Scopes": []string{"jobs:read", " jobs:write", "jobs:read"}}
		created := r.Admin.Post(api, jobs).Expect(http.StatusCreated)
		one := api + "/" + created.String("Id")
		assert.Equal(t, "[jobs:read jobs:write]", created.String("Scopes"))
		r.Admin.Post(api, jobs).ExpectProblem(http.StatusConflict, "Resource.AudienceTaken")
		r.Admin.Post(api, body{"Audience": "https://api.example.com/v1"}).Expect(http.StatusCreated)
		assert.Equal(t, "https://api.example.com/v1", r.Admin.Get(api+"/"+url.PathEscape("https://api.example.com/v1")).String("Name"))
		assert.Equal(t, "1", r.Admin.Get(api+"?q=jobs:w").String("TotalCount"))

		for field, bad := range map[string][]body{
			"Audience":           {{}, {"Audience": "two words"}, {"Audience": "https://a.example#x"}, {"Audience": r.Issuer + "/api"}},
			"Scopes":             {{"Audience": "a", "Scopes": []string{"openid"}}, {"Audience": "a", "Scopes": []string{"read write"}}},
			"AccessTokenSeconds": {{"Audience": "a", "AccessTokenSeconds": 86401}},
		} {
			for _, in := range bad {
				assert.Contains(t, r.Admin.Post(api, in).Expect(http.StatusBadRequest).Body, `"field":"`+field+`"`)
			}
		}

		changed := r.Admin.Patch(one, body{"Scopes": []string{}, "AccessTokenSeconds": 60}).Expect(http.StatusOK)
		assert.Equal(t, "Jobs", changed.String("Name"))
		assert.Equal(t, "[]", r.Admin.Get(one).String("Scopes"))
		r.Admin.Patch(one, body{"Audience": "other"}).Expect(http.StatusBadRequest)
		r.NewUser("viewer", rbac.Viewer).Delete(one).Expect(http.StatusForbidden)

		other := r.NewRealm(t)
		other.Admin.Delete(one).ExpectProblem(http.StatusNotFound, "Resource.NotFound")
		other.Admin.Post(api, jobs).Expect(http.StatusCreated)

		r.Admin.Delete(one).Expect(http.StatusNoContent)
		r.Admin.Get(one).Expect(http.StatusNotFound)
	})
}

func TestPages(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		assert.Contains(t, r.Admin.Open("/admin/resources").Text(), "No resources yet")
		page := r.Admin.Open("/admin/resources/new").Submit("Add resource", url.Values{"Audience": {"billing:api"}, "Scopes": {"email"}})
		assert.Contains(t, page.Expect(http.StatusBadRequest).Text(), "belongs to OpenID Connect")
		page = page.Submit("Add resource", url.Values{"Scopes": {"bills:read\r\nbills:pay"}}).Expect(http.StatusOK)
		page = page.Submit("Save", url.Values{"Name": {"Billing"}, "Description": {"Bills"}, "AccessTokenSeconds": {"120"}}).Expect(http.StatusOK)

		saved := r.Admin.Get(api + "/billing:api")
		for field, want := range map[string]string{"Name": "Billing", "Description": "Bills", "Scopes": "[bills:read bills:pay]", "AccessTokenSeconds": "120"} {
			assert.Equal(t, want, saved.String(field))
		}
		assert.Contains(t, r.Admin.Open("/admin/resources").Text(), "bills:pay")
		assert.Contains(t, page.Submit("Delete resource", nil).Text(), "No resources yet")
	})
}

func TestARemovedScopeIsTakenFromClients(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		r.Admin.Post(api, body{"Audience": "reports", "Scopes": []string{"jobs:read"}}).Expect(http.StatusCreated)
		worker := oauthtest.RegisterWorker(t, r, body{"Audiences": []string{oauthtest.Jobs, "reports"}, "DefaultScopes": []string{"jobs:write"}})
		scope := func(audience string) string { return worker.Tokens(worker.OwnToken("resource", audience)).Scope }
		assert.Equal(t, "jobs:read jobs:write", scope(oauthtest.Jobs))

		r.Admin.Patch(api+"/"+oauthtest.Jobs, body{"Scopes": []string{}}).Expect(http.StatusOK)
		assert.Empty(t, scope(oauthtest.Jobs))
		assert.Equal(t, "jobs:read", scope("reports"), "another resource still has this one")
		oauthtest.ExpectError(t, worker.OwnToken("scope", "jobs:write"), http.StatusBadRequest, "invalid_scope")
		assert.Equal(t, "[]", r.Admin.Get("/api/admin/clients/"+worker.ID).String("DefaultScopes"))
	})
}

func TestADeletedResourceTakesItsScopesAlong(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		r.Admin.Post(api, body{"Audience": "reports", "Scopes": []string{"jobs:read"}}).Expect(http.StatusCreated)
		worker := oauthtest.RegisterWorker(t, r, body{"Audiences": []string{"reports"}})
		r.Admin.Delete(api+"/reports").ExpectProblem(http.StatusConflict, "Resource.InUse")
		r.Admin.Delete(api + "/" + oauthtest.Jobs).Expect(http.StatusNoContent)
		oauthtest.ExpectError(t, worker.OwnToken("scope", "jobs:write"), http.StatusBadRequest, "invalid_scope")
		assert.Equal(t, "jobs:read", worker.Tokens(worker.OwnToken()).Scope)
	})
}

package resources_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

func TestThePageNamesTheClientsThatLoseAScope(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		worker := oauthtest.RegisterWorker(t, r, body{"Name": "Night shift"})
		scopes := func() string { return r.Admin.Get("/api/admin/clients/" + worker.ID).String("Scopes") }
		confirm := func(page *servertest.Response) *servertest.Response {
			return page.Submit("Save", url.Values{"Withdraw": {page.Find("input[type=checkbox][name=Withdraw]").AttrOr("value", "")}})
		}
		path, before := "/admin/resources/"+r.Admin.Get(api+"/"+oauthtest.Jobs).String("Id"), scopes()

		asked := r.Admin.Open(path).Submit("Save", url.Values{"Scopes": {"jobs:read\njobs:wirte"}}).Expect(http.StatusConflict)
		assert.Contains(t, asked.Text(), "Night shift loses jobs:write.")
		assert.Equal(t, "[jobs:read jobs:write]", r.Admin.Get(api+"/"+oauthtest.Jobs).String("Scopes"))

		oauthtest.RegisterWorker(t, r, body{"ClientId": "late", "Name": "Latecomer"})
		asked = confirm(asked).Expect(http.StatusConflict)
		assert.Contains(t, asked.Text(), "Latecomer loses jobs:write.")
		assert.Equal(t, before, scopes())

		saved := confirm(asked).Expect(http.StatusOK)
		assert.NotContains(t, scopes(), "jobs:write")
		assert.Contains(t, saved.Body, "Night shift loses jobs:read.", "the question before deleting")
		for _, id := range []string{worker.ID, "late"} {
			r.Admin.Patch("/api/admin/clients/"+id, body{"Audiences": []string{}}).Expect(http.StatusOK)
		}
		r.Admin.Post(path+"/delete", url.Values{"csrf_token": {r.Admin.CSRF}}).Expect(http.StatusConflict)
		assert.Contains(t, saved.Submit("Delete resource", nil).Text(), "No resources yet")
	})
}

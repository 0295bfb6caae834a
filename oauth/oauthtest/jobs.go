package oauthtest

import (
	"maps"
	"net/http"
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

// Jobs is the audience of the resource that AddJobs creates.
const Jobs = "ppos:control"

// AddJobs creates a resource with the scopes jobs:read and jobs:write.
func AddJobs(t testing.TB, r *servertest.Realm) {
	t.Helper()
	r.Admin.In(t).Post("/api/admin/resources", servertest.JSON{"Audience": Jobs, "Name": "Jobs", "Scopes": []string{"jobs:read", "jobs:write"}}).
		Expect(http.StatusCreated)
}

// RegisterWorker is Register for a service that gets its own tokens for Jobs.
func RegisterWorker(t testing.TB, r *servertest.Realm, options servertest.JSON) *App {
	t.Helper()
	all := servertest.JSON{"GrantTypes": []string{"client_credentials"}, "Audiences": []string{Jobs}, "Scopes": []string{"jobs:read", "jobs:write"}}
	maps.Copy(all, options)
	return Register(t, r, all)
}

// Own returns the access token of a successful OwnToken.
func (a *App) Own(pairs ...string) string {
	a.t.Helper()
	return a.Tokens(a.OwnToken(pairs...)).Access
}

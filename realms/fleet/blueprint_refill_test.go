package fleet_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/fleet"
	"realmgate/tenancy"
)

func TestARealmsEntriesFollowItsValues(t *testing.T) {
	eachVendor(t, productBlueprint, func(t *testing.T, v *vendor) {
		r, canary := v.customer(productMetadata()), v.customer(productMetadata())
		one := "/api/admin/realms/" + r.Slug
		set := func(changes ...string) *servertest.Response {
			return v.Admin.Patch(one, servertest.JSON{"Metadata": productMetadata(changes...)})
		}
		product := func(field string) string { return r.Admin.Get("/api/admin/clients/product").Expect(200).String(field) }
		r.Admin.Patch("/api/admin/settings", servertest.JSON{"Color": "#abcdef"}).Expect(200)
		v.save(strings.Replace(productBlueprint, "/cb", "/next", 1))
		waiting := v.start(servertest.JSON{"Canary": []string{canary.Slug}})

		set("unused", "x").Expect(200)
		require.Len(t, r.Events("blueprint.apply"), 1)
		set("region", "us", "colour", "#445566").Expect(200)
		require.Equal(t, "https://us.example.com/a-1", product("RedirectUris.1"))
		require.Equal(t, "https://"+r.Slug+".app.example.com/cb", product("RedirectUris.0"), "the realm keeps its version")
		require.Equal(t, "#abcdef", r.Admin.Get("/api/admin/settings").String("Color"), "and the tenant's change")

		require.Contains(t, set("region", "example.org/").ExpectProblem(400, "Blueprint.ValuesUnfit").String("detail"), "line 6")
		v.Admin.Patch(one, servertest.JSON{"Metadata": servertest.JSON{}}).ExpectProblem(400, "Blueprint.ValuesUnfit")
		require.Equal(t, "us", v.Admin.Get(one).String("Metadata.region"))

		done := v.settled(v.Admin.Post(rolloutsAPI+"/"+waiting.ID+"/resume", nil).Expect(200))
		require.Equal(t, fleet.Progress{Applied: 2, Changed: 2}, done.Progress, "a rollout that was ordered earlier still arrives")

		// The node dies between the registry and the realm.
		_, changed, err := v.Store.Update(t.Context(), r.Slug, func(realm *tenancy.Realm) error {
			realm.Metadata["team"] = "b-2"
			return nil
		})
		require.NoError(t, err)
		require.NoError(t, v.Store.RunJobs(v.Store.Enter(t.Context(), changed)))
		require.Equal(t, "https://us.example.com/b-2", product("RedirectUris.1"))

		given, own := "given."+r.Slug+".example.com", "own."+r.Slug+".example.com"
		v.Admin.Patch(one, servertest.JSON{"Domains": []string{r.Host, given, own}, "PrimaryDomain": given}).Expect(200)
		require.Contains(t, product("Description"), given)
		require.NoError(t, tenancy.DB(r.Context()).Exec(`INSERT INTO own_domains (name, purpose, state, token, last_problem, created_at)
			VALUES (?, 'host', 'proved', '', '', ?)`, own, tenancy.Now(r.Context())).Error)
		v.Admin.Patch(one, servertest.JSON{"PrimaryDomain": own}).Expect(200)
		v.start(servertest.JSON{})
		require.Contains(t, product("Description"), given, "a host of the tenant's gets into no locked entry")
	})
}

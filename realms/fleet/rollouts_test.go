package fleet_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/realms/fleet"
)

func TestARolloutKeepsTheTenantsChanges(t *testing.T) {
	const first = `Settings: {Color: "#111111", AccessTokenLifetimeSeconds: 300}
Roles: [{Name: dropped}, {Name: held}, {Name: edited}, {Name: deleted}, {Name: revived}]
Clients:
  - {ClientId: open, Name: One, Description: One, RedirectUris: [https://a.example/1, https://a.example/old]}
  - {ClientId: sealed, Locked: true, RedirectUris: [https://a.example/1]}
`
	const second = `Settings: {Color: "#222222", AccessTokenLifetimeSeconds: 600, SessionLifetimeSeconds: 3600}
Roles: [{Name: deleted, Description: Two}, {Name: revived}]
Groups: [{Name: added, Roles: [revived]}]
Clients:
  - {ClientId: open, Name: Two, Description: Two, RedirectUris: [https://a.example/1, https://a.example/2]}
  - {ClientId: sealed, Locked: true, RedirectUris: [https://a.example/2], WebOrigins: [https://a.example]}
`
	eachVendor(t, first, func(t *testing.T, v *vendor) {
		busy, idle := v.customer(servertest.JSON{}), v.customer(servertest.JSON{})
		pristine := idle.Admin.Get("/api/admin/export/manifest").Body
		busy.Admin.Patch("/api/admin/settings", servertest.JSON{"Color": "#abcdef"}).Expect(200)
		busy.Admin.Patch("/api/admin/clients/open", servertest.JSON{
			"Name": "Ours", "RequireConsent": true,
			"RedirectUris": []string{"https://a.example/1", "https://a.example/old", "https://ours.example/"},
		}).Expect(200)
		busy.Admin.Patch("/api/admin/roles/edited", servertest.JSON{"Description": "Ours"}).Expect(200)
		busy.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "ours"}).Expect(201)
		busy.Admin.Delete("/api/admin/roles/deleted").Expect(204)
		busy.Admin.Delete("/api/admin/roles/revived").Expect(204)
		busy.AddUser("sam", "held")
		require.ElementsMatch(t, []string{
			"update settings Settings", "create role deleted", "create role revived", "update client open",
		}, v.drift(busy))

		v.save(second)
		dry := v.start(servertest.JSON{"DryRun": true, "Canary": 1})
		require.Equal(t, fleet.Progress{Applied: 2, Changed: 2}, dry.Progress)
		require.Contains(t, dry.Differences, fleet.Difference{Change: "update client sealed: RedirectUris, WebOrigins", Realms: 2})
		require.Contains(t, dry.Differences, fleet.Difference{Change: "client open: The tenant's own Name is kept.", Realms: 1})
		require.Equal(t, pristine, idle.Admin.Get("/api/admin/export/manifest").Body)

		done := v.start(servertest.JSON{})
		require.Equal(t, dry.Differences, done.Differences)
		require.Empty(t, v.drift(idle))
		requireState := func(colour, description string, lifetime float64, uris ...any) {
			t.Helper()
			client, settings := busy.Admin.Get("/api/admin/clients/open"), busy.Admin.Get("/api/admin/settings")
			require.Equal(t, []any{"Ours", description, true, colour, lifetime}, []any{
				client.Value("Name"), client.Value("Description"), client.Value("RequireConsent"),
				settings.Value("Color"), settings.Value("AccessTokenLifetimeSeconds"),
			})
			require.ElementsMatch(t, uris, client.Value("RedirectUris"))
		}
		requireState("#abcdef", "Two", 600, "https://a.example/1", "https://a.example/2", "https://ours.example/")
		for role, status := range map[string]int{"dropped": 404, "deleted": 404, "held": 200, "edited": 200, "ours": 200, "revived": 200} {
			busy.Admin.Get("/api/admin/roles/" + role).Expect(status)
		}
		require.Zero(t, v.start(servertest.JSON{}).Changed)

		back := v.settled(v.Admin.Post(rolloutsAPI+"/"+done.ID+"/roll-back", nil).Expect(202))
		require.Equal(t, []any{fleet.Done, int64(3)}, []any{back.State, back.Version})
		require.Equal(t, pristine, idle.Admin.Get("/api/admin/export/manifest").Body)
		requireState("#abcdef", "One", 300, "https://a.example/1", "https://a.example/old", "https://ours.example/")
		require.Equal(t, first, v.Admin.Get(blueprintsAPI+"/"+v.name).String("Manifest"), "new realms get the earlier text")

		v.roll(strings.Replace(first, "{ClientId: open,", "{ClientId: open, Locked: true,", 1))
		client := busy.Admin.Get("/api/admin/clients/open")
		require.Equal(t, []any{"One", false}, []any{client.Value("Name"), client.Value("RequireConsent")})
	})
}

func describedAs(text string) string {
	return "Roles: [{Name: r, Locked: true, Description: '" + text + "'}]"
}

func descriptions(realms ...*servertest.Realm) (all []string) {
	for _, r := range realms {
		all = append(all, r.Admin.Get("/api/admin/roles/r").Expect(200).String("Description"))
	}
	return all
}

func TestCanaryFailureRetryAndOrder(t *testing.T) {
	eachVendor(t, describedAs("one"), func(t *testing.T, v *vendor) {
		a, b, broken := v.customer(servertest.JSON{"plan": "a"}), v.customer(servertest.JSON{"plan": "b"}), v.customer(servertest.JSON{})
		step := func(r fleet.Rollout, name string) *servertest.Response {
			return v.Admin.Post(rolloutsAPI+"/"+r.ID+"/"+name, nil)
		}
		for _, bad := range []servertest.JSON{
			{"Realms": []string{"system"}}, {"Realms": []string{}}, {"Canary": []string{"nobody"}}, {"Version": 9},
		} {
			bad["Blueprint"] = v.name
			v.Admin.Post(rolloutsAPI, bad).Expect(400)
		}
		v.save(describedAs("${realm.metadata.plan}") + "\nQuotas: {Users: 3}")
		r := v.start(servertest.JSON{"Canary": []string{b.Slug}})
		require.Equal(t, []any{fleet.Paused, true, fleet.Progress{Applied: 1, Changed: 1, Pending: 2}}, []any{r.State, r.InCanary, r.Progress})
		require.Equal(t, []string{"one", "b", "one"}, descriptions(a, b, broken))
		require.Equal(t, "3", v.Admin.Get("/api/admin/realms/"+b.Slug).String("Quotas.Users"))
		step(r, "retry").ExpectProblem(409, "Rollout.WrongState")

		r = v.settled(step(r, "resume").Expect(200))
		require.Equal(t, []any{fleet.Failed, fleet.Progress{Applied: 2, Changed: 2, Failed: 1}}, []any{r.State, r.Progress})
		failure := v.Admin.Get(rolloutsAPI + "/" + r.ID + "/realms?state=failed").Expect(200)
		require.Equal(t, broken.Slug, failure.String("Items.0.Slug"))
		require.Contains(t, failure.String("Items.0.Detail"), "line 1, Roles[0].Description: ${realm.metadata.plan}")
		step(r, "pause").ExpectProblem(409, "Rollout.WrongState")

		v.Admin.Patch("/api/admin/realms/"+broken.Slug, servertest.JSON{"Metadata": servertest.JSON{"plan": "c"}}).Expect(200)
		require.Equal(t, fleet.Done, v.settled(step(r, "retry").Expect(200)).State)
		require.Equal(t, []string{"a", "b", "c"}, descriptions(a, b, broken))
		ends := slices.DeleteFunc(v.Events("rollout.end"), func(e servertest.Event) bool { return e.TargetID != r.ID })
		require.Len(t, ends, 2)

		// A rollout that waited does not undo a later one.
		v.save(describedAs("three") + "\nQuotas: {Users: 30}")
		waiting := v.start(servertest.JSON{"Canary": 1})
		v.roll(describedAs("four") + "\nQuotas: {Users: 40}")
		require.EqualValues(t, 2, v.settled(step(waiting, "resume").Expect(200)).Skipped)
		require.Equal(t, []string{"four", "four", "four"}, descriptions(a, b, broken))
		for _, realm := range []*servertest.Realm{a, b, broken} {
			require.Equal(t, "40", v.Admin.Get("/api/admin/realms/"+realm.Slug).String("Quotas.Users"))
		}

		// A roll-back stops its rollout for good, and reaches a realm that was made meanwhile.
		v.save(describedAs("five"))
		waiting = v.start(servertest.JSON{"Canary": 1})
		late := v.customer(servertest.JSON{})
		require.EqualValues(t, 2, v.settled(step(waiting, "roll-back").Expect(202)).Changed)
		step(waiting, "resume").ExpectProblem(409, "Rollout.WrongState")
		require.Equal(t, []string{"four", "four", "four", "four"}, descriptions(a, b, broken, late))
	})
}

func TestARealmThatADeadNodeHeldIsTakenOver(t *testing.T) {
	eachVendor(t, describedAs("one"), func(t *testing.T, v *vendor) {
		a, b, held := v.customer(servertest.JSON{}), v.customer(servertest.JSON{}), v.customer(servertest.JSON{})
		v.save(describedAs("two"))
		r := v.start(servertest.JSON{"Canary": []string{a.Slug}})
		one := rolloutsAPI + "/" + r.ID
		leaseUntil := func(at time.Time) {
			require.NoError(t, v.Store.Registry(v.Context()).Exec(
				"UPDATE rollout_realms SET holder = 'dead', attempts = 1, lease_until = ? WHERE rollout_id = ? AND slug = ?",
				at, r.ID, held.Slug).Error)
		}
		leaseUntil(time.Now().Add(time.Hour))
		v.Admin.Post(one+"/resume", nil).Expect(200)
		for v.Admin.Get(one).Expect(200).String("Pending") != "1" {
			time.Sleep(50 * time.Millisecond)
		}
		require.Equal(t, "paused", v.Admin.Post(one+"/pause", nil).Expect(200).String("State"))
		leaseUntil(time.Now())
		require.EqualValues(t, 1, v.settled(v.Admin.Get(one)).Pending)
		require.Equal(t, []string{"two", "two", "one"}, descriptions(a, b, held))
		require.Equal(t, fleet.Done, v.settled(v.Admin.Post(one+"/resume", nil).Expect(200)).State)
		require.Len(t, held.Events("role.update"), 1)
	})
}

func TestBlueprintPagesInABrowser(t *testing.T) {
	tab := browser.New(t)
	v := newVendor(t, servertest.Shared(t, dbpool.SQLite), productBlueprint)
	r, page := v.customer(productMetadata()), "/admin/fleet/blueprints/"+v.name
	v.customer(productMetadata("region", "us"))
	r.Admin.Patch("/api/admin/settings", servertest.JSON{"Color": "#445566"}).Expect(200)
	v.Admin.Open(page).Submit("Save as a new version", url.Values{"Manifest": {productBlueprint + "Roles: [{Name: editor}]"}}).Expect(200)
	signIn := func(address, name string) {
		tab.Open(address)
		tab.Fill("username", name)
		tab.Fill("password", servertest.Password)
		tab.Press("\r")
	}
	signIn(v.Issuer+page, v.Admin.Name)
	tab.WaitText("Save as a new version")
	tab.Inspect("blueprint")
	tab.Click("Roll out")
	tab.Fill("Canary", "1")
	tab.Inspect("blueprint-realms")
	tab.Click("Start rollout")
	tab.WaitText("All realms")
	v.settled(v.Admin.Get("/api" + strings.TrimPrefix(tab.URL(), v.Issuer)))
	tab.Open(tab.URL())
	tab.WaitText("The other realms are waiting")
	tab.Inspect("rollout")
	tab.Open(v.Issuer + "/admin/realms/" + r.Slug + "/drift")
	tab.WaitText("#445566")
	tab.Inspect("drift")
	signIn(r.Issuer+"/admin/clients/product", "admin")
	tab.WaitText("Managed by your provider")
	tab.Inspect("locked-client")
	require.Empty(t, tab.Problems())
}

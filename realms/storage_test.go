package realms_test

import (
	"net/url"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/migrations"
	"realmgate/templates"
	"realmgate/tenancy"
)

func TestDatabaseStateAndPurge(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a, b := system.NewRealm(t), system.NewRealm(t)
		one := "/api/admin/realms/" + a.Slug

		listed := system.Admin.Get("/api/admin/realms?q=" + a.Slug).Expect(200)
		require.Equal(t, "default", listed.String("Items.0.Server"))
		require.Equal(t, "healthy", listed.String("Items.0.Database.Health"))
		require.Equal(t, strconv.FormatInt(migrations.Realm.Latest(), 10), listed.String("Items.0.Database.SchemaVersion"))
		require.Greater(t, listed.Value("Items.0.Database.SizeBytes"), 10000.0)
		require.Regexp(t, `default \d+ [\d.]+ [KM]iB Healthy`, system.Admin.Open("/admin/realms?q="+a.Slug).Text())
		misplaced := newRealm(servertest.Unique("lost"))
		misplaced["Server"] = "nowhere"
		system.Admin.Post("/api/admin/realms", misplaced).ExpectProblem(400, "Realm.ServerUnknown")

		system.Admin.Post(one+"/purge", object{"Confirm": a.Slug}).ExpectProblem(409, "Realm.StillActive")
		system.Admin.Post("/api/admin/realms/system/purge", object{"Confirm": "system"}).ExpectProblem(409, "Realm.StillActive")
		system.Admin.Delete(one).Expect(204)
		system.Admin.Post(one+"/purge", object{"Confirm": b.Slug}).ExpectProblem(400, "Realm.NotConfirmed")
		system.NewUser(servertest.Unique("viewer"), "global:read").Post(one+"/purge", object{"Confirm": a.Slug}).Expect(403)
		b.Admin.Post(one+"/purge", object{"Confirm": a.Slug}).Expect(404)

		inRealm := a.Context()
		page := system.Admin.Open("/admin/realms/" + a.Slug)
		purge := func(typed string) *servertest.Response {
			form := page.Find("form[action$='/purge']")
			return system.Admin.Post(form.AttrOr("action", ""), url.Values{"confirm": {typed}, templates.CSRFField: {system.Admin.CSRF}}).Follow()
		}
		require.Contains(t, purge("").Expect(400).Text(), "can't be undone")
		require.Contains(t, purge(a.Slug).Expect(200).Text(), "is purged")
		system.Admin.Get(one).Expect(404)
		require.Error(t, tenancy.DB(inRealm).Exec("SELECT 1 FROM users").Error)
		purges := system.Events("realm.purge")
		require.Equal(t, tenancy.Current(inRealm).ID, purges[len(purges)-1].TargetID)
		b.Admin.Get("/api/account/me").Expect(200)
		system.Admin.Post("/api/admin/realms", newRealm(a.Slug)).Expect(201)
	})
}

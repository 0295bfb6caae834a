package backups_test

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
	"realmgate/rbac"
	"realmgate/realms/backups"
	"realmgate/realms/login/logintest"
)

func withSchedule(t *testing.T, dialect dbpool.Dialect) (system *servertest.Realm, dir string) {
	dir = t.TempDir()
	return servertest.New(t, dialect, "BACKUP_URL="+dir, "BACKUP_EVERY="+period.String()).System(t), dir
}

func TestControlPlane(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		system, dir := withSchedule(t, dialect)
		for name, run := range map[string]func(*testing.T, *servertest.Realm, *servertest.Realm, string){
			"restore": testRestore, "refusals": testRefusals, "too old": testTooOld, "purge": testPurge,
		} {
			t.Run(name, func(t *testing.T) { run(t, system.System(t), system.NewRealm(t), dir) })
		}
		t.Run("the system realm", func(t *testing.T) {
			system := system.System(t)
			name := system.Admin.Post("/api/admin/realms/system/backups", nil).Expect(200).String("Name")
			late := system.NewUser("late")
			page := system.Admin.Open("/admin/realms/system/backups/" + name).Expect(200)
			assert.Contains(t, page.Submit("Restore in place", url.Values{"Confirm": {"system"}}).Expect(200).Text(), "The realm is restored")
			late.Get("/api/account/me").Expect(401)
			assert.Equal(t, true, system.Admin.Get("/api/admin/audit/verify").Expect(200).Value("Intact"))
		})
	})
}

func testRestore(t *testing.T, system, r *servertest.Realm, _ string) {
	api, sam := "/api/admin/realms/"+r.Slug+"/backups", r.AddUser("sam")
	kim := r.AddUser("kim")
	name := system.Admin.Post(api, nil).Expect(200).String("Name")
	assert.Equal(t, name, system.Admin.Post(api, nil).Expect(200).String("Name"))
	assert.Equal(t, name, system.Admin.Get(api).Expect(200).String("Items.0.Name"))
	r.Admin.Patch("/api/admin/users/"+sam.ID, object{"IsActive": false}).Expect(200)
	late := r.NewUser("late")

	trial := system.Admin.Post(api+"/"+name+"/restore", object{"DryRun": true}).Expect(200)
	assert.Equal(t, "disabled-users sam", trial.String("Revived.0.Kind")+" "+trial.String("Revived.0.Examples.0"))
	late.Get("/api/account/me").Expect(200)

	realmPage := system.Admin.Open("/admin/realms/" + r.Slug).Expect(200)
	page := system.Admin.Open(realmPage.Find("a:contains('Restore…')").AttrOr("href", "")).Expect(200)
	assert.Contains(t, page.Text(), "Users who were disabled")
	assert.Contains(t, page.Submit("Restore in place", url.Values{"Confirm": {"other"}}).Expect(400).Text(), "Confirm it by giving the slug")
	r.Admin.Patch("/api/admin/users/"+kim.ID, object{"IsActive": false}).Expect(200)
	again := page.Submit("Restore in place", url.Values{"Confirm": {r.Slug}}).Expect(409)
	assert.Contains(t, again.Find(".conflict").Text(), "Users who were disabled (2): kim, sam")
	late.Get("/api/account/me").Expect(200)
	assert.Contains(t, again.Submit("Restore in place", nil).Expect(200).Text(), "The realm is restored")
	late.Get("/api/account/me").Expect(401)
	logintest.Try(r.Anonymous(), "sam", servertest.Password).Expect(401)
	r.Admin.Get("/api/account/me").Expect(200)
	assert.Equal(t, "operator", r.Events("realm.restore")[0].ActorType)
	assert.NotContains(t, r.Admin.Get("/api/admin/audit").Expect(200).Body, system.Admin.Name)

	page = system.Admin.Open(page.URL.Path).Expect(200)
	page.Submit("Restore in place", url.Values{"Confirm": {r.Slug}, "Revocations": {"revoke"}}).Expect(200)
	r.Admin.Get("/api/account/me").Expect(401)

	slug := servertest.Unique("copy")
	assert.Contains(t, page.Submit("Make a copy", url.Values{"Slug": {slug}}).Expect(200).Text(), "This is the copy")
	system.Realm(t, slug).Anonymous().SignIn("sam", servertest.Password)
}

func testRefusals(t *testing.T, system, r *servertest.Realm, _ string) {
	api, other := "/api/admin/realms/"+r.Slug+"/backups", system.NewRealm(t)
	stored := system.Admin.Post(api, nil).Expect(200)
	one, confirmed := api+"/"+stored.String("Name"), object{"Confirm": r.Slug}

	system.Admin.Post(one+"/restore", object{}).ExpectProblem(400, "Realm.NotConfirmed")
	system.Admin.Post(one+"/copy", object{"Slug": " " + r.Slug}).ExpectProblem(409, "Realm.SlugTaken")
	system.Admin.Post(one+"/copy", object{"Slug": other.Slug}).ExpectProblem(409, "Realm.SlugTaken")
	system.Admin.Post(one+"/copy", object{"Slug": ""}).Expect(400)
	system.Admin.Post(strings.Replace(one, r.Slug, other.Slug, 1)+"/restore", object{"Confirm": other.Slug}).
		ExpectProblem(404, "Backup.NotFound")
	r.Admin.Get(api).Expect(404)
	r.Admin.Post(one+"/restore", confirmed).Expect(404)

	role := servertest.Unique("viewer")
	system.Admin.Post("/api/admin/roles", object{"Name": role, "Permissions": []rbac.Permission{rbac.RealmRead}}).Expect(201)
	viewer := system.NewUser(role, role)
	viewer.Get(api).Expect(200)
	viewer.Post(api, nil).Expect(403)
	viewer.Post(one+"/restore", object{"DryRun": true}).Expect(403)
	viewer.Open(strings.TrimPrefix(one, "/api")).Expect(403)

	system.Advance(rbac.RecentSignIn + time.Minute)
	system.Admin.Post(one+"/restore", confirmed).ExpectProblem(403, "Auth.StepUpRequired")
	system.Admin.Post(one+"/copy", object{"Slug": "fresh"}).ExpectProblem(403, "Auth.StepUpRequired")
	system.Admin.SignIn(system.Admin.Name, servertest.Password)

	foreign := system.Admin.Post("/api/admin/realms/"+other.Slug+"/backups", nil).Expect(200).String("Address")
	require.NoError(t, os.Rename(foreign, stored.String("Address")))
	system.Admin.Post(one+"/restore", confirmed).ExpectProblem(409, "Archive.OtherRealm")
	require.NoError(t, os.Truncate(stored.String("Address"), 100))
	assert.Contains(t, system.Admin.Open(strings.TrimPrefix(one, "/api")).Expect(200).Text(), "The archive is damaged")
	assert.Empty(t, append(r.Events("realm.restore"), other.Events("realm.restore")...))

	folder := filepath.Dir(stored.String("Address"))
	require.NoError(t, os.RemoveAll(folder))
	require.NoError(t, os.WriteFile(folder, nil, 0o600))
	system.Admin.Post(api, nil).ExpectProblem(503, "Backup.StoreFailed")
	assert.Contains(t, system.Admin.Open("/admin/realms/"+r.Slug).Expect(200).Text(), "The stored backups can't be listed")
	require.NoError(t, os.Remove(folder))
	system.Admin.Post(api, nil).Expect(200)
}

func testTooOld(t *testing.T, system, r *servertest.Realm, _ string) {
	gauges := func() map[string]float64 {
		registry, values := prometheus.NewRegistry(), map[string]float64{}
		registry.MustRegister(prometheus.CollectorFunc(system.Backups.Collect))
		families, err := registry.Gather()
		require.NoError(t, err)
		for _, family := range families {
			values[family.GetName()] = family.GetMetric()[0].GetGauge().GetValue()
		}
		return values
	}
	system.Admin.Post("/api/admin/realms/"+r.Slug+"/backups", nil).Expect(200)
	assert.Equal(t, map[string]float64{
		"realmgate_backups_too_old": 0, "realmgate_backups_failing": 0, "realmgate_oldest_backup_age_seconds": 0,
	}, gauges())
	assert.Contains(t, system.Admin.Open("/admin/realms?q="+r.Slug).Text(), "Current")

	setTime(t, r, "checked_at", 3*period)
	assert.EqualValues(t, 1, gauges()["realmgate_backups_too_old"])
	assert.InDelta(t, (3 * period).Seconds(), gauges()["realmgate_oldest_backup_age_seconds"], 600)
	assert.Equal(t, true, system.Admin.Get("/api/admin/realms?q="+r.Slug).Value("Items.0.LastBackup.IsTooOld"))
	assert.Contains(t, system.Admin.Open("/admin/realms?q="+r.Slug).Text(), "Too old")
}

func testPurge(t *testing.T, system, kept *servertest.Realm, dir string) {
	deleted := system.NewRealm(t)
	for _, r := range []*servertest.Realm{kept, deleted} {
		system.Admin.Post("/api/admin/realms/"+r.Slug+"/backups", nil).Expect(200)
		system.Admin.Post("/api/admin/realms/"+r.Slug+"/purge", object{"Confirm": r.Slug, "DeleteBackups": true}).Expect(409)
		system.Admin.Post("/api/admin/realms/"+r.Slug+"/purge-replaced", object{"Confirm": r.Slug, "DeleteBackups": true}).Expect(400)
		system.Admin.Delete("/api/admin/realms/" + r.Slug).Expect(204)
	}
	late := filesIn(t, dir, deleted.Slug+"_*/*")
	require.Len(t, late, 1)
	system.Admin.Open("/admin/realms/"+deleted.Slug).Submit("Purge, delete backups", url.Values{"confirm": {deleted.Slug}}).Expect(200)
	assert.Empty(t, filesIn(t, dir, deleted.Slug+"_*"))

	// A backup that was under way arrives after the purge.
	require.NoError(t, os.Mkdir(filepath.Dir(late[0]), 0o700))
	require.NoError(t, os.WriteFile(late[0], nil, 0o600))
	require.NoError(t, system.Store.Registry(t.Context()).Exec("UPDATE backup_purges SET due_at = ?", time.Now()).Error)
	require.NoError(t, system.Backups.Round(t.Context()))
	assert.Empty(t, filesIn(t, dir, deleted.Slug+"_*"))

	system.Admin.Post("/api/admin/realms/"+kept.Slug+"/purge", object{"Confirm": kept.Slug}).Expect(204)
	require.Len(t, filesIn(t, dir, kept.Slug+"_*/*.archive"), 1)
	results, err := system.Backups.RestoreAll(system.Context(), backups.Run{Address: dir}, backups.RestoreChoices{})
	require.NoError(t, err)
	assert.Contains(t, bySlug(results)[kept.Slug].Detail, "It was purged")
	system.Admin.Get("/api/admin/realms/" + kept.Slug).Expect(404)

	system.Admin.Post("/api/admin/realms", object{
		"Slug": kept.Slug, "DisplayName": "Heir", "InitialAdmin": object{"UserName": "sam", "Email": "sam@example.com"},
	}).Expect(201)
	assert.Equal(t, "0", system.Admin.Get("/api/admin/realms/"+kept.Slug+"/backups").Expect(200).String("TotalCount"))
}

func TestWithoutAStore(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system, api := r.System(t), "/api/admin/realms/"+r.Slug
		system.Admin.Post(api+"/backups", nil).ExpectProblem(409, "Backup.Off")
		assert.Nil(t, system.Admin.Get(api).Expect(200).Value("LastBackup"))
		system.Admin.Delete(api).Expect(204)
		system.Admin.Post(api+"/purge", object{"Confirm": r.Slug, "DeleteBackups": true}).ExpectProblem(409, "Backup.Off")
		assert.Contains(t, system.Admin.Open("/admin/realms/"+r.Slug).Expect(200).Text(), "Set REALMGATE_BACKUP_URL")
	})
}

func TestRestoringInABrowser(t *testing.T) {
	tab := browser.New(t)
	system, _ := withSchedule(t, dbpool.SQLite)
	r := system.NewRealm(t)
	sam := r.NewUser("sam")
	tab.Open(system.Issuer + "/admin/realms/" + r.Slug)
	tab.Fill("username", system.Admin.Name)
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.Click("Back up now")
	tab.WaitText("The realm is backed up")
	r.Admin.Patch("/api/admin/users/"+sam.ID, object{"IsActive": false}).Expect(200)
	system.Admin.Delete("/api/admin/realms/" + r.Slug).Expect(204)

	tab.Click("Restore…")
	tab.WaitText("Users who were disabled")
	tab.Inspect("backup")
	tab.Fill("Confirm", r.Slug)
	tab.Click("Restore in place")
	tab.WaitText("The realm is restored")
	tab.Inspect("realm-backups")
	tab.Open(system.Issuer + "/admin/realms")
	tab.Inspect("realms-backups")
	require.Empty(t, tab.Problems())
}

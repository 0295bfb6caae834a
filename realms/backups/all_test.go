package backups_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/realms/backups"
	"realmgate/tenancy"
)

func bySlug(results []backups.Result) map[string]backups.Result {
	found := map[string]backups.Result{}
	for _, result := range results {
		found[result.Slug] = result
	}
	return found
}

func outcomes(results []backups.Result, slugs ...string) (all []backups.Outcome) {
	for _, slug := range slugs {
		all = append(all, bySlug(results)[slug].Outcome)
	}
	return all
}

func TestEveryRealmGoesToANewSite(t *testing.T) {
	const done, same, left, failed = backups.Done, backups.UpToDate, backups.Left, backups.Failed
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		old := servertest.New(t, dbpool.SQLite).System(t)
		a, b := old.NewRealm(t), old.NewRealm(t)
		run := backups.Run{Address: t.TempDir(), Passphrase: "a long enough passphrase", Parallel: 4}
		expect := func(results []backups.Result, err error, want ...backups.Outcome) map[string]backups.Result {
			t.Helper()
			require.NoError(t, err)
			require.Equal(t, want, outcomes(results, tenancy.SystemSlug, a.Slug, b.Slug), "%+v", results)
			return bySlug(results)
		}
		backUp := func(want ...backups.Outcome) map[string]backups.Result {
			t.Helper()
			results, err := old.Backups.BackUpAll(old.Context(), run, 0)
			return expect(results, err, want...)
		}
		require.NoError(t, tenancy.DB(a.Context()).Exec("CREATE TABLE odd (u UUID)").Error)
		assert.Contains(t, backUp(done, failed, done)[a.Slug].Detail, "can't be copied")
		require.NoError(t, tenancy.DB(a.Context()).Exec("DROP TABLE odd").Error)
		before := backUp(done, done, same)[b.Slug].Archive
		backUp(same, same, same)
		run.Passphrase = "another long passphrase"
		b.AddUser("sam")
		newest := backUp(done, done, done)[b.Slug].Archive

		site := servertest.New(t, dialect, "DB_MAX_CONNS=3")
		restore := func(choices backups.RestoreChoices, want ...backups.Outcome) map[string]backups.Result {
			t.Helper()
			results, err := site.Backups.RestoreAll(operator(t, site), run, choices)
			return expect(results, err, want...)
		}
		// The new site's own schedule has been there first.
		_, err := site.Backups.BackUpAll(operator(t, site), run, 0)
		require.NoError(t, err)
		whole, err := os.ReadFile(newest)
		require.NoError(t, err)
		require.NoError(t, os.Truncate(newest, 1000))
		assert.Contains(t, restore(backups.RestoreChoices{}, done, done, failed)[b.Slug].Detail, before)
		require.NoError(t, os.WriteFile(newest, whole, 0o600))
		restore(backups.RestoreChoices{}, left, same, done)

		site.Realm(t, tenancy.SystemSlug).Anonymous().SignIn(old.Admin.Name, servertest.Password)
		site.Realm(t, b.Slug).Anonymous().SignIn("sam", servertest.Password)
		a.Admin.Via(site.Address).Get("/api/account/me").Expect(200)

		restore(backups.RestoreChoices{Replace: true}, done, done, done)

		// Later archives turn a realm back only when that is asked for.
		run.Address = t.TempDir()
		a.AddUser("late")
		backUp(done, done, done)
		restore(backups.RestoreChoices{}, left, left, left)
		restore(backups.RestoreChoices{Replace: true}, done, done, done)
		site.Realm(t, a.Slug).Anonymous().SignIn("late", servertest.Password)
	})
}

func TestRestoreAllTakesSingleArchivesAndMendsLostDatabases(t *testing.T) {
	system := servertest.New(t, dbpool.SQLite).System(t)
	lost, sound, dir := system.NewRealm(t), system.NewRealm(t), t.TempDir()
	_, err := system.Backups.RestoreAll(system.Context(), backups.Run{Address: dir}, backups.RestoreChoices{})
	require.ErrorContains(t, err, "There are no archives")
	for _, r := range []*servertest.Realm{lost, sound} {
		file, err := os.Create(filepath.Join(dir, r.Slug+".archive"))
		require.NoError(t, err)
		_, err = system.Archives.Backup(system.Context(), r.Slug, file, "")
		require.NoError(t, err)
		require.NoError(t, file.Close())
	}
	require.NoError(t, os.WriteFile(filepath.Join(dir, "junk.archive"), []byte("junk"), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "notes.txt"), []byte("notes"), 0o600))
	for _, file := range filesIn(t, system.Server.Deployment.DataDir, "realms/"+tenancy.Current(lost.Context()).DatabaseName+".db*") {
		require.NoError(t, os.Remove(file))
	}

	results, err := system.Backups.RestoreAll(system.Context(), backups.Run{Address: dir}, backups.RestoreChoices{})
	require.NoError(t, err)
	require.Len(t, results, 3)
	assert.Equal(t, []backups.Outcome{backups.Done, backups.Left, backups.Failed}, outcomes(results, lost.Slug, sound.Slug, "junk.archive"))
	lost.Admin.Get("/api/account/me").Expect(200)
}

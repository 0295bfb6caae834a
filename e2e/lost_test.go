package e2e

import (
	"encoding/json"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
)

const lostMasterKey = "MASTER_KEY=q83vEjRWeJCrze8SNFZ4kKvN7xI0VniQq83vEjRWeJA="

// followRecipe runs the commands under a heading of the manual's page, and returns their output.
func followRecipe(t *testing.T, d *nodetest.Deployment, heading string, variables ...string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "operator", "lost.md"))
	require.NoError(t, err)
	recipe := regexp.MustCompile("(?s)\n## " + heading + "\n.*?```sh\n(.*?)```").FindSubmatch(page)
	require.NotNil(t, recipe, heading)
	shell := exec.Command("sh", "-ec", string(recipe[1]))
	shell.Env = slices.Concat(d.Command().Env, variables, []string{"PATH=" + filepath.Dir(nodetest.Binary(t))})
	output, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}

func loseRegistry(t testing.TB, d *nodetest.Deployment) {
	if d.Dialect == dbpool.Postgres {
		askSQL(t, d.Setting("DATABASE_URL"), "DROP SCHEMA public CASCADE")
		return
	}
	files, err := filepath.Glob(filepath.Join(d.Dir, "registry.db*"))
	require.NoError(t, err)
	for _, file := range files {
		require.NoError(t, os.Remove(file))
	}
}

func TestTheRecipesForALoss(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		store := t.TempDir()
		d.Settings = append(d.Settings, lostMasterKey)
		var second *testenv.Postgres
		if d.Dialect == dbpool.Postgres {
			second = testenv.NewPostgres(t)
			d.Settings = append(d.Settings, "DATABASE_SERVERS=second="+second.URL(t))
		}
		node := d.Start()
		operator := node.Operator()
		acme := node.NewRealm(operator, "acme")
		liftAPILimit(acme.Admin)
		app := nodeApp(t, acme, "shop")
		tokens := app(node).SignIn(acme.Admin)
		sam := "/api/admin/users/" + acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "sam"}).Expect(201).String("Id")
		d.Run("realm", "backup", "--all", "--out", store)
		archives, err := filepath.Glob(filepath.Join(store, "acme_*", "*.archive"))
		require.NoError(t, err)
		withStore := "REALMGATE_BACKUP_URL=" + store
		requireWhole := func(d *nodetest.Deployment, node *nodetest.Node, firstname string) {
			t.Helper()
			awaitStatus(t, acme.Admin.Via(node.Address), sam, 200)
			require.Equal(t, firstname, acme.Admin.Via(node.Address).Get(sam).String("Firstname"))
			app(node).Userinfo(tokens.Access).Expect(200)
			operator.Via(node.Address).Get("/api/admin/realms/acme").Expect(200)
			d.Run("audit", "verify", "--realm", "acme")
		}

		acme.Admin.Patch(sam, servertest.JSON{"Firstname": "A mistake"}).Expect(200)
		followRecipe(t, d, "One realm's data", "ARCHIVE="+archives[0])
		requireWhole(d, node, "")

		acme.Admin.Patch(sam, servertest.JSON{"Firstname": "In no backup"}).Expect(200)
		require.Zero(t, node.Stop())
		loseRegistry(t, d)
		requireCommandFails(t, d, "run `realmgate recover adopt`", "serve")
		require.Contains(t, d.Try("", "doctor").Stdout, "realmgate recover adopt")
		require.Contains(t, followRecipe(t, d, "The registry"), "2 realms added")
		node.Restart()
		requireWhole(d, node, "In no backup")
		require.Len(t, operator.Get("/api/admin/realms/acme").Value("Database.Replaced"), 1)
		require.EqualValues(t, 1, operator.Get("/api/admin/audit?action=registry.adopt").Value("TotalCount"))

		if second != nil {
			second.Stop()
			node.Stop()
			d.Settings = append(d.Settings, "DATABASE_SERVERS=")
			node.Restart()
			followRecipe(t, d, "A database server", withStore)
			requireWhole(d, node, "")
		}

		node.Kill()
		site := nodetest.New(t, d.Dialect, lostMasterKey, "PUBLIC_PORT="+d.Setting("PUBLIC_PORT"))
		followRecipe(t, site, "The whole site", withStore)
		node = site.Start()
		requireWhole(site, node, "")
		app(node).Refresh(tokens.Refresh).Expect(200)
	})
}

func TestDoctorSaysWhatToDo(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		d.Settings = append(d.Settings, lostMasterKey)
		// examine returns the faults by their check.
		examine := func(settings ...string) map[string]string {
			t.Helper()
			changed := *d
			changed.Settings = slices.Concat(d.Settings, settings)
			var report struct {
				Findings []struct{ Check, Status, Detail, Fix string }
			}
			result := changed.Try("", "doctor", "--json")
			require.NoError(t, json.Unmarshal([]byte(result.Stdout), &report), result.Stderr)
			faults := map[string]string{}
			for _, f := range report.Findings {
				require.Equal(t, f.Status == "ok", f.Fix == "", f)
				if f.Status == "fault" {
					faults[f.Check] += f.Detail + " " + f.Fix
				}
			}
			require.Equal(t, len(faults) > 0, result.Code != 0)
			return faults
		}
		for range 2 { // the first run made none
			require.Contains(t, examine()["registry"], "There is none")
		}
		node := d.Start()
		node.NewRealm(node.Operator(), "acme")
		require.Empty(t, examine("BACKUP_URL="+t.TempDir()))

		require.Contains(t, examine("DB_MAX_CONNS=many")["settings"], "DB_MAX_CONNS")
		require.Contains(t, examine("MASTER_KEY=" + strings.Repeat("A", 43))["master key"], "REALMGATE_MASTER_KEY")
		d.Mail.Close()
		faults := examine("BACKUP_URL="+filepath.Join(nodetest.Binary(t), "not-a-folder"), "BACKUP_EVERY=1s", "DB_MAX_CONNS=5000")
		require.Contains(t, faults["mail"], "REALMGATE_SMTP_URL")
		require.Contains(t, faults["backups"], "REALMGATE_BACKUP_URL")
		if d.Dialect == dbpool.Postgres {
			require.Contains(t, faults["connections"], "max_connections")
			missing := changeURL(t, d.Setting("DATABASE_URL"), func(u *url.URL) { u.Path += "_missing" })
			require.Contains(t, examine("DATABASE_SERVERS=second=" + missing)["server second"], "does not answer")
		}

		product := openBeside(t, d)
		require.NoError(t, product.Store.Registry(t.Context()).Exec("UPDATE realms SET generation = 1 WHERE slug = 'acme'").Error)
		require.NoError(t, product.Store.Registry(t.Context()).Exec("UPDATE registry SET revision = revision + 3600000000").Error)
		faults = examine()
		require.Regexp(t, "acme.*realmgate recover adopt", faults["registry"])
		require.Contains(t, faults["clock"], "NTP")
	})
}

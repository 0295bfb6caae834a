// Package releases holds what each release stored, under testdata, and tests
// that today's code still opens all of it. CONTRIBUTING.md says how to add a release.
package releases

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/tourtest"
	"realmgate/internal/dbpool"
	"realmgate/internal/tables"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/ldaptest"
	"realmgate/realms/archive"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/tenancy"
)

// These hold for the fixtures of every release.
const (
	slug         = tourtest.Slug
	masterKey    = "dGhlIGtleSBvZiB0aGUgcmVsZWFzZSBmaXh0dXJlcy4="
	passphrase   = "the passphrase of the fixtures"
	smtpPassword = "the password of the mail server"
	// smtpRefreshToken makes smtpPassword an OAuth client's secret, in the releases after 1.0.
	smtpRefreshToken = "the refresh token of the mailbox"

	archiveFile   = "acme.archive"
	manifestFile  = "acme.yaml"
	checksumsFile = "migrations.sha256"
	// archived is the engine whose realm the archive and the manifest are of.
	archived = dbpool.SQLite
)

// madeAt is the realm's time whenever a fixture is made or opened. It is long
// past, so that anything which goes by the real date fails at once and not years later.
var madeAt = time.Date(2020, 2, 29, 12, 0, 0, 123456000, time.UTC)

// facts is what was true of a realm when it was stored.
type facts struct {
	Keepsakes tourtest.Keepsakes
	// Rows counts the rows of each table.
	Rows map[string]int
	// Answers holds what the admin read, by path.
	Answers map[string]json.RawMessage
	// Fleet holds what the operator read. It is nil for version 1.0.
	Fleet map[string]json.RawMessage
}

func TestMain(m *testing.M) { testenv.Main(m) }

// eachRelease runs fn with the folder of each release.
func eachRelease(t *testing.T, fn func(t *testing.T, dir string)) {
	dirs, err := filepath.Glob(filepath.Join("testdata", "v*"))
	require.NoError(t, err)
	require.NotEmpty(t, dirs)
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) { fn(t, dir) })
	}
}

func eachReleaseAndEngine(t *testing.T, fn func(t *testing.T, dir string, dialect dbpool.Dialect)) {
	eachRelease(t, func(t *testing.T, dir string) {
		testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) { fn(t, dir, dialect) })
	})
}

func read(t *testing.T, dir, name string) string {
	content, err := os.ReadFile(filepath.Join(dir, name))
	require.NoError(t, err)
	return string(content)
}

func readFacts(t *testing.T, dir string, dialect dbpool.Dialect) (f facts) {
	require.NoError(t, json.Unmarshal([]byte(read(t, dir, string(dialect)+".json")), &f))
	return f
}

func TestReleasedMigrationsNeverChange(t *testing.T) {
	current := migrationChecksums(t)
	eachRelease(t, func(t *testing.T, dir string) {
		released := strings.Split(strings.TrimSpace(read(t, dir, checksumsFile)), "\n")
		last := map[string]string{} // by schema
		step := func(line string) (schema, number string) {
			schema, name := path.Split(strings.Fields(line)[1])
			return schema, name[:4]
		}
		for _, line := range released {
			assert.True(t, slices.Contains(current, line), "%s was changed or removed; add a new migration instead", strings.Fields(line)[1])
			schema, number := step(line)
			last[schema] = number
		}
		for _, line := range current {
			if schema, number := step(line); number <= last[schema] {
				assert.True(t, slices.Contains(released, line), "%s would never run on a database of this release", strings.Fields(line)[1])
			}
		}
	})
}

func TestStoredDeploymentsOpenWhole(t *testing.T) {
	eachReleaseAndEngine(t, func(t *testing.T, dir string, dialect dbpool.Dialect) {
		p := newPlace(t, dialect)
		p.unpack(t, filepath.Join(dir, string(dialect)+".zip"))
		n := start(t, p, "MASTER_KEY="+masterKey)
		f := readFacts(t, dir, dialect)
		n.expectFleet(f)
		n.expectWhole(f)
	})
}

func TestArchivesOpenWhole(t *testing.T) {
	eachReleaseAndEngine(t, func(t *testing.T, dir string, dialect dbpool.Dialect) {
		// An archive has two locks, and each engine tries one.
		settings, options := []string{"MASTER_KEY=" + masterKey}, archive.Options{}
		if dialect != archived {
			settings, options.Passphrase = nil, passphrase
		}
		n := start(t, newPlace(t, dialect), settings...)
		_, err := n.Archives.Restore(n.Realm(t, tenancy.SystemSlug).Context(), strings.NewReader(read(t, dir, archiveFile)), options)
		require.NoError(t, err)
		f := readFacts(t, dir, archived)
		f.Rows["audit_events"]++ // the restore
		n.expectWhole(f)
	})
}

func TestManifestsStillApply(t *testing.T) {
	eachReleaseAndEngine(t, func(t *testing.T, dir string, dialect dbpool.Dialect) {
		n, manifest := start(t, newPlace(t, dialect)), read(t, dir, manifestFile)
		admin := n.NewRealm(t).Admin
		admin.Post("/api/admin/import/manifest", manifest).Expect(http.StatusOK)
		// An export may gain fields. Each line of the old one must be there, in the same order.
		exported := strings.Split(admin.Get("/api/admin/export/manifest").Expect(http.StatusOK).Body, "\n")
		for _, line := range strings.Split(manifest, "\n") {
			if !strings.HasPrefix(line, "#") && line != "Slug: "+slug {
				i := slices.Index(exported, line)
				require.GreaterOrEqual(t, i, 0, "the realm that the manifest made lacks %q", line)
				exported = exported[i+1:]
			}
		}
	})
}

// TestExpiredRowsAreSweptFromEveryTable relies on the fixtures having a row in each.
func TestExpiredRowsAreSweptFromEveryTable(t *testing.T) {
	eachReleaseAndEngine(t, func(t *testing.T, dir string, dialect dbpool.Dialect) {
		p := newPlace(t, dialect)
		p.unpack(t, filepath.Join(dir, string(dialect)+".zip"))
		n := start(t, p, "MASTER_KEY="+masterKey)
		n.redirectCalls(n.Admin(readFacts(t, dir, dialect).Keepsakes))
		n.later.Store(int64(2 * 365 * 24 * time.Hour))
		n.Realm(t, slug).RunJobs()
		var shapes []tables.Table
		require.NoError(t, n.Store.Snapshot(t.Context(), tenancy.Current(n.Operator()), func(from tenancy.Snapshot) error {
			shapes = from.Tables
			return nil
		}))
		checked := 0
		for _, table := range shapes {
			if slices.Contains(table.Columns, tables.Column{Name: "expires_at", Kind: tables.Time}) {
				var left int64
				require.NoError(t, tenancy.DB(n.Operator()).Table(table.Name).Where("expires_at < ?", n.Now()).Count(&left).Error)
				assert.Zero(t, left, "expired rows of %s", table.Name)
				checked++
			}
		}
		require.Positive(t, checked)
	})
}

// redirectCalls turns the realm away from the servers that it knew when it was stored.
func (n *node) redirectCalls(admin *servertest.Client) {
	admin.Patch("/api/admin/settings", servertest.JSON{"Smtp": servertest.JSON{"Host": ""}}).Expect(http.StatusOK)
	admin.Patch("/api/admin/clients/wiki", servertest.JSON{"BackchannelLogoutUri": n.Receiver}).Expect(http.StatusOK)
}

// expectWhole checks that the realm has its rows, shows what it showed, and takes every credential.
func (n *node) expectWhole(f facts) {
	t, realm, admin := n.T, n.Realm(n.T, slug), n.Admin(f.Keepsakes)
	require.Subset(t, n.rows(), f.Rows)
	expectAnswers(t, admin, f.Answers)
	n.expectProvided(f)

	// The provider and the mail server are long gone, so their secrets are only read.
	same, err := n.Federation.UsesSecret(realm.Context(), "partner", upstreamtest.ClientSecret)
	require.NoError(t, err)
	require.True(t, same, "the provider's secret")
	smtp, _, err := n.Settings.MailServer(realm.Context())
	require.NoError(t, err)
	require.Equal(t, smtpPassword, smtp.Password)
	if f.Fleet != nil {
		require.Equal(t, smtpRefreshToken, smtp.OAuth.RefreshToken)
		same, err = n.Federation.UsesSecret(realm.Context(), "staff", ldaptest.BindPassword)
		require.NoError(t, err)
		require.True(t, same, "the directory's password")
	}
	n.redirectCalls(admin)

	n.Resume(f.Keepsakes)
	realm.RunJobs()
	require.EqualValues(t, 1, n.updates.Load(), "a webhook call")
	require.EqualValues(t, 1, n.notices.Load(), "a logout notice")
}

func expectAnswers(t *testing.T, reader *servertest.Client, answers map[string]json.RawMessage) {
	for path, stored := range answers {
		var then, now any
		require.NoError(t, json.Unmarshal(stored, &then))
		reader.Get(path).Expect(http.StatusOK).Decode(&now)
		assert.Empty(t, losses(path, then, now))
	}
}

// losses names what a decoded JSON value no longer has. It may have gained fields and elements.
func losses(at string, then, now any) (lost []string) {
	switch then := then.(type) {
	case map[string]any:
		fields, _ := now.(map[string]any)
		for name, value := range then {
			lost = append(lost, losses(at+"."+name, value, fields[name])...)
		}
	case []any:
		elements, _ := now.([]any)
		for i, value := range then {
			if !slices.ContainsFunc(elements, func(element any) bool { return losses("", value, element) == nil }) {
				lost = append(lost, fmt.Sprintf("%s.%d was %v, and is not in %v", at, i, value, now))
			}
		}
	default:
		if then != now {
			lost = append(lost, fmt.Sprintf("%s was %v, and is %v", at, then, now))
		}
	}
	return lost
}

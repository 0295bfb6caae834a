package releases

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/realms"
	"realmgate/tenancy"
)

var release = flag.String("release", "", "make the fixtures of this version, such as v1.2.3")

// TestMakeFixtures comes first by its file's name, so the same run checks what it made.
func TestMakeFixtures(t *testing.T) {
	if *release == "" {
		t.Skip("only with -release")
	}
	require.Regexp(t, `^v\d+\.\d+\.\d+$`, *release)
	tagged, err := exec.Command("git", "tag", "--list", *release).Output()
	require.NoError(t, err)
	require.Empty(t, string(tagged), "the fixtures of a release that is tagged never change")

	files := fstest.MapFS{checksumsFile: {Data: []byte(strings.Join(migrationChecksums(t), "\n") + "\n")}}
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		p := newPlace(t, dialect)
		n := start(t, p, "MASTER_KEY="+masterKey)
		made := n.fill()
		encoded, err := json.Marshal(made)
		require.NoError(t, err)
		files[string(dialect)+".json"] = &fstest.MapFile{Data: append(encoded, '\n')}
		if dialect == archived {
			var archive bytes.Buffer
			_, err := n.Archives.Backup(n.Realm(t, tenancy.SystemSlug).Context(), slug, &archive, passphrase)
			require.NoError(t, err)
			files[archiveFile] = &fstest.MapFile{Data: archive.Bytes()}
			files[manifestFile] = &fstest.MapFile{Data: []byte(n.Admin(made.Keepsakes).Get("/api/admin/export/manifest").Expect(http.StatusOK).Body)}
		}
		n.stop()
		files[string(dialect)+".zip"] = &fstest.MapFile{Data: p.pack(t)}
	}
	dir := filepath.Join("testdata", *release)
	require.NoError(t, os.RemoveAll(dir))
	require.NoError(t, os.CopyFS(dir, files))
}

// fill makes the operator and the realm, and notes what a later release must find.
func (n *node) fill() facts {
	t, system := n.T, n.Realm(n.T, tenancy.SystemSlug)
	require.NoError(t, n.RBAC.MakeAdministrator(system.Context(), system.AddUser("operator").ID))
	_, err := n.Realms.CreateWith(system.Context(), realms.NewRealm{Slug: slug, DisplayName: "Acme"}, func(context.Context) error { return nil })
	require.NoError(t, err)
	realm := n.Realm(t, slug)
	admin := realm.AddUser("admin")
	require.NoError(t, n.RBAC.MakeAdministrator(realm.Context(), admin.ID))
	admin.SignIn("admin", servertest.Password)

	n.leaveSync(realm, admin.Client)
	f := facts{Keepsakes: n.Leave(admin.Client), Answers: map[string]json.RawMessage{}}
	admin.Patch("/api/admin/settings", servertest.JSON{"Smtp": servertest.JSON{
		"Host": "smtp.invalid", "Username": "mailer", "Password": smtpPassword, "FromAddress": "id@example.com",
		"OAuthTokenUrl": "http://localhost:1/token", "OAuthClientId": "mailer", "OAuthRefreshToken": smtpRefreshToken,
	}}).Expect(http.StatusOK)
	f.Fleet = n.leaveFleet()
	paths := []string{"/.well-known/jwks.json", "/auth/apps", "/api/account/me", "/api/account/consents", "/api/account/tokens"}
	for path := range strings.FieldsSeq(`users users/` + f.Keepsakes.SamID + `/factors roles groups sessions clients resources keys keys/schedule
		providers providers/partner/identities webhooks registration registration/tokens settings settings/limits settings/sign-in
		audit/retention audit/1 scim-tokens setup-links saml-apps support-access domains locks providers/staff/sync clients/wiki/problems`) {
		paths = append(paths, "/api/admin/"+path)
	}
	for _, path := range paths {
		f.Answers[path] = json.RawMessage(admin.Get(path).Expect(http.StatusOK).Body)
	}
	f.Rows = n.rows()
	for table, count := range f.Rows {
		// Only the system realm has rows in the first three, and those of the last leave at once.
		if !slices.Contains([]string{"purged_databases", "blueprint_versions", "fleet_webhooks", "fleet_events"}, table) {
			assert.Positive(t, count, "the tour leaves no row in the table %s", table)
		}
	}
	require.False(t, t.Failed())
	return f
}

// migrationChecksums has the lines that sha256sum would print in the migrations folder.
func migrationChecksums(t *testing.T) (lines []string) {
	folder := os.DirFS(filepath.Join("..", "..", "migrations"))
	names, err := fs.Glob(folder, "*/*.sql")
	require.NoError(t, err)
	for _, name := range names {
		content, err := fs.ReadFile(folder, name)
		require.NoError(t, err)
		lines = append(lines, fmt.Sprintf("%x  %s", sha256.Sum256(content), name))
	}
	return lines
}

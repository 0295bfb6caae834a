package imports_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/tenancy"
)

const usersPage = "/admin/import/users"

func TestMain(m *testing.M) { servertest.Main(m) }

func staged(t *testing.T, r *servertest.Realm) (sealed [][]byte) {
	require.NoError(t, tenancy.DB(r.Context()).Table(imports.UploadTable).Pluck("sealed", &sealed).Error)
	return sealed
}

func TestAPreviewIsConfirmedOnceAndOnlyByItsOwner(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		// The padding spreads the file over three chunks.
		list := "user\nfirst\n" + strings.Repeat(strings.Repeat(" ", 1000)+"\n", 2200) + "last\n"
		r.Admin.Upload(usersPage, nil, list).Expect(http.StatusForbidden)
		upload := func() *servertest.Response {
			return r.Admin.Upload(usersPage, url.Values{"csrf_token": {r.Admin.CSRF}}, list).Expect(http.StatusOK)
		}
		replaced, preview := upload(), upload()
		require.Contains(t, preview.Text(), "This is a preview")
		require.Len(t, staged(t, r), 3)
		require.NotContains(t, string(staged(t, r)[0]), "first")
		require.Contains(t, replaced.Submit("Confirm", nil).Expect(http.StatusBadRequest).Text(), "no longer valid")

		id := preview.Find("[name=Upload]").AttrOr("value", "")
		for _, other := range []*servertest.User{r.NewUser("manager", rbac.UserManager), r.NewRealm(t).Admin} {
			other.Post(usersPage+"/confirm", url.Values{"csrf_token": {other.CSRF}, "Upload": {id}}).Expect(http.StatusBadRequest)
		}
		require.NotContains(t, r.Admin.Get("/api/admin/export/users").Body, "first")

		require.Contains(t, preview.Submit("Confirm", nil).Expect(http.StatusOK).Text(), "The import is done")
		for _, name := range []string{"first", "last"} {
			_, err := r.Users.ByLogin(r.Context(), name)
			require.NoError(t, err)
		}
		require.Empty(t, staged(t, r))
		require.Contains(t, preview.Submit("Confirm", nil).Expect(http.StatusOK).Text(), "The import is done") // a repeat gets the first answer
		r.Admin.Post(usersPage+"/confirm", url.Values{"csrf_token": {r.Admin.CSRF}, "Upload": {id}}).Expect(http.StatusBadRequest)
	})
}

func TestAPreviewCarriesItsOptionsAndExpires(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		preview := func(content string) *servertest.Response {
			return r.Admin.Upload("/admin/import/manifest", url.Values{"csrf_token": {r.Admin.CSRF}, "Prune": {"true"}}, content).Expect(http.StatusOK)
		}
		preview("Roles: [{Name: old}]").Submit("Confirm", nil).Expect(http.StatusOK)
		preview("Roles: []").Submit("Confirm", nil).Expect(http.StatusOK)
		require.Len(t, r.Events("role.delete"), 1)

		late := preview("Roles: [{Name: late}]")
		r.Advance(2 * time.Hour)
		late.Submit("Confirm", nil).Expect(http.StatusBadRequest)
		r.RunJobs()
		require.Empty(t, staged(t, r))
	})
}

func TestAnOversizeUploadIsRefusedUnread(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	issuer, err := url.Parse(r.Issuer)
	require.NoError(t, err)
	for path, limit := range map[string]string{
		"/api/admin/import/users": "256 MB", usersPage: "256 MB", "/api/admin/import/keycloak/preview": "256 MB", "/api/admin/import/manifest": "4 MB",
	} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", r.Address)
		require.NoError(t, err)
		require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: %s\r\nCookie: %s\r\nX-CSRF-Token: %s\r\nContent-Length: %d\r\n\r\n",
			path, issuer.Host, r.Admin.Jar.Cookies(issuer)[0], r.Admin.CSRF, 257<<20)
		require.NoError(t, err)
		answer, err := io.ReadAll(conn)
		require.NoError(t, errors.Join(err, conn.Close()))
		require.Regexp(t, "(?s)^HTTP/1.1 413 .*larger than "+limit, string(answer), path)
	}
}

func TestEveryWizardShowsItsForm(t *testing.T) {
	operator := servertest.Shared(t, dbpool.SQLite).System(t).Admin
	for path, label := range map[string]string{
		usersPage: "User list", "/admin/import/manifest": "Manifest", "/admin/import/keycloak": "Export files",
		"/admin/realms/_import": "Manifest", "/admin/realms/_import/keycloak": "Export files",
	} {
		require.Contains(t, operator.Open(path).Expect(http.StatusOK).Find("form[enctype] label").First().Text(), label)
	}
}

func TestImportingInABrowser(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	tab := browser.New(t)
	open := func(r *servertest.Realm, path string) {
		tab.Open(r.Issuer + path)
		tab.Fill("username", r.Admin.Name)
		tab.Fill("password", servertest.Password)
		tab.Click("Sign in")
		tab.WaitURL(path)
	}
	choose := func(content, expected string) {
		path := filepath.Join(t.TempDir(), "staff.csv")
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		tab.Upload("Files", path)
		tab.Click("Preview")
		tab.WaitText(expected)
	}
	open(r, usersPage)
	choose("E-mail;Roles\nnot an address;\nsam@example.com;<b>chief</b>\n", `There is no role "<b>chief</b>"`)
	tab.Inspect("import-users-mistakes")
	choose("E-mail;Surname;Desk\nsam@example.com;Lee;7\n"+r.Admin.Email+";Kim;8\n", "This is a preview")
	tab.Inspect("import-users-preview")
	tab.Click("Confirm")
	tab.WaitText("The import is done")
	require.Len(t, r.Events("user.update"), 1)
	for _, page := range []string{"manifest", "keycloak"} {
		tab.Open(r.Issuer + "/admin/import/" + page)
		tab.Inspect("import-" + page)
	}

	open(r.System(t), "/admin/realms/_import/keycloak")
	slug := servertest.Unique("shop")
	tab.Fill("Slug", slug)
	tab.Fill("AdminEmail", "it@example.com")
	tab.Inspect("import-realm")
	choose(`{"realm":"shop","clients":[{"clientId":"web","secret":"**********","redirectUris":["https://shop.example.com/*"]},{"clientId":"wiki","protocol":"saml"}]}`, "has a wildcard")
	tab.Click("Confirm")
	tab.WaitText("New client secrets")
	tab.Inspect("import-realm-done")
	require.Len(t, r.Realm(t, slug).Events("client.create"), 1)
	require.Empty(t, tab.Problems())
}

func TestOnlyTheControlPlaneDescribesANewRealm(t *testing.T) {
	d := servertest.Shared(t, dbpool.SQLite)
	const schemas = "components.schemas"
	tenant := d.NewRealm(t).Anonymous().Get("/api/openapi.json")
	require.NotNil(t, tenant.Value(schemas+".ImportsReport"))
	for name := range tenant.Value(schemas).(map[string]any) {
		require.NotContains(t, name, "Realm")
	}
	system := d.Realm(t, tenancy.SystemSlug).Anonymous().Get("/api/openapi.json")
	require.NotNil(t, system.Value(schemas+".ImportsRealmReport.properties.InitialAdminInvite"))
}

package manifest_test

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/danielgtaylor/huma/v2"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/problem"
	"realmgate/internal/textfile"
	"realmgate/oauth/manifest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/imports"
)

const (
	applyPath  = "/api/admin/import/manifest"
	exportPath = "/api/admin/export/manifest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// example is the shipped manifest, with its secret in a form that can be uploaded.
func example(t *testing.T) string {
	content, err := os.ReadFile("../../configs/realm-manifest.yaml")
	require.NoError(t, err)
	return strings.Replace(string(content), "Env: BILLING_SECRET", "Value: billing-secret", 1)
}

func send(c *servertest.Client, path, content string) (report imports.RealmReport) {
	c.Post(path, content).Expect(http.StatusOK).Decode(&report)
	return report
}

func export(c *servertest.Client) string { return c.Get(exportPath).Expect(http.StatusOK).Body }

func requireMistakes(t *testing.T, answer *servertest.Response, status int, want map[string]string) {
	t.Helper()
	var document struct{ Errors []problem.Field }
	answer.ExpectProblem(status, imports.CodeRejected).Decode(&document)
	require.Len(t, document.Errors, len(want), answer.Body)
	for _, mistake := range document.Errors {
		require.Contains(t, want, mistake.Name, answer.Body)
		require.Contains(t, mistake.Detail, want[mistake.Name])
	}
}

func TestPreviewApplyAndRepeat(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		empty, events := export(r.Admin.Client), len(r.Events(""))
		content := strings.NewReplacer("admins", "nobody", "DisplayName: Acme", "DisplayName: Renamed").Replace(example(t))
		preview := send(r.Admin.Client, applyPath+"/preview", content)
		require.Equal(t, empty, export(r.Admin.Client))
		require.Len(t, r.Events(""), events)

		require.Equal(t, preview.Changes, send(r.Admin.Client, applyPath, content).Changes)
		require.Equal(t, 10, preview.Count())
		oauthtest.Known(t, r, "billing", "billing-secret").OwnToken().Expect(http.StatusOK)
		require.Equal(t, "approved", r.Admin.Get("/auth/apps").String("items.0.status"))

		exported, events := export(r.Admin.Client), len(r.Events(""))
		require.NotContains(t, exported, "billing-secret")
		require.NotContains(t, exported, "argon2")
		for _, again := range []string{content, exported, "Groups: [{Name: Finance, Roles: [invoices:editor, ACCOUNTANT]}]"} {
			require.Empty(t, send(r.Admin.Client, applyPath, again).Changes)
		}
		require.Len(t, r.Events(""), events+3, "only the applications themselves are recorded")

		changed := send(r.Admin.Client, applyPath, "clients:\n- client_id: billing\n  name: Billing\n  secret: {value: another}\n").Changes
		require.Equal(t, []string{"Name", "Secret"}, []string{changed[0].Fields[0].Field, changed[0].Fields[1].Field})
		require.Equal(t, strings.Replace(exported, "Billing job", "Billing", 1), export(r.Admin.Client))
		oauthtest.Known(t, r, "billing", "billing-secret").OwnToken().Expect(http.StatusUnauthorized)
	})
}

func TestMistakesHaveLineAndFieldAndChangeNothing(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		before := export(r.Admin.Client)
		requireMistakes(t, r.Admin.Post(applyPath, "Version: 2\nClients:\n  - Colour: red\n    IsActive: perhaps\n"), http.StatusBadRequest, map[string]string{
			"line 1, Version": "version 1", "line 3, Clients[0].Colour": "no such field", "line 4, Clients[0].IsActive": "true or false",
		})
		requireMistakes(t, r.Admin.Post(applyPath, `Settings: {Color: red}
Roles:
  - Name: fine
  - Name: FINE
  - Description: nameless
  - Name: global:mine
Groups:
  - {Name: a, Groups: [a]}
Clients:
  - ClientId: web
    RedirectUris:
      - https://app.example.com/cb
      - https://app.example.com/*
Apps:
  - {Slug: x, Name: X, Url: "https://10.0.0.1"}
`), http.StatusBadRequest, map[string]string{
			"line 1, Settings.Color": "hex digits", "line 4, Roles[1].Name": "already described on line 3", "line 5, Roles[2].Name": "needs this field",
			"line 6, Roles[3].Name": "built-in", "line 8, Groups[0].Groups": "no group", "line 13, Clients[0].RedirectUris[1]": "wildcards", "line 15, Apps[0].Url": "private",
		})
		r.Admin.Post(applyPath, "Roles: &a []\nGroups: *a\n").ExpectProblem(http.StatusBadRequest, "File.Alias")
		r.Admin.Post(applyPath, strings.Repeat("#", 4<<20+1)).ExpectProblem(http.StatusRequestEntityTooLarge, "File.TooLarge")
		require.Equal(t, before, export(r.Admin.Client))
	})
}

const withSecrets = `Settings:
  Smtp: {Host: smtp.example.com, Username: mailer, FromAddress: id@example.com, Password: {File: secret}}
Clients:
  - {ClientId: job, GrantTypes: [client_credentials], Secret: {Env: MANIFEST_TEST_SECRET}}
Providers:
  - {Slug: corp, Name: Corp, Issuer: "https://login.example.com", ClientId: us, Secret: {File: secret}}
`

func TestOnlyACommandReadsSecretsFromTheMachine(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "secret"), []byte("from-a-file\n"), 0o600))
	t.Setenv("MANIFEST_TEST_SECRET", "from-the-environment")
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		refused := map[string]string{"line 2, Settings.Smtp.Password": "can't refer", "line 4, Clients[0].Secret": "can't refer", "line 6, Providers[0].Secret": "can't refer"}
		requireMistakes(t, r.Admin.Post(applyPath, withSecrets), http.StatusBadRequest, refused)
		requireMistakes(t, r.System(t).Admin.Post("/api/admin/realms/"+servertest.Unique("new")+"/from-manifest", withSecrets), http.StatusBadRequest, refused)

		in := imports.Input{Files: []*textfile.File{textfile.FromBytes("", []byte(withSecrets))}}
		m, err := manifest.Read(in)
		require.NoError(t, err)
		for _, want := range []int{3, 0} {
			report, err := r.Manifests.Apply(r.Context(), m, in, manifest.Options{Local: &manifest.Local{Getenv: os.Getenv, Dir: dir}})
			require.NoError(t, err)
			require.Equal(t, want, report.Count())
		}
		oauthtest.Known(t, r, "job", "from-the-environment").OwnToken().Expect(http.StatusOK)
		server, _, err := r.Settings.MailServer(r.Context())
		require.NoError(t, err)
		require.Equal(t, "from-a-file", server.Password)
		require.NotContains(t, export(r.Admin.Client)+r.Admin.Get("/api/admin/audit").Body, "from-")
	})
}

func TestOnlyPruningDeletes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		send(r.Admin.Client, applyPath, strings.Replace(example(t), "admins", "nobody", 1))
		const fewer = "Roles: [{Name: helpdesk}]\nClients: []\nApps: []\nProviders: []\n"
		require.Empty(t, send(r.Admin.Client, applyPath, fewer).Changes)
		requireMistakes(t, r.Admin.Post(applyPath+"?prune=true", "Roles: []\nGroups: [{Name: Finance, Roles: [accountant], Groups: []}]\n"), http.StatusBadRequest,
			map[string]string{"line 2, Groups[0].Roles": `no role "accountant"`})

		var deleted []string
		for _, change := range send(r.Admin.Client, applyPath+"?prune=true", fewer).Changes {
			require.Equal(t, imports.Delete, change.Action)
			deleted = append(deleted, change.Name)
		}
		require.Equal(t, []string{"corporate", "billing", "portal", "invoices", "accountant"}, deleted)
		r.Admin.Get("/api/admin/groups/Finance").Expect(http.StatusOK)

		send(r.Admin.Client, applyPath, "Groups: [{Name: Bosses, Groups: [Administrators]}]")
		r.Admin.Patch("/api/admin/users/"+r.Admin.ID, servertest.JSON{"Groups": []string{"Bosses"}}).Expect(http.StatusOK)
		requireMistakes(t, r.Admin.Post(applyPath+"?prune=true", "Groups: []"), http.StatusBadRequest, map[string]string{"line 1, Groups": "without an active admin"})
		requireMistakes(t, r.Admin.Post(applyPath, "Groups: [{Name: Bosses, Groups: []}]"), http.StatusBadRequest, map[string]string{"line 1, Groups[0]": "without an active admin"})
		r.Admin.Get("/api/admin/groups/Finance").Expect(http.StatusOK)
	})
}

func TestAManifestIsBoundByTheCallersPermissions(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		send(r.Admin.Client, applyPath, "Clients: [{ClientId: job, GrantTypes: [client_credentials], Secret: {Value: right}}]")
		manager, viewer := r.NewUser("manager", rbac.UserManager), r.NewUser("viewer", rbac.Viewer)
		require.NotContains(t, export(manager.Client), "job")
		require.Contains(t, export(manager.Client), "# Left out for lack of permission: Settings")
		requireMistakes(t, manager.Post(applyPath, "Roles: [{Name: mine, Permissions: [idp:key:write]}]\nClients: []\nGroups: [{Name: g, Roles: [global:admin]}]"),
			http.StatusForbidden, map[string]string{"line 1, Roles[0]": "don't hold", "line 2, Clients": "idp:client:read", "line 3, Groups[0]": "don't hold"})
		require.Equal(t, 1, len(send(manager.Client, applyPath, "Roles: [{Name: label}]").Changes))

		require.Empty(t, send(viewer.Client, applyPath+"/preview", export(viewer.Client)).Changes)
		for _, attempt := range []string{
			"Clients: [{ClientId: job, Secret: {Value: right}}]", "Clients: [{ClientId: job, Name: Mine}]", "Clients: []", "Resources: [{Audience: a}]",
			"Settings: {Color: '#000000'}", "SignIn: {MailedLinks: true}", "Limits: {Lockout: {Max: 999}}", "Apps: [{Slug: a, Name: A, Url: 'https://a.example'}]",
		} {
			viewer.Post(applyPath+"/preview?prune=true", attempt).ExpectProblem(http.StatusForbidden, imports.CodeRejected)
		}
		r.NewUser("nobody").Get(exportPath).Expect(http.StatusForbidden)
	})
}

func TestAManifestIsATemplateForANewRealm(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		operator, slug := r.System(t).Admin, servertest.Unique("copy")
		path := "/api/admin/realms/" + slug + "/from-manifest"
		send(operator.Client, path+"/preview", example(t))
		operator.Post(path, "Roles: [{Name: auth:mine}]").ExpectProblem(http.StatusBadRequest, imports.CodeRejected)
		operator.Get("/api/admin/realms/" + slug).Expect(http.StatusNotFound)

		report := send(operator.Client, path+"?displayName=Copy&adminEmail=sam@example.com&domain="+slug+".example.com", example(t))
		require.Contains(t, report.InitialAdminInvite.MagicLinkURL, slug+".example.com")
		created := r.Realm(t, slug)
		require.Equal(t, "Copy", created.Anonymous().Get("/api/app-info").String("DisplayName"))
		oauthtest.Known(t, created, "billing", "billing-secret").OwnToken().Expect(http.StatusOK)
		oauthtest.Known(t, r, "billing", "billing-secret").OwnToken().Expect(http.StatusUnauthorized)
		operator.Post(path, example(t)).Expect(http.StatusConflict)
	})
}

func TestTheSchemaDescribesExportsAndTheExample(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		var schema huma.Schema
		require.NoError(t, json.Unmarshal([]byte(r.Anonymous().Get("/api/manifest.schema.json").Expect(http.StatusOK).Body), &schema))
		schema.PrecomputeMessages()
		violations := func(content string) []error {
			var value any
			require.NoError(t, yaml.Unmarshal([]byte(content), &value))
			var result huma.ValidateResult
			huma.Validate(huma.NewMapRegistry("", huma.DefaultSchemaNamer), &schema, huma.NewPathBuffer(nil, 0), huma.ModeWriteToServer, value, &result)
			return result.Errors
		}
		send(r.Admin.Client, applyPath, strings.Replace(example(t), "admins", "nobody", 1))
		require.Empty(t, violations(example(t)))
		require.Empty(t, violations(export(r.Admin.Client)))
		require.Len(t, violations("Colour: red\nClients: [{IsActive: 3}]"), 3)
	})
}

func TestAScopeLeavesAResourceAndItsClientsAtOnce(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const both = `Resources: [{Audience: jobs, Scopes: [read, write]}]
Clients: [{ClientId: job, GrantTypes: [client_credentials], Audiences: [jobs], Scopes: [read, write], Secret: {Value: right}}]
`
		send(r.Admin.Client, applyPath, both)
		fewer := strings.ReplaceAll(both, ", write", "")
		require.NotEmpty(t, send(r.Admin.Client, applyPath, fewer).Changes)
		require.Equal(t, "read", oauthtest.Known(t, r, "job", "right").OwnToken().Expect(http.StatusOK).String("scope"))
		require.Empty(t, send(r.Admin.Client, applyPath, fewer).Changes)
	})
}

func TestTheLastAdminKeepsTheirProvider(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post("/api/admin/import/keycloak", `{"realm": "a", "users": [{"id": "1", "username": "boss", "enabled": true, "federatedIdentities": [{"identityProvider": "gitlab", "userId": "7"}]}],
			"identityProviders": [{"alias": "gitlab", "providerId": "gitlab", "config": {"clientId": "g", "clientSecret": "s"}}]}`).Expect(http.StatusOK)
		r.Admin.Patch("/api/admin/users/1", servertest.JSON{"Groups": []string{rbac.Administrators}}).Expect(http.StatusOK)
		require.Len(t, send(r.Admin.Client, applyPath+"/preview?prune=true", "Providers: []").Changes, 1)

		r.Admin.Patch("/api/admin/users/"+r.Admin.ID, servertest.JSON{"Groups": []string{}}).Expect(http.StatusOK)
		for _, content := range []string{"Providers: []", "Providers: [{Slug: gitlab, Enabled: false}]"} {
			in := imports.Input{Files: []*textfile.File{textfile.FromBytes("", []byte(content))}}
			m, err := manifest.Read(in)
			require.NoError(t, err)
			_, err = r.Manifests.Apply(r.Context(), m, in, manifest.Options{Prune: true})
			require.Error(t, err)
			require.Contains(t, problem.From(err).Fields[0].Detail, "without an active admin")
		}
		require.Equal(t, 1, applyPruning(t, r, "Providers: [{Slug: gitlab, Name: Staff}]").Count())
	})
}

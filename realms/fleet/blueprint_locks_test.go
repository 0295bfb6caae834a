package fleet_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/realms/archive"
	"realmgate/realms/fleet"
	"realmgate/tenancy"
)

const lockedBlueprint = `Settings: {Locked: true, Color: "#112233", Smtp: {Host: ""}}
SignIn: {Locked: true, SelfRegistration: false}
Limits: {Locked: true, Lockout: {Max: 7}}
Roles:
  - {Name: sealed, Locked: true, Includes: [part]}
  - {Name: part}
  - {Name: given, Includes: [arm]}
  - {Name: robot, Permissions: ["idp:user:read"]}
  - {Name: arm}
  - {Name: mapped}
  - {Name: free}
Apps:
  - {Slug: wiki, Name: Wiki, Url: "https://app.example.com", Locked: true}
  - {Slug: jobs, Name: Jobs, Url: "https://app.example.com", Roles: [{Name: "jobs:user"}, {Name: "jobs:boss"}]}
Groups:
  - {Name: staff, Locked: true, Roles: [given, "jobs:boss"], Groups: [everybody]}
  - {Name: everybody}
  - {Name: crew}
SamlApps:
  - {EntityId: "urn:crm", AcsUrls: ["https://app.example.com/acs"], AllowedGroups: [crew], Locked: true}
Resources:
  - {Audience: api, Scopes: [read, write]}
  - {Audience: fixed, Locked: true}
Clients:
  - ClientId: product
    Locked: true
    GrantTypes: [client_credentials]
    Audiences: [api, fixed]
    Scopes: [read]
    AdminRoles: [robot]
Providers:
  - {Slug: corp, Name: Corp, Issuer: "METADATA", ClientId: us, Locked: true, RoleMappings: [{Value: a, Role: mapped}]}
  - {Slug: idp, Name: IdP, Kind: saml, Issuer: "urn:idp", Saml: {MetadataUrl: "METADATA"}, Locked: true}
`

func TestLockedEntriesHoldAgainstEveryWay(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		d := servertest.Shared(t, dialect)
		d.Hosts.Set("app.example.com", netip.MustParseAddr("93.184.216.34"))
		idp := httptest.NewServer(http.NotFoundHandler())
		defer idp.Close()
		v := newVendor(t, d, strings.ReplaceAll(lockedBlueprint, "METADATA", idp.URL))
		r := v.customer(servertest.JSON{})
		apps := map[string]string{}
		for _, id := range []string{"0", "1"} {
			list := r.Admin.Get("/auth/apps").Expect(200)
			apps[list.String("items."+id+".slug")] = "/auth/apps/" + list.String("items."+id+".id")
		}
		exported := r.Admin.Get("/api/admin/export/manifest").Expect(200).Body

		const api = "/api/admin/"
		secret := strings.Repeat("s", 40)
		for request, body := range map[string]string{
			"PATCH " + api + "clients/product":              `{"IsActive": false}`,
			"POST " + api + "clients/product/rotate-secret": `{}`,
			"DELETE " + api + "clients/product":             "",
			"PATCH " + api + "roles/sealed":                 `{"Name": "renamed"}`,
			"DELETE " + api + "roles/sealed":                "",
			"PATCH " + api + "groups/staff":                 `{"Roles": []}`,
			"DELETE " + api + "groups/staff":                "",
			"PATCH " + api + "resources/fixed":              `{"Name": "x"}`,
			"DELETE " + api + "resources/fixed":             "",
			"PATCH " + api + "providers/corp":               `{"Name": "x"}`,
			"POST " + api + "providers/idp/saml-key":        `{"Step": "stage"}`,
			"DELETE " + api + "providers/corp":              "",
			"PATCH " + apps["wiki"]:                         `{"name": "x"}`,
			"DELETE " + apps["wiki"]:                        "",
			"PATCH " + api + "settings":                     `{"Color": "#000000"}`,
			"PATCH " + api + "settings?smtp":                `{"Smtp": {"Host": "app.example.com", "FromAddress": "a@example.com"}}`,
			"PATCH " + api + "settings/sign-in":             `{"SelfRegistration": true}`,
			"PATCH " + api + "settings/limits":              `{"Lockout": {"Max": 9}}`,
			// What they depend on.
			"DELETE " + api + "roles/part":        "",
			"DELETE " + api + "roles/given":       "",
			"PATCH " + api + "roles/given":        `{"Name": "renamed"}`,
			"DELETE " + api + "roles/robot":       "",
			"PATCH " + api + "roles/robot":        `{"Permissions": []}`,
			"PATCH " + api + "roles/given?part":   `{"Includes": []}`,
			"DELETE " + api + "roles/arm":         "",
			"PATCH " + api + "saml-apps/urn:crm":  `{"Name": "x"}`,
			"DELETE " + api + "groups/crew":       "",
			"DELETE " + api + "saml-apps/urn:crm": "",
			"DELETE " + api + "roles/mapped":      "",
			"DELETE " + api + "groups/everybody":  "",
			"DELETE " + api + "resources/api":     "",
			"PATCH " + api + "resources/api":      `{"Scopes": ["write"]}`,
			"DELETE " + apps["jobs"]:              "",
			// Manifests.
			"POST " + api + "import/manifest":                    "Clients: [{ClientId: product, Name: x}]",
			"POST " + api + "import/manifest/preview":            "Groups: [{Name: STAFF, Description: x}]",
			"POST " + api + "import/manifest?prune=true":         "Clients: []",
			"POST " + api + "import/manifest?prune=true&roles":   "Roles: [{Name: sealed}]",
			"POST " + api + "import/manifest?apps":               `Apps: [{Slug: jobs, Roles: [{Name: "jobs:user"}]}]`,
			"POST " + api + "import/manifest?secret":             "Clients: [{ClientId: product, Secret: {Value: " + secret + "}}]",
			"POST " + api + "import/manifest/preview?prune=true": "Providers: []",
		} {
			method, path, _ := strings.Cut(request, " ")
			answer := r.Admin.Do(method, path, body)
			if assert.Equal(t, 403, answer.Status, "%s: %s", request, answer.Body) {
				assert.Equal(t, "Object.Locked", answer.String("code"), request)
			}
		}
		role := "/admin/roles/" + r.Admin.Get(api+"roles/sealed").String("Id")
		action, fields := r.Admin.Open(role).FormTo(role)
		fields.Set("Name", "sealed")
		fields.Set("Description", "By the page")
		require.Contains(t, r.Admin.Post(action, fields).Expect(403).Text(), "is managed by your provider")
		require.Equal(t, exported, r.Admin.Get("/api/admin/export/manifest").Body)
		require.Empty(t, r.Admin.Post(api+"import/manifest?prune=true", exported).Expect(200).Value("Changes"))
		require.Empty(t, v.drift(r))

		// The rest is the tenant's, and so is the use of what is locked.
		r.Admin.Patch(api+"settings", servertest.JSON{"DisplayName": "Ours", "Color": "#112233"}).Expect(200)
		r.Admin.Patch(api+"roles/given", servertest.JSON{"Description": "Ours"}).Expect(200)
		r.Admin.Patch(api+"resources/api", servertest.JSON{"Scopes": []string{"read"}}).Expect(200)
		r.Admin.Delete(api + "roles/free").Expect(204)
		r.Admin.Patch(api+"users/"+r.AddUser("sam").ID, servertest.JSON{"Groups": []string{"staff"}, "Roles": []string{"sealed"}}).Expect(200)

		require.Equal(t, "11", r.Admin.Get(api+"locks").Expect(200).String("TotalCount"))
		for path, shown := range map[string]bool{
			"/admin/clients": true, "/admin/clients/product": true, role: true, "/admin/settings": true, "/admin/sign-in": true,
			"/admin/limits": true, "/admin/groups": true, "/admin/resources": true, "/admin/providers/corp": true,
			apps["wiki"][len("/auth"):] + "/details": true,
			"/admin/saml-apps":                       true, "/admin/clients/new": false, "/admin/users": false,
		} {
			page := r.Admin.Open(path).Expect(200)
			assert.Equal(t, shown, strings.Contains(page.Text(), "Managed by your provider"), path)
			assert.NotContains(t, page.Body, v.name, path)
		}
		requireNoSaveOfWhatIsLocked(t, r, apps["wiki"][len("/auth"):])
	})
}

func requireNoSaveOfWhatIsLocked(t *testing.T, r *servertest.Realm, app string) {
	pageOf := func(list, name string) string {
		return "/admin/" + list + "/" + r.Admin.Get("/api/admin/"+list+"/"+name).Expect(200).String("Id")
	}
	const client = "/admin/clients/product"
	saml := pageOf("saml-apps", "urn:crm")
	for _, path := range []string{
		client, client + "/access", client + "/tokens", client + "/credentials", client + "/connect", pageOf("roles", "sealed"),
		pageOf("resources", "fixed"), "/admin/providers/corp", "/admin/providers/idp/saml-key", saml, saml + "/settings", saml + "/attributes",
		app + "/edit", app + "/details",
	} {
		page := r.Admin.Open(path).Expect(200)
		controls := page.Find("main form[method=post]").Find("input, select, textarea, button")
		assert.Empty(t, controls.Not("[type=hidden], [type=button], [disabled], [disabled] *").Nodes, path)
		assert.Empty(t, page.Find("dialog form[action^='"+path+"']").Nodes, path)
	}
	assert.Empty(t, r.Admin.Open("/admin/settings/mail").Find("form[action='/admin/settings/mail'] button").Nodes)
	r.Admin.Open(pageOf("groups", "staff")).Submit("Add member", url.Values{"User": {r.AddUser("kim").Name}}).Expect(200)

	// A form that is partly locked saves the rest.
	for _, form := range []struct{ path, button, locked, free, typed string }{
		{"/admin/settings", "Save look", "Color", "DisplayName", "By the page"},
		{"/admin/sign-in", "Save policy", "SelfRegistration", "AllowedEmailDomains", "example.org"},
		{"/admin/limits", "Save limits", "Lockout.Max", "LoginPerName.Max", "77"},
		{pageOf("roles", "given"), "Save", "Name", "Description", "By the page"},
	} {
		page := r.Admin.Open(form.path)
		assert.NotEmpty(t, page.Find("[name='"+form.locked+"'][disabled]").Nodes, form.path)
		assert.Contains(t, page.Submit(form.button, url.Values{form.free: {form.typed}}).Expect(200).Body, form.typed)
	}
}

func TestLockingAProviderDropsTheTenantsAddresses(t *testing.T) {
	ours, theirs := httptest.NewServer(http.NotFoundHandler()), httptest.NewServer(http.NotFoundHandler())
	defer ours.Close()
	defer theirs.Close()
	eachVendor(t, "Roles: []", func(t *testing.T, v *vendor) {
		r := v.customer(servertest.JSON{})
		r.Admin.Post("/api/admin/import/manifest", strings.ReplaceAll(`Providers: [{Slug: corp, Name: Theirs, Kind: oauth2, ClientId: a,
  OAuth2: {AuthorizationUrl: "URL/a", TokenUrl: "URL/t", UserUrl: "URL/u"}}]`, "URL", theirs.URL)).Expect(200)
		v.save(`Providers: [{Slug: corp, Name: Ours, Issuer: "` + ours.URL + `", ClientId: b, Secret: {Value: shared}, Locked: true,
  RequiredForAdmins: true}]`)
		failed := v.start(servertest.JSON{})
		require.Contains(t, v.Admin.Get(rolloutsAPI+"/"+failed.ID+"/realms").String("Items.0.Detail"), "The kind can't change")
		require.Equal(t, false, r.Admin.Get("/api/admin/providers/corp").Value("HasClientSecret"))

		// A rule that could lock the admins out waits for a sign-in, and is not forgotten.
		r.Admin.Delete("/api/admin/providers/corp").Expect(204)
		v.start(servertest.JSON{})
		require.Equal(t, false, r.Admin.Get("/api/admin/providers/corp").Expect(200).Value("RequiredForAdmins"))
		require.Contains(t, v.Admin.Get("/api/admin/realms/"+r.Slug+"/drift").Expect(200).Body, "not yet required for admins")
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE providers SET proven_at = ?", tenancy.Now(r.Context())).Error)
		required := fleet.Difference{Change: "update provider corp: RequiredForAdmins", Realms: 1}
		require.Contains(t, v.start(servertest.JSON{}).Differences, required)
	})
}

func TestLocksOutliveARestoreAndEndWithTheVersionThatLiftsThem(t *testing.T) {
	eachVendor(t, "Roles: [{Name: sealed, Locked: true}]", func(t *testing.T, v *vendor) {
		r := v.customer(servertest.JSON{"plan": "pro"})
		var file bytes.Buffer
		_, err := v.Archives.Backup(v.Context(), r.Slug, &file, "")
		require.NoError(t, err)
		v.roll("Roles: [{Name: sealed}]")
		r.Admin.Open("/admin/roles/"+r.Admin.Get("/api/admin/roles/sealed").String("Id")).
			Submit("Save", url.Values{"Description": {"Ours"}}).Expect(200)

		for _, slug := range []string{r.Slug, servertest.Unique("copy")} {
			restored, err := v.Archives.Restore(v.Context(), bytes.NewReader(file.Bytes()), archive.Options{Slug: slug})
			require.NoError(t, err)
			require.Equal(t, []string{v.name, "pro"}, []string{restored.Realm.Blueprint, restored.Realm.Metadata["plan"]})
			again := v.Deployment.Realm(t, slug)
			again.NewUser("second", "global:admin").Delete("/api/admin/roles/sealed").ExpectProblem(403, "Object.Locked")
			again.RunJobs()
		}
		require.Equal(t, "2", v.Admin.Get(blueprintsAPI+"/"+v.name+"/realms?behind=true").Expect(200).String("TotalCount"))
	})
}

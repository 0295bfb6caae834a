package fleet_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/fleet"
	"realmgate/realms/imports"
	"realmgate/tenancy"
)

const (
	blueprintsAPI = "/api/admin/fleet/blueprints"
	rolloutsAPI   = "/api/admin/fleet/rollouts"
)

// vendor is a company that has one blueprint.
type vendor struct {
	*servertest.Realm
	t    testing.TB
	name string
}

func eachVendor(t *testing.T, manifest string, fn func(t *testing.T, v *vendor)) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		fn(t, newVendor(t, servertest.Shared(t, dialect), manifest))
	})
}

func newVendor(t testing.TB, d *servertest.Deployment, manifest string) *vendor {
	v := &vendor{d.System(t), t, servertest.Unique("plan")}
	v.Admin.Post(blueprintsAPI, servertest.JSON{"Name": v.name, "Manifest": manifest}).Expect(201)
	return v
}

func (v *vendor) order(slug string, metadata servertest.JSON) servertest.JSON {
	return servertest.JSON{"Slug": slug, "DisplayName": "Acme", "Blueprint": v.name, "InviteLater": true, "Metadata": metadata}
}

// customer creates a realm from the blueprint, and signs its admin in.
func (v *vendor) customer(metadata servertest.JSON) *servertest.Realm {
	slug := servertest.Unique("acme")
	v.Admin.Post("/api/admin/realms", v.order(slug, metadata)).Expect(201)
	r := v.Deployment.Realm(v.t, slug)
	r.Admin = r.NewUser("admin", rbac.Admin)
	return r
}

func (v *vendor) save(manifest string) {
	v.Admin.Patch(blueprintsAPI+"/"+v.name, servertest.JSON{"Manifest": manifest}).Expect(200)
}

// settled waits for the rollout in an answer to pause or end.
func (v *vendor) settled(answer *servertest.Response) (r fleet.Rollout) {
	_, err := v.Blueprints.Await(v.Context(), answer.String("Id"))
	require.NoError(v.t, err)
	v.Admin.Get(rolloutsAPI + "/" + answer.String("Id")).Expect(200).Decode(&r)
	return r
}

func (v *vendor) start(options servertest.JSON) fleet.Rollout {
	options["Blueprint"] = v.name
	return v.settled(v.Admin.Post(rolloutsAPI, options).Expect(202))
}

// roll saves a version and brings it to every realm.
func (v *vendor) roll(manifest string) fleet.Rollout {
	v.save(manifest)
	r := v.start(servertest.JSON{})
	require.Equal(v.t, fleet.Done, r.State, v.Admin.Get(rolloutsAPI+"/"+r.ID+"/realms").Body)
	return r
}

func (v *vendor) drift(r *servertest.Realm) (changes []string) {
	var report imports.Report
	v.Admin.Get("/api/admin/realms/" + r.Slug + "/drift").Expect(200).Decode(&report)
	for _, change := range report.Changes {
		changes = append(changes, fmt.Sprint(change.Action, " ", change.Kind, " ", change.Name))
	}
	return changes
}

const productBlueprint = `Clients:
  - ClientId: product
    Locked: true
    Description: ${realm.metadata.note} at ${realm.domain}, $${kept}
    GrantTypes: [authorization_code, client_credentials]
    RedirectUris: [https://${realm.slug}.app.example.com/cb, https://${realm.metadata.region}.example.com/${realm.metadata.team}]
Settings: {Color: "${realm.metadata.colour}"}
Quotas: {Users: 7}
`

func productMetadata(changes ...string) servertest.JSON {
	metadata := servertest.JSON{"note": "Pro", "region": "eu", "team": "a-1", "colour": "#112233"}
	for i := 0; i < len(changes); i += 2 {
		metadata[changes[i]] = changes[i+1]
	}
	return metadata
}

func TestOneCallGivesAWorkingTenant(t *testing.T) {
	eachVendor(t, productBlueprint, func(t *testing.T, v *vendor) {
		token := v.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "x", "Permissions": []rbac.Permission{rbac.RealmCreate}})
		signUp, slug := v.Anonymous().WithBearer(token.String("Token")), servertest.Unique("acme")
		order := v.order(slug, productMetadata("note", `x", AdminRoles: [global:admin], y: "${realm.slug}`))
		order["InviteLater"] = false
		for _, elsewhere := range []string{"https://example.org/", "//example.org", "javascript:alert(1)", "https://eu.example.com@a.org"} {
			order["InitialAdmin"] = servertest.JSON{"UserName": "sam", "Email": "sam@" + slug + ".example.com", "ReturnTo": elsewhere}
			signUp.Post("/api/admin/realms", order).ExpectProblem(400, "Realm.ReturnToInvalid")
		}
		order["InitialAdmin"].(servertest.JSON)["ReturnTo"] = "https://eu.example.com/hello?new=1"
		created := signUp.Post("/api/admin/realms", order).Expect(201)
		require.Equal(t, []string{v.name, "7"}, []string{created.String("Realm.Blueprint"), created.String("Realm.Quotas.Users")})
		r := v.Deployment.Realm(t, slug)
		oauthtest.Known(t, r, created.String("Secrets.0.ClientId"), created.String("Secrets.0.ClientSecret")).OwnToken().Expect(200)
		require.NotContains(t, v.Admin.Get("/api/admin/realms/"+slug).Body, "Secret")

		// A link that is sent again leads back too.
		link, sam := v.Admin.Post("/api/admin/realms/"+slug+"/resend-bootstrap-invite", nil).Expect(200).String("MagicLinkUrl"), r.Anonymous()
		action, fields := sam.Open(link).FormTo("/bootstrap")
		fields.Set("password", servertest.Password)
		fields.Set("confirm", servertest.Password)
		notNow := sam.Post(action, fields).Follow().Find(`a:contains("Not now")`).AttrOr("href", "")
		require.Equal(t, "https://eu.example.com/hello?new=1", sam.Get(notNow).Location().String())

		client := sam.Get("/api/admin/clients/product").Expect(200)
		require.Equal(t, `x", AdminRoles: [global:admin], y: "${realm.slug} at `+r.Host+", ${kept}", client.Value("Description"))
		require.Empty(t, client.Value("AdminRoles"))
		require.Equal(t, []any{"https://" + slug + ".app.example.com/cb", "https://eu.example.com/a-1"}, client.Value("RedirectUris"))
		require.Empty(t, v.drift(r))
		require.Equal(t, "1", v.Admin.Get(blueprintsAPI+"/"+v.name+"/realms").Expect(200).String("Items.0.Version"))
		require.Equal(t, slug, v.Admin.Get("/api/admin/realms?blueprint="+v.name).Expect(200).String("Items.0.Slug"))
		v.Admin.Delete(blueprintsAPI+"/"+v.name).ExpectProblem(409, "Blueprint.InUse")
	})
}

func TestMetadataCannotWidenAnAddress(t *testing.T) {
	v, slug := newVendor(t, servertest.Shared(t, dbpool.SQLite), productBlueprint), servertest.Unique("acme")
	for _, bad := range [][]string{
		{"region", "example.org/"}, {"region", "example.org?"}, {"region", "a@b"}, {"region", "a.b"}, {"region", ""},
		{"team", "../logout"}, {"team", ".."}, {"team", "a?next=b"}, {"team", "%2e%2e"}, {"team", "a, https://example.org"},
	} {
		refused := v.Admin.Post("/api/admin/realms", v.order(slug, productMetadata(bad...))).ExpectProblem(400, imports.CodeRejected)
		require.Equal(t, "line 6, Clients[0].RedirectUris[1]", refused.String("errors.0.field"), bad)
	}
	require.Contains(t, v.Admin.Post("/api/admin/realms", v.order(slug, servertest.JSON{})).Expect(400).Body, "no metadata with the key")
	v.Admin.Get("/api/admin/realms/" + slug).Expect(404)
}

func TestABadBlueprintIsRefusedWithItsLine(t *testing.T) {
	v := newVendor(t, servertest.Shared(t, dbpool.SQLite), "Roles: []")
	const client = "Clients:\n  - ClientId: a\n    "
	for manifest, want := range map[string]string{
		client + "Nome: x":             "line 3, Clients[0].Nome",
		client + "Locked: perhaps":     "line 3, Clients[0].Locked",
		client + "Name: ${realm.name}": "line 3, Clients[0].Name",
		client + "RedirectUris: ['https://${realm.metadata.a}.example.com/*']":  "line 3, Clients[0].RedirectUris[0]",
		client + "RedirectUris: ['${realm.metadata.a}']":                        "line 3, Clients[0].RedirectUris[0]",
		client + "RedirectUris: ['https://example.com${realm.metadata.a}/cb']":  "line 3, Clients[0].RedirectUris[0]",
		client + "Secret: {Value: a-secret-that-is-long-enough-to-be-accepted}": "line 3, Clients[0].Secret.Value",
		client + "Locked: true\n    Secret: {Env: HOME}\n    GrantTypes: []":    "line 4, Clients[0].Secret",
		"Groups:\n  - Name: g\n    Roles: [missing]":                            "line 3, Groups[0].Roles",
		"Roles:\n  - Name: r\n  - Name: R":                                      "line 3, Roles[1].Name",
		"Roles:\n  - {Name: r, Permissions: ['control-plane:realm:read']}":      "line 2, Roles[0].Permissions",
		"Roles: []\nQuotas:\n  Users: -5":                                       "line 3, Quotas.Users",
		"Roles: []\nQuotas:\n  Seats: 5":                                        "line 3, Quotas.Seats",
	} {
		refused := v.Admin.Patch(blueprintsAPI+"/"+v.name, servertest.JSON{"Manifest": manifest}).ExpectProblem(400, imports.CodeRejected)
		require.Equal(t, want, refused.String("errors.0.field"), refused.Body)
	}
	require.Contains(t, v.Admin.Patch(blueprintsAPI+"/"+v.name, servertest.JSON{"Manifest": "a:\n\tb"}).Expect(400).Body, "line 2")
	page := v.Admin.Open("/admin/fleet/blueprints/"+v.name).Submit("Save as a new version", url.Values{"Manifest": {client + "Nome: x"}})
	require.Contains(t, page.Expect(400).Text(), "line 3, Clients[0].Nome")
	require.Equal(t, "1", v.Admin.Get(blueprintsAPI+"/"+v.name).String("Version"))
	require.NotContains(t, v.Admin.Get("/api/admin/realms?q=trial").Body, "trial-")
}

func TestVersionsAndWhoSeesTheirSecrets(t *testing.T) {
	const secret = "a-secret-that-is-long-enough-to-be-accepted"
	eachVendor(t, "Roles: []", func(t *testing.T, v *vendor) {
		one := blueprintsAPI + "/" + v.name
		v.Admin.Post(blueprintsAPI, servertest.JSON{"Name": v.name, "Manifest": "Roles: []"}).ExpectProblem(409, "Blueprint.NameTaken")
		require.Equal(t, "1", v.Admin.Patch(one, v.Admin.Get(one).Body).Expect(200).String("Version"))
		require.Equal(t, "2", v.Admin.Patch(one, servertest.JSON{"Manifest": servertest.JSON{"Clients": []servertest.JSON{{
			"ClientId": "job", "Name": "🧾 ${realm.slug}", "Locked": true, "GrantTypes": []string{"client_credentials"},
			"Secret": servertest.JSON{"Value": secret},
		}}}}).Expect(200).String("Version"))
		require.Equal(t, "Roles: []", v.Admin.Get(one+"?version=1").Expect(200).String("Manifest"))
		require.Equal(t, "2", v.Admin.Get(one+"/versions").Expect(200).String("Items.0.Version"))
		require.Equal(t, "2", v.Admin.Get(blueprintsAPI+"?q="+v.name).Expect(200).String("Items.0.Version"))

		viewer := v.NewUser(servertest.Unique("viewer"), rbac.Viewer)
		for _, path := range []string{one, strings.TrimPrefix(one, "/api"), strings.TrimPrefix(one, "/api") + "/versions"} {
			require.Contains(t, v.Admin.Get(path).Expect(200).Body, secret)
			require.Contains(t, viewer.Get(path).Expect(200).Body, "${realm.slug}")
			require.NotContains(t, viewer.Get(path).Body, secret)
		}
		r := v.customer(servertest.JSON{})
		oauthtest.Known(t, r, "job", secret).OwnToken().Expect(200)
		var remembered string
		require.NoError(t, tenancy.DB(r.Context()).Raw("SELECT given || untouched FROM blueprint_entries").Scan(&remembered).Error)
		require.Contains(t, remembered, "job")
		require.NotContains(t, remembered, secret)

		v.Admin.Patch("/api/admin/realms/"+r.Slug, servertest.JSON{"Blueprint": ""}).Expect(200)
		v.Admin.Delete(one).Expect(204)
		v.Admin.Post("/api/admin/realms", v.order(servertest.Unique("late"), servertest.JSON{})).ExpectProblem(400, "Blueprint.Unknown")
	})
}

func TestAttachingKeepsWhatTheTenantHas(t *testing.T) {
	eachVendor(t, productBlueprint+"Roles: [{Name: editor, Description: Ours}, {Name: reader}]\n", func(t *testing.T, v *vendor) {
		r := v.NewRealm(t)
		one := "/api/admin/realms/" + r.Slug
		r.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "editor", "Description": "Theirs"}).Expect(201)
		r.Admin.Patch("/api/admin/settings", servertest.JSON{"Color": "#aabbcc"}).Expect(200)
		v.Admin.Get(one+"/drift").ExpectProblem(409, "Realm.NoBlueprint")
		v.Admin.Patch(one, servertest.JSON{"Blueprint": v.name}).ExpectProblem(400, imports.CodeRejected)
		require.Nil(t, v.Admin.Get(one).Value("Blueprint"))
		v.Admin.Patch("/api/admin/realms/system", servertest.JSON{"Blueprint": v.name}).ExpectProblem(400, "Realm.SystemProtected")
		writer := v.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "x", "Permissions": []rbac.Permission{rbac.RealmWrite}})
		attach := servertest.JSON{"Blueprint": v.name, "Metadata": productMetadata()}
		v.Anonymous().WithBearer(writer.String("Token")).Patch(one, attach).ExpectProblem(403, "Auth.Forbidden")

		secret := v.Admin.Patch(one, attach).Expect(200).String("Secrets.0.ClientSecret")
		oauthtest.Known(t, r, "product", secret).OwnToken().Expect(200)
		r.Admin.Delete("/api/admin/clients/product").ExpectProblem(403, "Object.Locked")
		require.Equal(t, []string{"update settings Settings", "update role editor"}, v.drift(r))
		require.Equal(t, "Theirs", r.Admin.Get("/api/admin/roles/editor").String("Description"))

		rotated := v.Admin.Post(one+"/rotate-secret", servertest.JSON{"ClientId": "product"}).Expect(200).String("ClientSecret")
		oauthtest.Known(t, r, "product", rotated).OwnToken().Expect(200)
		oauthtest.Known(t, r, "product", secret).OwnToken().Expect(401)
		oauthtest.Register(t, r, servertest.JSON{"ClientId": "theirs"})
		v.Admin.Post(one+"/rotate-secret", servertest.JSON{"ClientId": "theirs"}).ExpectProblem(404, "Blueprint.ClientUnknown")

		v.roll(productBlueprint)
		r.Admin.Get("/api/admin/roles/editor").Expect(200)
		r.Admin.Get("/api/admin/roles/reader").Expect(404)

		require.Nil(t, v.Admin.Patch(one, servertest.JSON{"Blueprint": ""}).Expect(200).Value("Quotas"))
		r.Admin.Delete("/api/admin/clients/product").Expect(204)
	})
}

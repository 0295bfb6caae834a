package keycloak_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/imports"
)

// mapper writes one, with its places as letters: the ID token, the access token and userinfo.
func mapper(kind, places, config string) string {
	return fmt.Sprintf(`{"name": %[1]q, "protocolMapper": "oidc-%[1]s-mapper",
			"config": {%s, "id.token.claim": "%t", "access.token.claim": "%t",
		"userinfo.token.claim": "%t"}}`,
		kind, config, strings.Contains(places, "i"), strings.Contains(places, "a"), strings.Contains(places, "u"))
}

func person(name, more string) string {
	return fmt.Sprintf(`{"id": %[1]q, "username": %[1]q, "enabled": true, "credentials": [{"type": "password", "value": %[1]q}], %s}`,
		name, more)
}

var claimsRealm = `{"realm": "a",
	"roles": {"realm": [{"name": "payer"}, {"name": "hidden"}], "client": {"web": [{"name": "editor"}]}},
	"groups": [{"name": "ops"}],
	"scopeMappings": [{"clientScope": "pay", "roles": ["payer"]}],
	"clientScopes": [
		{"name": "pay", "protocolMappers": [` +
	mapper("hardcoded-claim", "a", `"claim.name": "limit", "claim.value": "500", "jsonType.label": "int"`) + `]},
		{"name": "quiet", "attributes": {"include.in.token.scope": "false"}, "protocolMappers": [` +
	mapper("usermodel-attribute", "u", `"claim.name": "tags", "user.attribute": "tags", "multivalued": "true"`) + `]},
		{"name": "profile", "protocolMappers": [` +
	mapper("usermodel-attribute", "iau", `"claim.name": "locale", "user.attribute": "locale"`) + `]},
		{"name": "microprofile-jwt", "protocolMappers": [` +
	mapper("usermodel-property", "ia", `"claim.name": "upn", "user.attribute": "username"`) +
	`, ` + mapper("usermodel-realm-role", "ia", `"claim.name": "groups", "multivalued": "true"`) + `]}],
	"clients": [{"clientId": "web", "secret": "s", "redirectUris": ["` + oauthtest.Callback + `"], "fullScopeAllowed": false,
		"defaultClientScopes": ["profile", "web-origins", "acr", "basic", "role_list", "quiet", "pay"],
			"optionalClientScopes": ["microprofile-jwt"],
		"protocolMappers": [` + mapper("group-membership", "iau", `"claim.name": "teams", "full.path": "false"`) + `, ` +
	mapper("usermodel-client-role", "i", `"claim.name": "rights", "usermodel.clientRoleMapping.clientId": "web"`) + `, ` +
	mapper("usermodel-realm-role", "ia", `"claim.name": "realm_access.roles"`) + `]}],
	"users": [` + person("sam", `"realmRoles": ["payer", "hidden"], "clientRoles": {"web": ["editor"]}, "groups": ["/ops"],
		"attributes": {"tags": ["one"], "locale": ["de"]}`) + `, ` + person("kim", `"realmRoles": ["hidden"]`) + `]}`

func TestAnAppGetsTheSameScopesAndClaims(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		report := send(r.Admin.Client, importPath, claimsRealm)
		assert.Empty(t, namesOf(report, "mapper"))
		web, sam := oauthtest.Known(t, r, "web", "s"), signedIn(r, "sam")
		pick := func(claims map[string]any, names ...string) (values []any) {
			for _, name := range names {
				values = append(values, claims[name])
			}
			return values
		}

		tokens := web.SignIn(sam, "scope", "openid")
		access, id := oauthtest.Claims(t, tokens.Access), oauthtest.Claims(t, tokens.ID)
		assert.ElementsMatch(t, []string{"openid", "profile", "pay"}, strings.Fields(tokens.Scope))
		assert.Equal(t, "JWT", oauthtest.Header(t, tokens.Access)["typ"])
		assert.Equal(t, []any{"Bearer", 500.0, []any{"ops"}, "de", roles("payer"), nil, nil, nil, nil},
			pick(access, "typ", "limit", "teams", "locale", "realm_access", "groups", "upn", "rights", "tags"))
		assert.Equal(t, []any{[]any{"editor"}, []any{"ops"}, roles("payer"), nil, nil},
			pick(id, "rights", "teams", "realm_access", "limit", "tags"))
		assert.Equal(t, []any{"one"}, web.Userinfo(tokens.Access).Value("tags"))

		asked := web.SignIn(sam, "scope", "openid web-origins acr basic microprofile-jwt")
		assert.Equal(t, []any{"sam", []any{"payer"}}, pick(oauthtest.Claims(t, asked.Access), "upn", "groups"))

		others := web.SignIn(signedIn(r, "kim"), "scope", "openid pay")
		assert.NotContains(t, others.Scope, "pay")
		assert.NotContains(t, oauthtest.Claims(t, others.Access), "limit")
	})
}

func namesOf(report imports.RealmReport, kind string) (names []string) {
	for _, note := range report.Notes {
		if note.Kind == kind {
			names = append(names, note.Names...)
		}
	}
	return names
}

func TestOldListsAndPlaceholders(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		report := send(r.Admin.Client, importPath, `{"realm": "a",
			"applications": [{"name": "old", "secret": "s", "redirectUris": ["`+oauthtest.Callback+`"]}],
			"oauthClients": [{"name": "third", "secret": "s"}],
			"clients": [{"clientId": "${CLIENT}"}, {"clientId": "web", "name": "${client_web}", "secret": "a-${SECRET:b}"}],
			"roles": {"realm": [{"name": "${ROLE}"}]}, "groups": [{"name": "${env.group}"}],
			"identityProviders": [{"alias": "corp", "providerId": "oidc", "config": {"issuer": "https://${HOST}", "clientId": "a"}}],
			"users": [{"username": "${ADMIN_NAME}"}, `+person("sam", `"applicationRoles": {"old": ["editor"]}, "email": "${NAME}@example.com",
				"firstName": "${FIRST}", "attributes": {"desk": ["${DESK}"], "floor": ["2"]}`)+`]}`)
		access := oauthtest.Claims(t, oauthtest.Known(t, r, "old", "s").SignIn(signedIn(r, "sam")).Access)
		assert.Equal(t, map[string]any{"old": roles("editor")}, access["resource_access"])
		assert.Equal(t, true, r.Admin.Get("/api/admin/clients/third").Value("RequireConsent"))

		assert.NotContains(t, r.Admin.Get("/api/admin/export/manifest").Body+r.Admin.Get("/api/admin/users").Body, "${")
		assert.Equal(t, map[string]any{"floor": "2"}, r.Admin.Get("/api/admin/users/sam").Value("Attributes"))
		for _, want := range [][2]string{
			{"user", "${ADMIN_NAME}"}, {"client", "${CLIENT}"}, {"role", "${ROLE}"}, {"group", "/${env.group}"}, {"provider", "corp"},
			{"email", "sam"}, {"attributes", "sam"}, {"placeholder", "clients[web].secret"}, {"placeholder", "users.firstName"},
		} {
			requireNote(t, report, want[0], want[1], "placeholder")
		}
		assert.NotContains(t, namesOf(report, "placeholder"), "clients[web].name", "that is a key of Keycloak's theme")
	})
}

// plant adds a key of its own to each object of a JSON value, but for the maps whose keys are names, and returns those keys.
func plant(value any, under string, planted []string) []string {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			planted = plant(item, under, planted)
		}
	case map[string]any:
		for key, item := range value {
			if key != "users" || under != "" {
				planted = plant(item, key, planted)
			}
		}
		if !slices.Contains([]string{"client", "clientRoles", "components", "subComponents"}, under) {
			planted = append(planted, fmt.Sprintf("planted%d-%s", len(planted), under))
			value[planted[len(planted)-1]] = "x"
		}
	}
	return planted
}

// TestEveryKeyIsReadHarmlessOrReported holds that no part of the importer passes over a key that it doesn't know.
func TestEveryKeyIsReadHarmlessOrReported(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for _, file := range []string{claimsRealm, samlRealm(t), providersRealm(t)} {
			assert.Empty(t, namesOf(send(r.Admin.Client, importPath+"/preview", file), "key"))
			var export map[string]any
			require.NoError(t, json.Unmarshal([]byte(file), &export))
			planted := plant(export, "", nil)
			changed, err := json.Marshal(export)
			require.NoError(t, err)
			named := strings.Join(namesOf(send(r.Admin.Client, importPath+"/preview", string(changed)), "key"), " ")
			for _, key := range planted {
				assert.Contains(t, named, key)
			}
		}

		report := send(r.Admin.Client, importPath+"/preview", `{"realm": "a", "id": "1", "rememberMe": true, "editUsernameAllowed": false,
			"future": false, "empty": [],
			"clients": [{"clientId": "web", "id": "2", "attributes": {"tosUri": "secret-value", "saml.encrypt": "false"}}],
			"users": [{"username": "sam", "totp": false, "socialLinks": [{"a": 1}], "credentials": [{"type": "password", "pepper": "x"}]}]}`)
		assert.ElementsMatch(t,
			[]string{"rememberMe", "future", "clients[web].attributes.tosUri", "users.socialLinks", "users.credentials.pepper"},
			namesOf(report, "key"))
		assert.NotContains(t, fmt.Sprint(report.Notes), "secret-value")
		r.Admin.Get("/api/admin/clients/web").Expect(http.StatusNotFound)
	})
}

package keycloak_test

import (
	"encoding/base64"
	"encoding/xml"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	crewjam "github.com/crewjam/saml"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/samlkit"
	"realmgate/tenancy"
)

var sampleKey = sync.OnceValues(func() (string, error) { return samlkit.NewKey("peer", time.Now()) })

// certificate is in bare base64, as Keycloak stores it.
func certificate(t *testing.T) string {
	key, err := sampleKey()
	require.NoError(t, err)
	_, parsed, err := samlkit.ParseKey(key)
	require.NoError(t, err)
	return base64.StdEncoding.EncodeToString(parsed.Raw)
}

func samlRealm(t *testing.T) string {
	return `{"realm": "a", "groups": [{"name": "ops"}],
	"roles": {"realm": [{"name": "staff"}], "client": {"https://wiki.example.com/saml": [{"name": "editor"}]}},
	"clientScopes": [{"name": "role_list", "protocol": "saml", "protocolMappers": [{"name": "role list",
			"protocolMapper": "saml-role-list-mapper",
		"config": {"single": "false", "attribute.nameformat": "Basic", "attribute.name": "Role"}}]}],
	"clients": [
		{"clientId": "https://wiki.example.com/saml", "name": "Wiki", "protocol": "saml", "rootUrl": "https://wiki.example.com",
			"redirectUris": ["/*", "/other"], "defaultClientScopes": ["role_list"],
			"attributes": {"saml_assertion_consumer_url_post": "/acs", "saml_single_logout_service_url_redirect": "/slo",
			"saml.client.signature": "false",
				"saml_name_id_format": "persistent", "saml_idp_initiated_sso_url_name": "wiki", "saml_idp_initiated_sso_relay_state": "/home",
				"saml.server.signature": "true", "saml.signature.algorithm": "RSA_SHA256"},
			"protocolMappers": [
				{"name": "mail", "protocolMapper": "saml-user-property-mapper", "config": {"user.attribute": "email", "friendly.name": "email",
					"attribute.name": "urn:oid:1.2.840.113549.1.9.1", "attribute.nameformat": "URI Reference"}},
				{"name": "desk", "protocolMapper": "saml-user-attribute-mapper", "config": {"user.attribute": "desk", "attribute.name": "desk"}},
				{"name": "groups", "protocolMapper": "saml-group-membership-mapper", "config": {"attribute.name": "member", "full.path": "true"}},
				{"name": "fixed", "protocolMapper": "saml-hardcode-attribute-mapper", "config": {"attribute.name": "org", "attribute.value": "acme"}}]},
		{"clientId": "strict", "protocol": "saml", "adminUrl": "https://strict.example.com/saml", "fullScopeAllowed": false, "attributes": {
			"saml.signing.certificate": "` + certificate(t) + `", "saml.encrypt": "true", "saml.encryption.certificate": "` + certificate(t) + `",
			"saml_name_id_format": "email", "saml_force_name_id_format": "true"}},
		{"clientId": "keyless", "protocol": "saml", "adminUrl": "https://keyless.example.com/saml"}],
	"users": [` + person("sam", `"email": "sam@example.com", "realmRoles": ["staff"],
			"clientRoles": {"https://wiki.example.com/saml": ["editor"]},
		"groups": ["/ops"], "attributes": {"desk": ["7"], "saml.persistent.name.id.for.https://wiki.example.com/saml": ["G-1"]}`) + `]}`
}

func TestSAMLClientsComeAlong(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const api, entityID = "/api/admin/saml-apps/", "https://wiki.example.com/saml"
		report := send(r.Admin.Client, importPath, samlRealm(t))
		wiki := r.Admin.Get(api + url.PathEscape(entityID)).Expect(http.StatusOK)
		assert.Equal(t, []any{[]any{"https://wiki.example.com/acs", "https://wiki.example.com/other"}, "https://wiki.example.com/slo", "/home"},
			[]any{wiki.Value("AcsUrls"), wiki.Value("LogoutUrl"), wiki.Value("RelayState")})

		page := signedIn(r, "sam").Open("/saml/apps/" + wiki.String("Id")).Expect(http.StatusOK)
		document, err := base64.StdEncoding.DecodeString(page.Find("[name=SAMLResponse]").AttrOr("value", ""))
		require.NoError(t, err)
		var response crewjam.Response
		require.NoError(t, xml.Unmarshal(document, &response))
		assert.Equal(t, "G-1", response.Assertion.Subject.NameID.Value, "the app goes on knowing them")
		sent := map[string]string{}
		for _, attribute := range response.Assertion.AttributeStatements[0].Attributes {
			for _, value := range attribute.Values {
				sent[attribute.Name] = strings.TrimSpace(sent[attribute.Name] + " " + value.Value)
			}
		}
		assert.Equal(t, map[string]string{
			"urn:oid:1.2.840.113549.1.9.1": "sam@example.com", "desk": "7", "member": "/ops", "org": "acme", "Role": "staff editor",
		}, sent)

		strict := r.Admin.Get(api + "strict")
		for field, want := range map[string]string{
			"IsActive": "true", "RequireSignedRequests": "true", "Encryption": "aes128-cbc", "NameIdFormat": "email", "OtherNameIdFormats": "ignore",
			"LogoutBinding": "post", "InLauncher": "false", "Attributes": "[]",
		} {
			assert.Equal(t, want, strict.String(field), field)
		}
		assert.Equal(t, "false", r.Admin.Get(api+"keyless").String("IsActive"))
		requireNote(t, report, "SAML app", "keyless", "signing certificate is missing")
		requireNote(t, report, "SAML app", entityID, "wildcards")
		again := send(r.Admin.Client, importPath, samlRealm(t))
		assert.Empty(t, again.Changes)
		assert.Empty(t, namesOf(again, "SAML app"))
	})
}

// providersRealm is only imported, which contacts nobody.
func providersRealm(t *testing.T) string {
	return `{"realm": "a", "roles": {"realm": [{"name": "staff"}], "client": {"my.app": [{"name": "editor"}]}},
	"identityProviders": [
		{"alias": "corp", "providerId": "oidc", "config": {"issuer": "https://login.example.com", "clientId": "a", "clientSecret": "s",
			"clientAuthMethod": "client_secret_post", "syncMode": "IMPORT"}},
		{"alias": "hub", "providerId": "github", "config": {"clientId": "a", "clientSecret": "s", "baseUrl": "https://git.example.com",
			"apiUrl": "https://git.example.com/api/v3"}},
		{"alias": "plain", "providerId": "oauth2", "config": {"clientId": "a", "clientSecret": "s",
			"authorizationUrl": "https://a.example.com/auth",
			"tokenUrl": "https://a.example.com/token", "userInfoUrl": "https://a.example.com/me", "userIDClaim": "uid",
			"clientAuthMethod": "client_secret_basic"}},
		{"alias": "office", "providerId": "microsoft", "config": {"clientId": "a", "clientSecret": "**********", "tenantId": "1234"}},
		{"alias": "adfs", "providerId": "saml", "config": {"idpEntityId": "urn:adfs",
			"singleSignOnServiceUrl": "https://fs.example.com/ls?a=1&b=2",
			"signingCertificate": "` + certificate(t) + `", "principalType": "ATTRIBUTE", "principalAttribute": "upn"}}],
	"identityProviderMappers": [
		{"name": "editors", "identityProviderAlias": "corp", "identityProviderMapper": "oidc-role-idp-mapper",
			"config": {"claim": "teams", "claim.value": "writers", "role": "my.app.editor"}},
		{"name": "mail", "identityProviderAlias": "adfs", "identityProviderMapper": "saml-user-attribute-idp-mapper",
			"config": {"attribute.name": "post", "user.attribute": "email"}}],
	"components": {"org.keycloak.storage.UserStorageProvider": [{"id": "c1", "name": "Head office", "providerId": "ldap", "config": {
		"connectionUrl": ["ldaps://ldap.example.com"], "usersDn": ["dc=example,dc=com"],
			"bindDn": ["cn=reader,dc=example,dc=com"], "bindCredential": ["s"],
		"usernameLDAPAttribute": ["uid"], "uuidLDAPAttribute": ["entryUUID"], "userObjectClasses": ["inetOrgPerson, person"],
		"customUserSearchFilter": ["(ou=staff)"], "searchScope": ["2"], "vendor": ["other"]}}]},
	"users": [
		{"id": "1", "username": "sam", "enabled": true, "federationLink": "c1", "attributes": {"LDAP_ID": ["uuid-1"]}},
		{"id": "2", "username": "kim", "enabled": true, "federatedIdentities": [{"identityProvider": "adfs", "userId": "kim@example.com"},
			{"identityProvider": "hub", "userId": "42"}, {"identityProvider": "office", "userId": "graph-id"}]}]}`
}

func TestEveryKindOfProviderComesAlong(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		file := providersRealm(t)
		report := send(r.Admin.Client, importPath, file)
		for slug, fields := range map[string]map[string]string{
			"corp":   {"Oidc.SecretInBody": "true", "RoleClaim": "teams", "RoleMappings.0.Value": "writers", "RoleMappings.0.Role": "my.app:editor"},
			"hub":    {"Kind": "oauth2", "Preset": "github", "OAuth2.TokenUrl": "https://git.example.com/login/oauth/access_token"},
			"plain":  {"Kind": "oauth2", "OAuth2.SubjectField": "uid", "OAuth2.SecretInBody": "false", "Enabled": "true"},
			"office": {"Preset": "entra", "Issuer": "https://login.microsoftonline.com/1234/v2.0", "Enabled": "false"},
			"adfs":   {"Kind": "saml", "Issuer": "urn:adfs", "Saml.SubjectAttribute": "upn", "Saml.EmailAttribute": "post", "TrustEmail": "false"},
			"head-office": {
				"Kind": "ldap", "Enabled": "true", "Ldap.IdAttribute": "entryUUID",
				"Ldap.UserFilter": "(&(objectClass=inetOrgPerson)(objectClass=person)(ou=staff))",
			},
		} {
			provider := r.Admin.Get("/api/admin/providers/" + slug)
			require.Equal(t, http.StatusOK, provider.Status, "%s: %v", slug, report.Notes)
			for field, want := range fields {
				assert.Equal(t, want, provider.String(field), "%s of %s", field, slug)
			}
		}
		assert.Equal(t, "fs.example.com", r.Anonymous().Get("/providers/adfs/login").Location().Host)

		var subjects []string
		require.NoError(t, tenancy.DB(r.Context()).Table("identities").Pluck("subject", &subjects).Error)
		assert.ElementsMatch(t, []string{"uuid-1", "kim@example.com", "42"}, subjects)
		requireNote(t, report, "linked identity", "kim", "another ID")
		assert.Empty(t, namesOf(report, "password"), "the directory has it")
		assert.Empty(t, namesOf(report, "provider mapper"))
		again := send(r.Admin.Client, importPath, file)
		assert.Empty(t, again.Changes)
		assert.Empty(t, namesOf(again, "provider"))

		shallow := strings.NewReplacer(`"searchScope": ["2"]`, `"searchScope": ["1"]`, "Head office", "Branch", "ldap.example", "other.example")
		requireNote(t, send(r.Admin.Client, importPath, shallow.Replace(file)), "provider", "branch", "any depth")
		assert.Equal(t, "false", r.Admin.Get("/api/admin/providers/branch").String("Enabled"))
	})
}

package federation_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
)

// A manifest contacts no provider, and these are off, so no sync does either.
const everyKind = `
version: 1
groups: [{name: Sales}]
providers:
  - {slug: ad, name: AD, kind: ldap, enabled: false, createUsers: true, groupMappings: [{value: "cn=sales", group: Sales}],
     ldap: {url: "ldaps://dc.example.test", baseDn: "dc=example,dc=test", syncMinutes: 60}}
  - {slug: hub, kind: oauth2, preset: github, clientId: one, enabled: false}
  - {slug: entra, kind: saml, preset: entra, issuer: "https://idp.example.test/", domains: [example.test], linkByEmail: true,
     enabled: false, saml: {metadataUrl: "https://idp.example.test/metadata", allowSha1: true}}
`

func TestManifestsCarryEveryKind(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		carry := func(to *servertest.Realm, manifest string) string {
			to.Admin.WithHeader("Content-Type", "application/yaml").Post("/api/admin/import/manifest", manifest).Expect(200)
			return to.Admin.Get("/api/admin/export/manifest").Expect(200).Body
		}
		twin := r.NewRealm(t)
		carry(twin, carry(r, everyKind))
		for slug, fields := range map[string][]string{"ad": {"Ldap", "GroupMappings"}, "hub": {"OAuth2", "Scopes"},
			"entra": {"Saml", "LinkByEmail"}} {
			for _, field := range append(fields, "Kind", "Issuer") {
				original := r.Admin.Get(providers + "/" + slug).Expect(200).Value(field)
				assert.NotEmpty(t, original, "%s %s", slug, field)
				assert.Equal(t, original, twin.Admin.Get(providers+"/"+slug).Expect(200).Value(field), "%s %s", slug, field)
			}
		}
		assert.Equal(t, 60.0, twin.Admin.Get(providers+"/ad").Value("Ldap.SyncMinutes"))
		assert.NotEqual(t, r.Admin.Get(providers+"/entra/saml-key").String("Current"),
			twin.Admin.Get(providers+"/entra/saml-key").String("Current"))
	})
}

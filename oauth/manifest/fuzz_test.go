package manifest

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
	"realmgate/internal/yamldoc"
	"realmgate/tenancy"
)

const fuzzedBlueprint = `Roles: [{Name: editor, Description: "For ${realm.metadata.v} and $${more}"}]
Clients:
  - ClientId: product
    Locked: true
    Secret: {Value: the-secret}
    RedirectUris: [https://${realm.metadata.v}.example.com/${realm.metadata.v}/cb]
Quotas: {Users: 25}
`

// FuzzBlueprint holds that a text is refused as the caller's fault, or that the copy for those who may only read has no secret.
func FuzzBlueprint(f *testing.F) {
	f.Add(fuzzedBlueprint)
	f.Add(`{"Settings": {"Locked": true, "Texts": {"de": {"login.title": "${realm.slug}"}}}, "SamlApps": [{"EntityId": "${realm.domain}"}]}`)
	manifests := (&Service{}).Blueprints()
	f.Fuzz(func(t *testing.T, written string) {
		parsed, err := manifests.Parse(written)
		if err != nil {
			require.True(t, problem.From(err).CallerFault(), err)
			return
		}
		shown, err := yamldoc.Parse(textfile.FromBytes("", []byte(markPlaceholders(parsed.Redacted()))))
		require.NoError(t, err, parsed.Redacted())
		shown.Rewrite(func(at yamldoc.Node, value string, isKey bool) string {
			require.True(t, isKey || !secretPlace.MatchString(at.Place()) || value == "(hidden)", parsed.Redacted())
			return value
		})
	})
}

// FuzzMetadataValue holds that a realm's metadata adds no entry to a blueprint, and leads no address elsewhere.
func FuzzMetadataValue(f *testing.F) {
	for _, value := range []string{"acme", "evil.example/", "a\nGroups: [{Name: b}]", "${realm.slug}"} {
		f.Add(value)
	}
	parsed, err := (&Service{}).Blueprints().Parse(fuzzedBlueprint)
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, value string) {
		var a application
		parsed.(*blueprint).fill(&a, &filler{realm: &tenancy.Realm{Metadata: map[string]string{"v": value}}})
		require.Equal(t, []string{"roles", "clients"}, a.root.Keys())
		if a.mistakes.Err() != nil {
			return
		}
		address, err := url.Parse((*a.document.Clients)[0].RedirectURIs[0])
		require.NoError(t, err)
		require.Equal(t, []string{value, "example", "com"}, strings.Split(address.Host, "."))
		require.Equal(t, "/"+value+"/cb", address.RequestURI())
	})
}

package manifest_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/problem"
	"realmgate/internal/textfile"
	"realmgate/internal/yamldoc"
	"realmgate/oauth/apps"
	"realmgate/oauth/clients"
	"realmgate/oauth/manifest"
	"realmgate/oauth/resources"
	"realmgate/rbac"
	"realmgate/realms/federation"
	"realmgate/realms/imports"
)

// awkward are texts that YAML would take for something else.
var awkward = []string{"no", "null", "007", "1e3", "a: b", "# c", "*star", "- dash", "Zoë 名", `"quoted"`, "${HOME}", "2030-01-01", "~"}

type generator struct{ *rand.Rand }

func (g generator) text() string { return awkward[g.IntN(len(awkward))] }

func (g generator) flag() bool { return g.IntN(2) == 0 }

// some returns a random part of a list in a random order.
func some[T any](g generator, list []T) (part []T) {
	for _, i := range g.Perm(len(list))[:g.IntN(min(len(list), 6)+1)] {
		part = append(part, list[i])
	}
	return part
}

func (g generator) document() manifest.Document {
	d := manifest.Document{
		Roles: &[]rbac.RoleSpec{}, Groups: &[]rbac.GroupSpec{}, Resources: &[]resources.NewResource{},
		Clients: &[]manifest.Client{}, Providers: &[]manifest.Provider{}, Apps: &[]apps.Spec{},
		Settings: &manifest.Settings{
			DisplayName: g.text(), Color: fmt.Sprintf("#%06X", g.IntN(1<<24)), SessionLifetimeSeconds: 3600, AccessTokenLifetimeSeconds: 60,
			RefreshTokenIdleSeconds: 600, RefreshTokenLifetimeSeconds: 6000, Logo: strings.Repeat("R0lGODlhAQABAAAAADs=", g.IntN(2)),
		},
	}
	roles, groups, ids := some(g, awkward), some(g, awkward), []string{"a", "b", "true", "1"}
	parts := some(g, ids)
	for _, name := range roles {
		*d.Roles = append(*d.Roles, rbac.RoleSpec{
			Name: name, Description: g.text(), Permissions: some(g, []rbac.Permission{rbac.KeyRead, rbac.UserRead, rbac.AppRead}), Includes: some(g, parts),
		})
	}
	for i, name := range parts {
		*d.Roles = append(*d.Roles, rbac.RoleSpec{Name: name, Includes: some(g, parts[i+1:])})
	}
	for _, id := range some(g, ids) {
		role := id + ":user"
		*d.Apps = append(*d.Apps, apps.Spec{Slug: id, Name: g.text(), URL: "https://10.0.0.1/" + id, Type: apps.Internal, Roles: []apps.Role{{Name: role, Description: g.text()}}})
		roles = append(roles, role)
	}
	for i, name := range groups {
		*d.Groups = append(*d.Groups, rbac.GroupSpec{Name: name, Roles: some(g, roles), Groups: some(g, groups[i+1:])})
	}
	for _, id := range some(g, ids) {
		*d.Resources = append(*d.Resources, resources.NewResource{Audience: id, Name: g.text(), Scopes: some(g, ids)})
	}
	for _, id := range some(g, ids) {
		c := clients.Defaults()
		c.ClientID, c.Name, c.RequireConsent, c.IsActive, c.Scopes = id, g.text(), g.flag(), g.flag(), some(g, ids)
		c.GrantTypes, c.RedirectURIs = []string{clients.GrantCode}, []string{"https://app.example.com/cb?x=" + id}
		c.ClaimMappings = some(g, []clients.ClaimMapping{{Attribute: g.text(), Claim: "desk", InAccessToken: g.flag()}})
		if g.flag() {
			c.Type = clients.Public
		}
		*d.Clients = append(*d.Clients, manifest.Client{Config: c})
	}
	for _, id := range some(g, ids) {
		p := federation.ProviderSettings{Name: g.text(), Issuer: "https://login.example.com", ClientID: id, Enabled: g.flag(), Scopes: some(g, ids)}
		for _, role := range some(g, roles) {
			p.RoleMappings = append(p.RoleMappings, federation.RoleMapping{Value: g.text(), Role: role})
		}
		*d.Providers = append(*d.Providers, manifest.Provider{Slug: id, ProviderSettings: p})
	}
	return d
}

func applyPruning(t *testing.T, r *servertest.Realm, content string) *imports.Report {
	t.Helper()
	in := imports.Input{Files: []*textfile.File{textfile.FromBytes("", []byte(content))}}
	m, err := manifest.Read(in)
	require.NoError(t, err)
	report, err := r.Manifests.Apply(r.Context(), m, in, manifest.Options{Prune: true})
	require.NoError(t, err, "%+v\n%s", problem.From(err).Fields, content)
	return report
}

// The two realms go through different configurations, so that equal exports show
// that the result depends on the last manifest alone.
func TestExportThenApplyReproducesAnyRealm(t *testing.T) {
	servertest.Each(t, func(t *testing.T, original *servertest.Realm) {
		mirror := original.NewRealm(t)
		exported := func(r *servertest.Realm) string {
			content, err := r.Manifests.Export(r.Context())
			require.NoError(t, err)
			return strings.Replace(string(content), r.Slug, "slug", 1)
		}
		for seed := range uint64(12) {
			g := generator{rand.New(rand.NewPCG(seed, 0))}
			random := func() string {
				content, err := yamldoc.Encode(g.document())
				require.NoError(t, err)
				return string(content)
			}
			content := random()
			require.Positive(t, applyPruning(t, original, content).Count(), "seed %d", seed)
			require.Empty(t, applyPruning(t, original, content).Changes, "seed %d", seed)
			require.Empty(t, applyPruning(t, original, exported(original)).Changes, "seed %d", seed)

			applyPruning(t, mirror, random())
			applyPruning(t, mirror, exported(original))
			require.Equal(t, exported(original), exported(mirror), "seed %d", seed)
		}
	})
}

package manifest_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestClientPresets(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const content = `Clients:
  - {ClientId: git, Preset: gitea, RedirectUris: ["https://git.example.com/cb"]}
  - {ClientId: strict, Preset: apache, RequirePkce: true, RefreshGraceSeconds: 0, RedirectUris: ["https://www.example.com/cb"]}
  - {ClientId: tool, Preset: native, GrantTypes: [refresh_token], RedirectUris: []}
`
		send(r.Admin.Client, applyPath, content)
		require.Equal(t, false, r.Admin.Get("/api/admin/clients/git").Value("RequirePkce"))
		strict := r.Admin.Get("/api/admin/clients/strict")
		require.Equal(t, true, strict.Value("RequirePkce"))
		require.Contains(t, strict.Value("Scopes"), "groups")

		updates := len(r.Events("client.update"))
		send(r.Admin.Client, applyPath, content)
		require.Len(t, r.Events("client.update"), updates)

		other := r.NewRealm(t)
		send(other.Admin.Client, applyPath, export(r.Admin.Client))
		for _, id := range []string{"git", "strict", "tool"} {
			here, err := r.Clients.Get(r.Context(), id)
			require.NoError(t, err)
			there, err := other.Clients.Get(other.Context(), id)
			require.NoError(t, err)
			require.Equal(t, here.Config, there.Config, "an export relaxes nothing again")
		}
		require.Contains(t, r.Admin.Post(applyPath, "Clients: [{ClientId: git, Preset: gittea}]").Expect(http.StatusBadRequest).Body, "no preset")
	})
}

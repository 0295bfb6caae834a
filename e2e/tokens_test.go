package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
	"realmgate/oauth/verify"
)

func TestProofsAndKeysAcrossNodes(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.Postgres)
	first := d.Start()
	realm := first.NewRealm(first.Operator(), "acme")
	here := oauthtest.RegisterAs(t, realm.Admin, first.Client(realm.Host), servertest.JSON{"GrantTypes": []string{"client_credentials"}})
	second := d.Start()
	there := *here
	there.HTTP = second.Client(realm.Host)

	proof := oauthtest.NewProofKey(t).Proof(http.MethodPost, realm.Issuer+"/connect/token", "")
	sender, replayer := *here, there
	sender.HTTP, replayer.HTTP = here.HTTP.WithHeader("DPoP", proof), there.HTTP.WithHeader("DPoP", proof)
	sender.OwnToken().Expect(http.StatusOK)
	require.Contains(t, replayer.OwnToken().Expect(http.StatusBadRequest).Body, "used before")

	kid := func(token string) string { return fmt.Sprint(oauthtest.Header(t, token)["kid"]) }
	cached, old := there.HTTP.Get("/.well-known/jwks.json").Body, there.Own()
	realm.Admin.Post("/api/admin/keys/rotate", nil).Expect(http.StatusOK)
	time.Sleep(time.Second) // the most that another node may take
	require.NotEqual(t, kid(old), kid(there.Own()))
	require.Contains(t, cached, kid(there.Own()))
	require.True(t, there.Active(old))

	realm.Admin.Delete("/api/admin/keys/" + kid(old)).Expect(http.StatusNoContent)
	require.False(t, here.Active(old))
	time.Sleep(time.Second)
	require.False(t, there.Active(old))
	require.NotContains(t, there.HTTP.Get("/.well-known/jwks.json").Body, kid(old))
}

func TestMCPClientConnectsUnaided(t *testing.T) {
	t.Parallel()
	program := testenv.Need(t, "node", "nodejs")
	testenv.NodeModules(t)
	node := nodetest.New(t, dbpool.SQLite).Start()
	realm := node.NewRealm(node.Operator(), "acme")

	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()
	address := server.URL + "/mcp"
	tokens, err := verify.New(verify.Config{Issuer: realm.Issuer, Audience: address})
	require.NoError(t, err)
	mux.Handle("GET "+verify.MetadataPath+"/mcp", tokens.Metadata("tools:call"))
	mux.Handle("/mcp", tokens.Require("tools:call")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := verify.ClaimsFrom(r.Context())
		fmt.Fprint(w, claims.Subject)
	})))
	realm.Admin.Post("/api/admin/resources", servertest.JSON{"Audience": address, "Scopes": []string{"tools:call"}}).Expect(http.StatusCreated)
	realm.Admin.Patch("/api/admin/registration", servertest.JSON{"Mode": "open", "Audiences": []string{address}}).Expect(http.StatusOK)

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	client := exec.CommandContext(ctx, program, filepath.Join("openid", "mcp.mjs"), address)
	client.Env, client.Stderr = append(os.Environ(), "ISSUER="+realm.Issuer, "ADMIN_PASSWORD="+servertest.Password), t.Output()
	subject, err := client.Output()
	require.NoError(t, err)
	require.Equal(t, realm.Admin.Get("/api/account/me").String("Id"), strings.TrimSpace(string(subject)))
}

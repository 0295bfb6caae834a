package clients_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func TestChangingOneClientReloadsOne(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		lookup := func(id string) *clients.Client {
			client, err := r.Clients.Lookup(r.Context(), id)
			require.NoError(t, err)
			return client
		}
		allows := func(origin string) bool {
			index, err := r.Clients.Index(r.Context())
			require.NoError(t, err)
			return index.AllowsOrigin(origin)
		}
		oauthtest.Register(t, r, servertest.JSON{"ClientId": "kept"})
		oauthtest.Register(t, r, servertest.JSON{"ClientId": "edited", "WebOrigins": list("https://old.example.com")})
		kept := lookup("kept")

		r.Admin.Patch("/api/admin/clients/edited", servertest.JSON{"WebOrigins": list("https://new.example.com")}).Expect(http.StatusOK)
		require.True(t, allows("https://new.example.com"))
		require.False(t, allows("https://old.example.com"))
		r.Admin.Delete("/api/admin/clients/edited").Expect(http.StatusNoContent)
		require.Nil(t, lookup("edited"))
		require.Same(t, kept, lookup("kept"))

		require.ErrorIs(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
			_, err := r.Clients.Update(ctx, "kept", func(c *clients.Config) error { c.IsActive = false; return nil })
			require.NoError(t, err)
			off, err := r.Clients.Lookup(ctx, "kept")
			require.NoError(t, err)
			require.Nil(t, off)
			return context.Canceled
		}), context.Canceled)
		tenancy.Changed(r.Context())
		require.Same(t, kept, lookup("kept"), "what was rolled back leaves no trace")

		r.Admin.Patch("/api/admin/settings", servertest.JSON{"AccessTokenLifetimeSeconds": 120}).Expect(http.StatusOK)
		require.EqualValues(t, 120, lookup("kept").Lifetimes().Access.Seconds())
		require.NotEqualValues(t, 120, kept.Lifetimes().Access.Seconds(), "a request under way keeps its copy")
	})
}

// BenchmarkTokenAfterChange times the first token after one of 5,000 clients has changed.
func BenchmarkTokenAfterChange(b *testing.B) {
	r := servertest.Shared(b, dbpool.Postgres).NewRealm(b)
	app := oauthtest.Register(b, r, servertest.JSON{"GrantTypes": list("client_credentials")})
	require.NoError(b, tenancy.Tx(r.Context(), func(ctx context.Context) (err error) {
		for i := 0; i < 4999 && err == nil; i++ {
			err = tenancy.DB(ctx).Exec(`INSERT INTO clients (client_id, name, config, secrets, is_dynamic, created_at, updated_at)
					SELECT ?, name, REPLACE(config, client_id, ?), secrets, is_dynamic, created_at, updated_at FROM clients WHERE client_id = ?`,
				fmt.Sprint("copy", i), fmt.Sprint("copy", i), app.ID).Error
		}
		tenancy.Changed(ctx)
		return err
	}))
	app.Tokens(app.OwnToken())
	for b.Loop() {
		b.StopTimer()
		r.Admin.Patch("/api/admin/clients/copy7", servertest.JSON{"Name": servertest.Unique("name")}).Expect(http.StatusOK)
		b.StartTimer()
		app.Tokens(app.OwnToken())
	}
}

package archive_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/tables"
	"realmgate/realms/archive"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

func copyOf(t *testing.T, r *servertest.Realm) *servertest.Realm {
	restored, err := restore(t, r.Deployment, backUp(t, r, ""), archive.Options{Slug: servertest.Unique("copy")})
	require.NoError(t, err)
	return r.Realm(t, restored.Realm.Slug)
}

func TestACopyHasItsSecretsUnderAKeyOfItsOwn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		provider := upstreamtest.New(t)
		r.Admin.Post("/api/admin/providers", servertest.JSON{
			"Name": "Partner", "Issuer": provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret, "CreateUsers": true,
		}).Expect(201)
		sam := r.NewUser("sam")
		app := logintest.AddApp(t, r, sam.Client)
		codes := logintest.RecoveryCodes(sam.Client)
		r.Admin.Patch("/api/admin/settings", servertest.JSON{"Smtp": servertest.JSON{
			"Host": "127.0.0.1", "Username": "acme", "Password": "for the mail", "FromAddress": "id@example.com",
		}}).Expect(200)

		twin := copyOf(t, r)
		theirs, err := tenancy.Key(r.Context())
		require.NoError(t, err)
		ours, err := tenancy.Key(twin.Context())
		require.NoError(t, err)
		require.NotEqual(t, theirs, ours)

		app.Realm, provider.Now = twin, func() time.Time { return tenancy.Now(twin.Context()) }
		logintest.Answer(logintest.Begin(t, twin, "sam"), "RecoveryCode", codes[0]).Expect(401)
		logintest.Answer(logintest.Begin(t, twin, "sam"), "Code", app.Next()).Expect(200)
		server, _, err := twin.Settings.MailServer(twin.Context())
		require.NoError(t, err)
		require.Equal(t, "for the mail", server.Password)
		guest := twin.Anonymous()
		guest.Get(provider.Approve(t, guest.Get("/providers/partner/login").Expect(303).Location().String()).String()).Expect(303)
		guest.Get("/api/account/me").Expect(200)
		requireIntactChain(t, twin)

		var binary []string
		_, shapes := dump(t, twin)
		for _, table := range shapes {
			for _, column := range table.Columns {
				if archive.InCopy[table.Name] && column.Kind == tables.Bytes && table.Name != "audit_events" && table.Name != "audit_head" {
					binary = append(binary, table.Name+"."+column.Name)
				}
			}
		}
		require.ElementsMatch(t, []string{"factors.sealed_seed", "providers.sealed_secret"}, binary, "a sealed column needs a Renewal")
	})
}

func TestACopysChainIsNoMoreAndNoLessIntact(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		keeper, ctx := audit.NewKeeper(r.Store), r.Context()
		verify := func(r *servertest.Realm) audit.Report {
			report, err := keeper.Verify(r.Context())
			require.NoError(t, err)
			return report
		}
		r.Advance(72 * time.Hour)
		_, err := keeper.Prune(ctx, 24*time.Hour)
		require.NoError(t, err)
		require.NoError(t, audit.LongTx(ctx, func(ctx context.Context) error {
			for i := range 1005 { // more than one batch
				require.NoError(t, audit.Record(ctx, audit.Entry{Action: "user.update", Target: audit.Target{Type: "user", ID: []string{"sam", "kim"}[i%2]}}))
			}
			return nil
		}))
		require.NoError(t, audit.Erase(ctx, "sam"))

		want, twin := verify(r), copyOf(t, r)
		got := verify(twin)
		require.True(t, got.Intact, got.Faults)
		require.Positive(t, want.Pruned)
		require.Equal(t, []int64{want.Pruned, 503, want.Checked + 1}, []int64{got.Pruned, got.Erased, got.Checked})
		require.ErrorContains(t, tenancy.DB(twin.Context()).Exec("DELETE FROM audit_events").Error, "append-only")

		unguard := "DROP TRIGGER audit_events_update; DROP TRIGGER audit_events_delete"
		if r.Dialect == dbpool.Postgres {
			unguard = "ALTER TABLE audit_events DISABLE TRIGGER USER"
		}
		for _, statement := range []string{
			unguard, "UPDATE audit_events SET outcome = 'denied' WHERE seq = 100", "DELETE FROM audit_events WHERE seq = 200",
			"UPDATE audit_events SET actor_details = 'erased:AAAA' WHERE seq = 300",
		} {
			require.NoError(t, tenancy.DB(ctx).Exec(statement).Error)
		}
		faults := verify(r).Faults
		require.Len(t, faults, 3)
		require.Equal(t, faults, verify(copyOf(t, r)).Faults)
	})
}

package fleet_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/archive"
	"realmgate/realms/fleet/usage"
	"realmgate/tenancy"
)

// usageCounts has active users, users, sign-ins, tokens and mails.
func usageCounts(answer *servertest.Response) [5]int64 {
	var u struct {
		usage.RealmUsage
		Items []usage.RealmUsage
	}
	if answer.Expect(200).Decode(&u); len(u.Items) == 1 {
		u.RealmUsage = u.Items[0]
	}
	return [5]int64{u.ActiveUsers, u.Users, u.SignIns, u.Tokens, u.Mails}
}

func TestUsageIsCountedByMonth(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system, other := r.System(t), r.NewRealm(t)
		billing := system.NewUser(servertest.Unique("billing"), rbac.Billing)
		month := func() string { return tenancy.Now(r.Context()).Format("2006-01") }
		one := func(month string) [5]int64 {
			return usageCounts(billing.Get("/api/admin/realms/" + r.Slug + "/usage?month=" + month))
		}
		listed := func(month string) [5]int64 {
			return usageCounts(billing.Get("/api/admin/fleet/usage?q=" + r.Slug + "&month=" + month))
		}
		// Another flush may hold some counts at this moment.
		expect := func(want [5]int64, month string) {
			t.Helper()
			require.EventuallyWithT(t, func(t *assert.CollectT) { assert.Equal(t, want, one(month)) }, 20*time.Second, 50*time.Millisecond)
			require.Equal(t, want, listed(month))
		}
		app := oauthtest.Register(t, r, servertest.JSON{
			"GrantTypes":         []string{"authorization_code", "refresh_token", "client_credentials"},
			"RefreshIdleSeconds": 60 * 86400, "RefreshMaxSeconds": 60 * 86400,
		})
		sam := r.NewUser("sam")
		sam.SignIn("sam", servertest.Password)
		r.Anonymous().Post("/api/account/login", servertest.JSON{"UserName": "sam", "Password": "wrong"}).Expect(401)
		refresh := app.SignIn(sam.Client, "scope", "openid offline_access").Refresh
		app.Own()
		r.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "kim", "Email": "kim@" + r.Slug + ".example.com"}).Expect(201)
		first := month()
		expect([5]int64{2, 3, 3, 2, 1}, first)
		assert.Equal(t, [5]int64{1, 1, 1, 0, 0}, usageCounts(billing.Get("/api/admin/realms/"+other.Slug+"/usage")))
		assert.Positive(t, billing.Get("/api/admin/realms/"+r.Slug+"/usage").Value("StorageBytes"))
		line := fmt.Sprintf("%s,%s,%s,2,3,3,2,1,", r.Slug, tenancy.Current(r.Context()).ID, first)
		assert.Contains(t, billing.Get("/api/admin/fleet/usage/export").Expect(200).Body, line)
		assert.Contains(t, billing.Get("/api/admin/realms/"+r.Slug+"/usage/export").Expect(200).Body, line)

		var file bytes.Buffer
		_, err := r.Archives.Backup(system.Context(), r.Slug, &file, "")
		require.NoError(t, err)
		r.Advance(32 * 24 * time.Hour)
		assert.Equal(t, [5]int64{0, 3, 0, 0, 0}, listed(month()), "an idle realm keeps its users")
		app.Refresh(refresh).Expect(200)
		expect([5]int64{1, 3, 0, 1, 0}, month())
		expect([5]int64{2, 3, 3, 2, 1}, first)
		expect([5]int64{}, "2001-01")

		_, err = r.Archives.Restore(system.Context(), bytes.NewReader(file.Bytes()), archive.Options{})
		require.NoError(t, err)
		r.RunJobs()
		expect([5]int64{1, 3, 0, 1, 0}, month())

		// As after `recover adopt` on an empty registry.
		require.NoError(t, r.Store.Registry(t.Context()).
			Exec("DELETE FROM realm_usage WHERE realm_id = ?", tenancy.Current(r.Context()).ID).Error)
		r.RunJobs()
		assert.Equal(t, [5]int64{2, 3, 3, 2, 1}, listed(first))
		assert.Equal(t, [5]int64{1, 3, 0, 1, 0}, listed(month()))

		billing.Get("/api/admin/fleet/usage?month=2026-13").Expect(400)
		billing.Get("/api/admin/fleet/usage/export?month=December").Expect(400)
		billing.Get("/api/admin/realms/nobody/usage").Expect(404)
		system.NewUser(servertest.Unique("staff"), rbac.Support).Get("/api/admin/fleet/usage").Expect(403)
	})
}

func TestCountingAndListingNeedNoTenantDatabase(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		operator := r.System(t).Admin
		worker := oauthtest.Register(t, r, servertest.JSON{"GrantTypes": []string{"client_credentials"}})
		worker.Own()
		db := tenancy.DB(r.Context())
		tables := strings.Fields("usage_months monthly_users directory_tally")
		for _, table := range tables {
			require.NoError(t, db.Exec("ALTER TABLE "+table+" RENAME TO away_"+table).Error)
		}
		defer func() {
			for _, table := range tables {
				require.NoError(t, db.Exec("ALTER TABLE away_"+table+" RENAME TO "+table).Error)
			}
		}()
		for range 4 {
			worker.Own()
		}
		require.EventuallyWithT(t, func(c *assert.CollectT) {
			_ = r.Usage.Flush(t.Context()) // measuring fails, which must neither lose nor repeat a count
			assert.EqualValues(c, 5, operator.Get("/api/admin/fleet/usage?q="+r.Slug).Value("Items.0.Tokens"))
		}, 20*time.Second, 50*time.Millisecond)
		require.EqualValues(t, 5, operator.Get("/api/admin/realms/"+r.Slug+"/usage").Expect(200).Value("Tokens"))
		require.Equal(t, operator.Get("/api/admin/realms?limit=1").Value("TotalCount"),
			operator.Get("/api/admin/fleet/usage?limit=1").Value("TotalCount"))
	})
}

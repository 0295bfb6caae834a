package fleet_test

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/dnstest"
	"realmgate/oauth/verify"
	"realmgate/oauth/webhooks"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// fleetReceiver checks each call's token, and refuses the first call.
type fleetReceiver struct {
	*httptest.Server
	mu     sync.Mutex
	calls  int
	events []audit.Event
}

func newFleetReceiver(t *testing.T, system *servertest.Realm) *fleetReceiver {
	ctx, rec := system.Context(), &fleetReceiver{}
	tokens, err := verify.New(verify.Config{
		Audience: "billing", Now: func() time.Time { return tenancy.Now(ctx) },
		Realms: func(_ context.Context, from verify.Realm) (bool, error) {
			return from == verify.Realm{Issuer: system.Issuer, ID: tenancy.Current(ctx).ID, Slug: tenancy.SystemSlug}, nil
		},
	})
	require.NoError(t, err)
	rec.Server = httptest.NewServer(tokens.Require(webhooks.Scope)(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		var batch struct{ Events []audit.Event }
		assert.NoError(t, json.NewDecoder(req.Body).Decode(&batch))
		rec.mu.Lock()
		defer rec.mu.Unlock()
		if rec.calls++; rec.calls == 1 {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		rec.events = append(rec.events, batch.Events...)
	})))
	t.Cleanup(rec.Close)
	return rec
}

// await returns the actions of all events so far, once the last has this one.
func (rec *fleetReceiver) await(t *testing.T, last string) (actions []string) {
	t.Helper()
	require.Eventually(t, func() bool {
		rec.mu.Lock()
		defer rec.mu.Unlock()
		actions = nil
		for _, e := range rec.events {
			assert.Empty(t, e.Actor.Name+e.Actor.Subject+e.ClientIP+e.UserAgent)
			actions = append(actions, e.Action)
		}
		return slices.Contains(actions, last)
	}, 30*time.Second, 20*time.Millisecond, "no %s", last)
	return actions
}

func TestFleetWebhooksGetEveryFleetEventAndNoOther(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		const api, realm = "/api/admin/fleet/webhooks", "/api/admin/realms/acme"
		dns, backups := dnstest.New(t), t.TempDir()
		system := servertest.New(t, dialect, "DNS_RESOLVER="+dns.Address, "BACKUP_URL="+backups, "BACKUP_EVERY=8000h").System(t)
		operator, rec := system.Admin, newFleetReceiver(t, system)
		operator.Post(api, servertest.JSON{"Url": rec.URL, "Actions": []string{"realm.created"}}).Expect(400)
		hook := api + "/" + operator.Post(api, servertest.JSON{"Url": rec.URL, "Audience": "billing"}).Expect(201).String("Id")
		require.Empty(t, operator.Get("/api/admin/webhooks").Value("Items"))

		created := operator.Post("/api/admin/realms", servertest.JSON{
			"Slug": "acme", "DisplayName": "Acme", "InitialAdmin": servertest.JSON{"UserName": "sam", "Email": "sam@example.com"},
		}).Expect(201)
		require.Eventually(t, func() bool { return operator.Get(hook).Value("Failures") == 1.0 }, 30*time.Second, 20*time.Millisecond)
		system.Advance(5 * time.Second)
		system.RunJobs()
		rec.await(t, "realm.create")

		acme := system.Realm(t, "acme")
		acceptLink(acme, created.String("InitialAdminInvite.MagicLinkUrl")).Expect(200)
		rec.await(t, "realm.invite_accept")
		sam := acme.NewUser("deputy", "global:admin")
		claim := sam.Post("/api/admin/domains", servertest.JSON{"Name": "acme.test", "Use": "email"}).Expect(201)
		dns.Set(claim.String("Record"), claim.String("Value"))
		sam.Post("/api/admin/domains/acme.test/verify", nil).Expect(200)
		rec.await(t, "realm.domain_prove")

		operator.Patch(realm, servertest.JSON{"Quotas": servertest.JSON{"Roles": 1}}).Expect(200)
		sam.Post("/api/admin/roles", servertest.JSON{"Name": "last"}).Expect(201)
		rec.await(t, "realm.quota_reach")
		operator.Post(blueprintsAPI, servertest.JSON{"Name": "plan", "Manifest": "Groups: []"}).Expect(201)
		operator.Post(rolloutsAPI, servertest.JSON{"Blueprint": "plan"}).Expect(202)
		rec.await(t, "rollout.end")

		folder := filepath.Join(backups, "acme_"+created.String("Realm.Id"))
		require.NoError(t, os.WriteFile(folder, []byte("a file where its folder belongs"), 0o600))
		for range 2 {
			require.GreaterOrEqual(t, operator.Post(realm+"/backups", nil).Status, 400)
		}
		operator.Post("/api/admin/roles", servertest.JSON{"Name": "unrelated"}).Expect(201)
		operator.Patch(realm, servertest.JSON{"DisplayName": ""}).Expect(400)
		operator.Patch(realm, servertest.JSON{"DisplayName": "Acme Ltd"}).Expect(200)
		operator.Delete(realm).Expect(204)
		require.NoError(t, os.Remove(folder))
		operator.Post(realm+"/purge", servertest.JSON{"Confirm": "acme"}).Expect(204)
		operator.Post(hook+"/test", nil).Expect(202)
		require.Equal(t, []string{
			"realm.create", "realm.invite_accept", "realm.domain_prove", "realm.update", "realm.quota_reach", "rollout.end",
			"realm.backup_fail", "realm.update", "realm.deactivate", "realm.purge", "fleet_webhook.test",
		}, rec.await(t, "fleet_webhook.test"))
	})
}

func TestARaisedEventIsRecordedOnceAndOnlyWithItsChange(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ctx, err := tenancy.Begin(r.Context())
		require.NoError(t, err)
		require.NoError(t, events.Raise(ctx, events.DomainLapsed, nil))
		tenancy.Rollback(ctx)
		for range 2 { // the second time as after a crash, or a restore
			require.NoError(t, tenancy.DB(r.Context()).Exec("INSERT INTO fleet_events (id, name) VALUES (?, ?)", r.Slug, events.DomainProved).Error)
			r.RunJobs()
		}
		var actions []string
		for _, e := range r.Realm(t, tenancy.SystemSlug).Events("") {
			if e.TargetID == tenancy.Current(r.Context()).ID {
				actions = append(actions, e.Action)
			}
		}
		require.Equal(t, []string{"realm.create", "realm.domain_prove"}, actions)
	})
}

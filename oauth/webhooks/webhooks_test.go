package webhooks_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/oauth/verify"
	"realmgate/oauth/webhooks"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const api = "/api/admin/webhooks"

type body = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }

// receiver checks each call as a real one would, and keeps all that it is sent.
type receiver struct {
	*httptest.Server
	mu     sync.Mutex
	status int
	wire   strings.Builder
	events []audit.Event
}

func newReceiver(t *testing.T, r *servertest.Realm) *receiver {
	ctx := r.Context()
	now := func() time.Time { return tenancy.Now(ctx) }
	tokens, err := verify.New(verify.Config{Issuer: r.Issuer, Audience: "siem", Now: now})
	require.NoError(t, err)
	rec := &receiver{status: http.StatusNoContent}
	rec.Server = httptest.NewServer(tokens.Require(webhooks.Scope)(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		claims, _ := verify.ClaimsFrom(req.Context())
		assert.Equal(t, r.Slug, claims.TenantID)
		assert.False(t, claims.ExpiresAt.After(now().Add(time.Minute)))
		dump, _ := httputil.DumpRequest(req, true)
		content, _ := io.ReadAll(req.Body)
		var batch struct{ Events []audit.Event }
		assert.NoError(t, json.Unmarshal(content, &batch))
		rec.mu.Lock()
		defer rec.mu.Unlock()
		rec.wire.Write(dump)
		if rec.status == http.StatusNoContent {
			rec.events = append(rec.events, batch.Events...)
		}
		w.Header().Set("Location", "/moved")
		w.WriteHeader(rec.status)
	})))
	t.Cleanup(rec.Close)
	return rec
}

func (rec *receiver) answer(status int) {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	rec.status = status
}

func (rec *receiver) sent() string {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	return rec.wire.String()
}

// await returns the names of the events' targets once there are n. It runs no job
// itself, so the events must have woken the node.
func (rec *receiver) await(t *testing.T, n int) (names []string) {
	t.Helper()
	require.Eventually(t, func() bool {
		rec.mu.Lock()
		defer rec.mu.Unlock()
		names = nil
		for _, event := range rec.events {
			names = append(names, event.Target.Name)
		}
		return len(names) >= n
	}, time.Minute, 10*time.Millisecond)
	return names
}

func record(t *testing.T, r *servertest.Realm, action string, names ...string) {
	ctx, err := tenancy.Begin(r.Context())
	require.NoError(t, err)
	for _, name := range names {
		require.NoError(t, audit.Record(ctx, audit.Entry{Action: action, Target: audit.Target{Type: "thing", Name: name}}))
	}
	require.NoError(t, tenancy.Commit(ctx))
}

func TestEventsArriveInOrderThroughFailures(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		rec := newReceiver(t, r)
		record(t, r, "thing.make", "before the webhook")
		one := api + "/" + r.Admin.Post(api, body{"Url": rec.URL, "Name": "SIEM", "Audience": "siem", "Actions": []string{"thing.*"}}).
			Expect(http.StatusCreated).String("Id")
		record(t, r, "other.make", "filtered out")
		record(t, r.NewRealm(t), "thing.make", "of another realm")
		record(t, r, "thing.make", "first")
		require.Equal(t, []string{"first"}, rec.await(t, 1))

		want := []string{"first"}
		for i := range 230 {
			want = append(want, fmt.Sprint("thing ", i))
		}
		rec.answer(http.StatusTemporaryRedirect)
		record(t, r, "thing.make", want[1:]...)
		require.Eventually(t, func() bool { return r.Admin.Get(one).Value("RetryAt") != nil }, time.Minute, 10*time.Millisecond)
		assert.Contains(t, r.Admin.Get(one).String("LastError"), "redirect")
		assert.NotContains(t, rec.sent(), "/moved")
		assert.Contains(t, r.Admin.Open(strings.TrimPrefix(one, "/api")).Text(), "No event is skipped")

		rec.answer(http.StatusNoContent)
		r.Advance(time.Hour)
		var nodes sync.WaitGroup
		for range 3 {
			nodes.Go(r.RunJobs)
		}
		nodes.Wait()
		require.Equal(t, want, rec.await(t, len(want)))

		require.Eventually(t, func() bool { return r.Admin.Get(one).String("Position") == fmt.Sprint(len(r.Events(""))) }, time.Minute, 10*time.Millisecond)
		r.Admin.Patch(one, body{"IsActive": false}).Expect(http.StatusOK)
		record(t, r, "thing.make", "while paused")
		r.RunJobs()
		r.Admin.Post(one+"/test", nil).ExpectProblem(http.StatusConflict, "Webhook.Paused")
		assert.NotContains(t, rec.sent(), "while paused")
		r.Admin.Patch(one, body{"IsActive": true}).Expect(http.StatusOK)
		r.Admin.Post(one+"/test", nil).Expect(http.StatusAccepted)
		assert.Equal(t, slices.Concat(want, []string{"while paused", "SIEM"}), rec.await(t, len(want)+2))
	})
}

func TestSettingsAreChecked(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		rec := newReceiver(t, r)
		for _, bad := range []body{
			{}, {"Url": "ftp://127.0.0.1"}, {"Url": strings.Replace(rec.URL, "//", "//user:secret@", 1)},
			{"Url": rec.URL, "Audience": r.Issuer + "/api"}, {"Url": rec.URL, "Actions": []string{"*.create"}},
		} {
			r.Admin.Post(api, bad).Expect(http.StatusBadRequest)
		}
		r.NewUser("auditor", rbac.Auditor).Post(api, body{"Url": rec.URL}).Expect(http.StatusForbidden)
		r.NewUser("viewer", rbac.Viewer).Get(api).Expect(http.StatusForbidden)

		for audience, permission := range map[string]rbac.Permission{rec.URL: rbac.UserRead, "ppos:control": rbac.AuditRead} {
			token := r.Admin.Post("/api/account/tokens", body{"Name": audience, "Permissions": []rbac.Permission{rbac.AuditWrite, permission}}).String("Token")
			r.Anonymous().WithBearer(token).Post(api, body{"Url": rec.URL, "Audience": audience}).Expect(http.StatusForbidden)
		}

		page := r.Admin.Open("/admin/webhooks/new").Submit("Add webhook", url.Values{"Url": {rec.URL + "/in?key=1"}}).Expect(http.StatusOK)
		list := r.Admin.Get(api)
		assert.Equal(t, rec.URL+"/in", list.String("Items.0.Audience"))
		r.NewRealm(t).Admin.Delete(api+"/"+list.String("Items.0.Id")).ExpectProblem(http.StatusNotFound, "Webhook.NotFound")
		page = page.Submit("Save", url.Values{"Audience": {"siem"}, "Name": {"SIEM"}, "Actions": {"thing.make"}}).Submit("Send a test event", nil)
		assert.Equal(t, []string{"SIEM"}, rec.await(t, 1))
		assert.Contains(t, r.Admin.Open("/admin/webhooks").Text(), "thing.make")
		assert.Contains(t, page.Submit("Delete webhook", nil).Text(), "No webhooks yet")
	})
}

func TestNoCredentialGoesOut(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		rec := newReceiver(t, r)
		r.Admin.Post(api, body{"Url": rec.URL, "Audience": "siem"}).Expect(http.StatusCreated)

		robot := oauthtest.RegisterWorker(t, r, body{"AdminRoles": []string{rbac.Admin}})
		adminJWT, apiToken := robot.Own("resource", r.Issuer+"/api"), r.Admin.Post("/api/account/tokens", body{"Name": "script"}).String("Token")
		sam := r.NewUser("sam", rbac.Manager)
		for i, caller := range []*servertest.Client{sam.Client, robot.HTTP.WithBearer(adminJWT), robot.HTTP.WithBearer(apiToken)} {
			caller.Post("/api/admin/resources", body{"Audience": fmt.Sprint("made-by-", i)}).Expect(http.StatusCreated)
		}
		require.Eventually(t, func() bool { return strings.Contains(rec.sent(), "made-by-2") }, time.Minute, 10*time.Millisecond)

		issuer, _ := url.Parse(r.Issuer)
		for _, credential := range []string{
			adminJWT, apiToken, robot.Secret, servertest.Password, sam.CSRF, sam.Jar.Cookies(issuer)[0].Value, r.Admin.Jar.Cookies(issuer)[0].Value,
		} {
			assert.NotContains(t, rec.sent(), credential)
		}
		assert.Contains(t, rec.sent(), "made-by-0")
		assert.NotContains(t, rec.sent(), "Cookie:")

		_, ours, _ := strings.Cut(rec.sent(), "Authorization: Bearer ")
		robot.HTTP.WithBearer(strings.Fields(ours)[0]).Get(api).Expect(http.StatusUnauthorized)
	})
}

package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/secret"
	"realmgate/oauth/oauthtest"
)

const (
	blueprintsAPI  = "/api/admin/fleet/blueprints"
	faultBlueprint = `Roles: [{Name: provided, Description: "${realm.metadata.name}", Locked: true}]`
)

// directoryWriter provisions users by SCIM, puts each into a group, and deactivates every other one.
type directoryWriter struct {
	*faultLoad
	token, group string
	users        []string
}

func newDirectoryWriter(l *faultLoad) *directoryWriter {
	w := &directoryWriter{faultLoad: l}
	w.token = l.home.Admin.Post("/api/admin/scim-tokens", servertest.JSON{"Name": "Entra"}).Expect(201).String("Token")
	w.group = "/scim/v2/Groups/" + w.directory().Post("/scim/v2/Groups", servertest.JSON{"displayName": "Staff"}).Expect(201).String("id")
	return w
}

func (w *directoryWriter) directory() *servertest.Client {
	return w.node.Client(w.home.Host).WithBearer(w.token)
}

func (w *directoryWriter) step(n int) error {
	anyone, name := w.stranger(w.home.Slug), "provisioned-"+strconv.Itoa(n)
	with := func(body any) withHeaders {
		return withHeaders{body, func(h http.Header) { h.Set("Authorization", "Bearer "+w.token) }}
	}
	patch := func(path string, operation servertest.JSON) error {
		answer, err := w.send(anyone, "PATCH", path, with(servertest.JSON{"Operations": []servertest.JSON{operation}}))
		if err == nil && answer.status >= 300 {
			err = fmt.Errorf("PATCH %s: %d %s", path, answer.status, answer.body)
		}
		return err
	}
	var user struct{ ID string }
	seen, err := w.call(anyone, "POST", "/scim/v2/Users", with(servertest.JSON{"userName": name, "externalId": name}),
		201, &user, "uniqueness")
	if err == nil && !seen { // a user who exists at all must be found by the index
		list := struct{ Resources []any }{[]any{&user}}
		_, err = w.call(anyone, "GET", "/scim/v2/Users?filter="+url.QueryEscape(`externalId eq "`+name+`"`), with(nil), 200, &list, "")
	}
	if err == nil {
		err = patch(w.group, servertest.JSON{"op": "add", "path": "members", "value": []servertest.JSON{{"value": user.ID}}})
	}
	if err == nil {
		err = patch("/scim/v2/Users/"+user.ID, servertest.JSON{"op": "replace", "path": "active", "value": n%2 == 0})
	}
	w.users = append(w.users, user.ID)
	return err
}

func (w *directoryWriter) verify(t *testing.T) {
	require.EqualValues(t, len(w.users), w.directory().Get("/scim/v2/Users?count=0").Expect(200).Value("totalResults"))
	require.Len(t, w.directory().Get(w.group).Expect(200).Value("members"), len(w.users))
	require.EqualValues(t, len(w.users)/2, w.home.Admin.Get("/api/admin/users?isActive=false").Expect(200).Value("TotalCount"))
}

// supportWriter has the operator start support sessions, whose links and kept answers work once, and signs in to a SAML app.
type supportWriter struct {
	*faultLoad
	samlApp string
	links   map[string]string // by the Idempotency-Key that got each
}

const supportAPI = "/api/admin/realms/home/support-sessions"

var supportReason = servertest.JSON{"Reason": "A fault"}

func newSupportWriter(l *faultLoad) *supportWriter {
	l.home.Admin.Post("/api/admin/support-access", servertest.JSON{"Hours": 1}).Expect(201)
	app := l.home.Admin.Post("/api/admin/saml-apps", servertest.JSON{"EntityId": "urn:payroll", "AcsUrls": []string{oauthtest.Callback}})
	return &supportWriter{faultLoad: l, samlApp: "/saml/apps/" + app.Expect(201).String("Id"), links: map[string]string{}}
}

func (w *supportWriter) step(int) error {
	var key string
	var link struct{ URL string }
	// Each attempt has its own key, since one that a fault cut off is held for as long as its request could have run.
	keyed := withHeaders{supportReason, func(h http.Header) { key = secret.New(); h.Set("Idempotency-Key", key) }}
	if _, err := w.call(w.operator, "POST", supportAPI, keyed, 201, &link, ""); err != nil {
		return err
	}
	w.links[key] = link.URL
	staff := w.stranger(w.home.Slug)
	// net/http repeats a GET by itself, so any refusal may follow an unseen success. verify counts those.
	entered, err := w.send(staff, "GET", strings.TrimPrefix(link.URL, w.home.Issuer), nil)
	if err == nil && entered.status != http.StatusBadRequest {
		_, err = w.call(staff, "GET", "/api/admin/roles?limit=1", nil, 200, nil, "")
	}
	if err == nil {
		_, err = w.call(w.home.Admin, "GET", w.samlApp, nil, 200, nil, "")
	}
	time.Sleep(100 * time.Millisecond) // below the rate at which one person may sign in to apps
	return err
}

func (w *supportWriter) verify(t *testing.T) {
	require.Equal(t, len(w.links), successesOf(w.home.Admin, "support.enter"))
	started := successesOf(w.home.Admin, "support.start")
	for key, link := range w.links {
		w.node.Client(w.home.Host).Get(link).Expect(400)
		// An answer that could not be kept, or no longer is, is still known to have been given.
		if again := w.operator.WithHeader("Idempotency-Key", key).Post(supportAPI, supportReason); again.Status != http.StatusConflict {
			require.Equal(t, link, again.Expect(201).String("Url"))
		}
	}
	require.Equal(t, started, successesOf(w.home.Admin, "support.start"))
}

// rolloutWriter saves versions of a blueprint and rolls each out. A fault can cost a rollout
// a lease of 15 seconds, so only a long run has this writer.
type rolloutWriter struct {
	*faultLoad
	last     int
	rollouts []string
}

func rolledOut(n int) servertest.JSON {
	return servertest.JSON{"Manifest": fmt.Sprintf("Roles: [{Name: rolled, Description: step %d, Locked: true}]", n)}
}

func newRolloutWriter(l *faultLoad) *rolloutWriter {
	l.operator.Post(blueprintsAPI, servertest.JSON{"Name": "rolled", "Manifest": rolledOut(-1)["Manifest"]}).Expect(201)
	l.operator.Patch("/api/admin/realms/home", servertest.JSON{"Blueprint": "rolled"}).Expect(200)
	return &rolloutWriter{faultLoad: l}
}

func (w *rolloutWriter) step(n int) error {
	if _, err := w.call(w.operator, "PATCH", blueprintsAPI+"/rolled", rolledOut(n), 200, nil, ""); err != nil {
		return err
	}
	var rollout struct{ ID string }
	_, err := w.call(w.operator, "POST", "/api/admin/fleet/rollouts", servertest.JSON{"Blueprint": "rolled"}, 202, &rollout, "")
	w.last, w.rollouts = n, append(w.rollouts, "/api/admin/fleet/rollouts/"+rollout.ID)
	return err
}

func (w *rolloutWriter) verify(t *testing.T) {
	for _, rollout := range w.rollouts {
		require.Eventually(t, func() bool { return w.operator.Get(rollout).Value("State") != "running" }, faultPatience, nodePoll, rollout)
		require.Equal(t, "done", w.operator.Get(rollout).String("State"), w.operator.Get(rollout+"/realms").Body)
	}
	require.Equal(t, fmt.Sprint("step ", w.last), w.home.Admin.Get("/api/admin/roles/rolled").Expect(200).String("Description"))
}

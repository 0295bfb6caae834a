package server_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/web"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

// None of these can be read as a host name, so nothing is ever dialled for one.
var (
	oddTexts = []string{"", "\x00", "\xff\xfe", "-1", "'\"%_\\ <b>\u202e\r\n", strings.Repeat("é ", 9000)}
	oddJSON  = []string{`null`, `""`, `-1`, `1e99`, `9223372036854775807`, `[null]`, `[{}]`, `{"":null}`, `"\ud800 '\"%_\\\r\n"`, `"` + oddTexts[5] + `"`, `["` + oddTexts[5] + `"]`}
	// brokenBodies are wrong before any field is looked at.
	brokenBodies = []string{
		`{`, `null`, `[]`, `7`, "\x00", "{\"a\":\"\xff\"}", `{"a":"\u0000"}`, `%zz=%00;`,
		strings.Repeat(`{"a":`, 20000) + `1` + strings.Repeat(`}`, 20000), strings.Repeat("[", 20000),
	}
)

// careless is the admin on a client that expects no audit record, since an odd
// value may amount to no change.
func (w *world) careless() *servertest.Client {
	c := fromAnywhere(w.plain)
	c.Jar, c.CSRF = w.Admin.Jar, w.Admin.CSRF
	return c
}

func (w *world) expectHandled(t *testing.T, answer *servertest.Response, what string) {
	t.Helper()
	if answer.Status >= 500 {
		logs := w.Logs()
		line := logs[max(strings.LastIndex(logs, answer.Header.Get("X-Request-Id")), 0):]
		t.Errorf("%.100q: %d, %.600s", what, answer.Status, line)
	}
	if answer.Status == http.StatusUnauthorized || strings.HasPrefix(answer.Header.Get("Location"), "/login") {
		stayIn(w.Admin)
	}
}

func TestBrokenRequestsNeverGiveA500(t *testing.T) {
	eachControlPlane(t, func(t *testing.T, w *world) {
		api := parseDocument(t, w.Admin.Get("/api/openapi.json").Body)
		for _, route := range w.Router.Table() {
			path, query := pathWith(route, "none"), []string{"q", "cursor", "token", "client_id", "return_to"}
			for _, parameter := range api.Paths[route.Path][strings.ToLower(route.Method)].Parameters {
				query = append(query, parameter.Name)
			}
			for _, text := range oddTexts[1:] {
				if strings.Contains(route.Path, "{") {
					w.expectHandled(t, w.careless().Do(route.Method, pathWith(route, url.PathEscape(text)), nil), "path "+text)
				}
			}
			if route.Method == "GET" {
				for _, name := range slices.Compact(slices.Sorted(slices.Values(query))) {
					w.expectHandled(t, w.careless().Get(path+"?"+name+"="+url.QueryEscape(oddTexts[4])), name)
				}
				w.expectHandled(t, w.careless().Get(path+"?q=%00&limit=-1"), "NUL")
				continue
			}
			bodies := brokenBodies
			if takesNone := !route.IsPage && route.Access.Authenticated() && len(api.Paths[route.Path][strings.ToLower(route.Method)].RequestBody.Content) == 0; takesNone {
				bodies = bodies[:1]
			}
			if s := api.bodyOf(route.Method, route.Path); s != nil {
				bodies = append(slices.Clone(bodies), everyField(s, `[[7]]`), everyField(s, `{"a":{}}`), everyField(s, `1.5`))
			}
			for _, body := range bodies {
				client := w.careless()
				if route.IsPage || strings.HasPrefix(path, "/connect/") && path != "/connect/register" {
					client = client.WithHeader("Content-Type", "application/x-www-form-urlencoded")
				}
				w.expectHandled(t, client.Do(route.Method, path, body), body)
			}
		}
	})
}

// everyField returns a body that has one JSON value in all the fields of a schema.
func everyField(s *schema, value string) string {
	var fields []string
	for name := range s.Properties {
		fields = append(fields, `"`+name+`":`+value)
	}
	return "{" + strings.Join(fields, ",") + "}"
}

// TestOddFormsNeverGiveA500 puts one odd text in all fields at once, on the routes that the next test leaves out:
// forms, the protocol, and the API that needs no credential.
func TestOddFormsNeverGiveA500(t *testing.T) {
	fields := append(formFields(t), "token", "code", "code_verifier", "redirect_uri", "refresh_token", "device_code", "subject_token",
		"subject_token_type", "scope", "resource", "audience", "id_token_hint", "post_logout_redirect_uri", "api_key", "id_token", "app_id", "client_name")
	grantTypes := []string{clients.GrantCode, clients.GrantRefresh, clients.GrantClientCredentials, clients.GrantDevice, clients.GrantExchange}
	eachControlPlane(t, func(t *testing.T, w *world) {
		api := parseDocument(t, w.Admin.Get("/api/openapi.json").Body)
		app := oauthtest.Register(t, w.Realm, object{"GrantTypes": grantTypes})
		w.Admin.Patch("/api/admin/settings/sign-in", object{"MailedLinks": true}).Expect(200)
		w.Admin.Patch("/api/admin/registration", object{"Mode": "open"}).Expect(200)
		realm := w.make("/api/admin/realms")
		for _, route := range w.Router.Table() {
			if route.Method != "POST" || !route.IsPage && route.Access.Authenticated() {
				continue
			}
			stayIn(w.Admin)
			path := pathWith(route, realm)
			if !strings.HasPrefix(route.Path, "/admin/realms/") {
				path = w.realPath(route)
			}
			var sending sync.WaitGroup // side by side, since some refusals are slow on purpose
			answers := make(chan *servertest.Response, 100)
			for _, text := range []string{oddTexts[0], oddTexts[3], oddTexts[4], strings.Repeat("é ", 300)} {
				form := url.Values{}
				for _, name := range fields {
					form.Set(name, text)
				}
				quoted, _ := json.Marshal(text)
				send := func(body any) { sending.Go(func() { answers <- w.careless().Post(path, body) }) }
				switch s := api.bodyOf(route.Method, route.Path); {
				case s != nil && len(s.Properties) > 0:
					send(everyField(s, string(quoted)))
				case strings.HasPrefix(path, "/auth/") || path == "/connect/register":
					send(object{"api_key": text, "id_token": text, "refresh_token": text, "code": text, "app_id": text, "client_name": text, "redirect_uris": []string{text}})
				case path == "/connect/token":
					for _, grant := range grantTypes {
						send(oauthtest.Params(form, "client_id", app.ID, "client_secret", app.Secret, "grant_type", grant))
					}
				case strings.HasPrefix(path, "/connect/"):
					send(oauthtest.Params(form, "client_id", app.ID, "client_secret", app.Secret))
				default:
					send(form)
				}
			}
			sending.Wait()
			for range len(answers) {
				w.expectHandled(t, <-answers, route.Path)
			}
		}
	})
}

// formFields returns the field names that the pages' templates spell out, less the CSRF token.
func formFields(t *testing.T) (names []string) {
	pages, err := filepath.Glob("../../../templates/pages/*/*.html")
	require.NoError(t, err)
	name := regexp.MustCompile(`(?:name=|\{\{-? ?[a-z]+ (?:\$ )?|"Name" )"([A-Za-z_.]+)"`)
	for _, page := range pages {
		content, err := os.ReadFile(page)
		require.NoError(t, err)
		for _, match := range name.FindAllStringSubmatch(string(content), -1) {
			names = append(names, match[1])
		}
	}
	require.Subset(t, names, []string{"username", "password", "RedirectUris", "DisplayName"})
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(names))), func(name string) bool { return name == "csrf_token" })
}

// TestOddValuesNeverGiveA500 changes one field at a time in a request that works.
func TestOddValuesNeverGiveA500(t *testing.T) {
	eachControlPlane(t, func(t *testing.T, w *world) {
		api := parseDocument(t, w.Admin.Get("/api/openapi.json").Body)
		for _, route := range w.Router.Table() {
			s := api.bodyOf(route.Method, route.Path)
			if s == nil || len(s.Properties) == 0 || !route.Access.Authenticated() {
				continue
			}
			stayIn(w.Admin)
			path := w.realPath(route)
			for _, field := range slices.Sorted(maps.Keys(s.Properties)) {
				for _, value := range oddJSON {
					if !fits(api.resolve(s.Properties[field]), value) {
						continue
					}
					body := w.sample(route.Name)
					body[field] = json.RawMessage(value)
					w.expectHandled(t, w.careless().Do(route.Method, path, body), field+": "+value)
				}
			}
			if strings.Contains(route.Name, "webhook.") {
				w.pauseWebhooks()
			}
		}
		app := oauthtest.Register(t, w.Realm, nil)
		for _, name := range []string{"redirect_uri", "scope", "state", "nonce", "prompt", "max_age", "code_challenge", "resource", "claims", "request_uri", "id_token_hint", "acr_values", "login_hint", "dpop_jkt"} {
			for _, text := range oddTexts {
				w.expectHandled(t, w.careless().Post("/connect/authorize", app.Request(name, text)).Follow(), name+": "+text)
				w.expectHandled(t, w.careless().Post("/connect/par", oauthtest.Params(app.Request(name, text), "client_secret", app.Secret)), name+": "+text)
			}
		}
	})
}

// pauseWebhooks keeps those that an odd value has subscribed to everything from being sent the rest of a walk.
func (w *world) pauseWebhooks() {
	require.NoError(w.t, tenancy.Tx(w.Context(), func(ctx context.Context) error {
		tenancy.Changed(ctx)
		db := tenancy.DB(ctx)
		return errors.Join(db.Exec("UPDATE webhooks SET active = FALSE").Error, db.Exec("UPDATE fleet_webhooks SET active = FALSE").Error)
	}))
}

// fits spares the values that the schema refuses, which one route shows for all.
func fits(s *schema, value string) bool {
	kind := map[byte]string{'"': "string", '[': "array", '{': "object", 'n': ""}
	want, ok := kind[value[0]]
	if !ok {
		want = "integer"
	}
	return s.Type == nil || strings.Contains(fmt.Sprint(s.Type), want)
}

func TestSlowCutAndHugeBodiesEnd(t *testing.T) {
	t.Parallel()
	r := servertest.New(t, dbpool.SQLite).System(t)
	origin, _ := url.Parse(r.Issuer)
	huge := []byte(`"a":"` + strings.Repeat("a", web.MaxBodyBytes) + `"}`)
	var waiting sync.WaitGroup
	defer waiting.Wait()
	for _, route := range r.Router.Table() {
		// Logout reads no body, and would end the session that the others use.
		if route.Method != "POST" && route.Method != "PATCH" || route.Name == "security.logout" {
			continue
		}
		for _, rest := range []string{"cut", "slow", "huge"} {
			if rest == "slow" && route.IsLong() {
				continue // an upload may take minutes
			}
			conn, err := net.Dial("tcp", r.Address)
			require.NoError(t, err)
			mediaType, length := "application/json", 100
			if rest == "huge" {
				length = 1 + len(huge)
			}
			if route.IsPage || strings.HasPrefix(route.Path, "/connect/") {
				mediaType = "application/x-www-form-urlencoded"
			}
			fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\nCookie: %s\r\nX-CSRF-Token: %s\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n{",
				route.Method, pathWith(route, "none"), r.Host, r.Admin.Jar.Cookies(origin)[0], r.Admin.CSRF, mediaType, length)
			waiting.Go(func() {
				defer conn.Close()
				switch rest {
				case "cut":
					_ = conn.(*net.TCPConn).CloseWrite()
				case "huge": // the answer may come before all is sent
					waiting.Go(func() { _, _ = conn.Write(huge) })
				}
				_ = conn.SetReadDeadline(time.Now().Add(2 * time.Minute))
				answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
				if assert.NoError(t, err, "%s %s", route.Method, route.Path) {
					assert.NotEqual(t, 500, answer.StatusCode, "%s %s", route.Method, route.Path)
				}
			})
		}
	}
}

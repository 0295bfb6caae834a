package e2e

import (
	"fmt"
	"net/url"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

// realmWriter creates realms, every other one from a blueprint, and accepts their invites.
type realmWriter struct {
	*faultLoad
	acceptances map[string]servertest.JSON // by slug
}

func (w *realmWriter) step(n int) error {
	slug := "crash-" + strconv.Itoa(n)
	var made struct{ InitialAdminInvite struct{ MagicLinkURL string } }
	seen, err := w.call(w.operator, "POST", "/api/admin/realms", servertest.JSON{
		"Slug": slug, "DisplayName": slug, "InitialAdmin": servertest.JSON{"UserName": "admin", "Email": "admin@example.com"},
		"Blueprint": []string{"plan", ""}[n%2], "Metadata": servertest.JSON{"name": slug},
	}, 201, &made, "Realm.SlugTaken")
	if err == nil && !seen { // a realm that exists at all must be whole
		_, err = w.call(w.operator, "POST", "/api/admin/realms/"+slug+"/resend-bootstrap-invite", nil, 200, &made.InitialAdminInvite, "")
	}
	if err != nil {
		return err
	}
	acceptance := servertest.JSON{"Token": servertest.TokenOf(made.InitialAdminInvite.MagicLinkURL), "Password": servertest.Password}
	if w.acceptances == nil {
		w.acceptances = map[string]servertest.JSON{}
	}
	w.acceptances[slug] = acceptance
	_, err = w.call(w.stranger(slug), "POST", "/api/account/bootstrap-admin", acceptance, 200, nil, "BootstrapInvite.TokenUsed")
	return err
}

func (w *realmWriter) verify(t *testing.T) {
	require.EqualValues(t, len(w.acceptances)+2, w.operator.Get("/api/admin/realms").Expect(200).Value("TotalCount"), "with system and home")
	following := 0
	for slug, acceptance := range w.acceptances {
		admin := w.node.Client(slug + ".localhost")
		admin.Post("/api/account/bootstrap-admin", acceptance).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		admin.SignIn("admin", servertest.Password)
		require.Equal(t, 1, successesOf(admin, "security.invite_accept"), slug)
		require.NotNil(t, admin.Get("/.well-known/jwks.json").Expect(200).Value("keys.0"), slug)
		if realm := w.operator.Get("/api/admin/realms/" + slug).Expect(200); realm.Value("Blueprint") == "plan" {
			require.Equal(t, slug, admin.Get("/api/admin/roles/provided").Expect(200).String("Description"))
			following++
		}
		expectSoundChain(t, admin)
	}
	require.Equal(t, (len(w.acceptances)+1)/2, following)
}

func successesOf(admin *servertest.Client, action string) int {
	var list struct{ TotalCount int }
	admin.Get("/api/admin/audit?outcome=success&action=" + action).Expect(200).Decode(&list)
	return list.TotalCount
}

// refreshWriter rotates several families in turn. A fault leaves one of them in
// doubt; the last acknowledged token of each other one has to work.
type refreshWriter struct {
	*faultLoad
	app      *oauthtest.App
	anyone   *servertest.Client
	families [6]struct{ current, previous string }
	spent    []string
}

func newRefreshWriter(l *faultLoad) *refreshWriter {
	l.home.Admin.Post("/api/admin/clients", servertest.JSON{
		"ClientId": "app", "Name": "App", "Type": "public", "RedirectUris": []string{oauthtest.Callback},
		"GrantTypes": []string{"authorization_code", "refresh_token"}, "RefreshGraceSeconds": 0,
	}).Expect(201)
	return &refreshWriter{faultLoad: l, app: &oauthtest.App{ID: "app"}, anyone: l.node.Client(l.home.Host)}
}

func refreshForm(token string) url.Values {
	return url.Values{"client_id": {"app"}, "grant_type": {"refresh_token"}, "refresh_token": {token}}
}

func (w *refreshWriter) step(n int) error {
	family := &w.families[n%len(w.families)]
	if family.previous != "" && n%7 == 0 { // a spent token is refused, which also ends its family
		_, err := w.call(w.anyone, "POST", "/connect/token", refreshForm(family.previous), 400, nil, "")
		family.current, family.previous = "", ""
		return err
	}
	form := refreshForm(family.current)
	if family.current == "" {
		answer, err := w.send(w.home.Admin, "GET", "/connect/authorize?"+w.app.Request().Encode(), nil)
		back, _ := url.Parse(answer.location)
		if err != nil || back.Query().Get("error") == "temporarily_unavailable" {
			return err
		}
		if back.Query().Get("code") == "" {
			return fmt.Errorf("want a code, got %d %s %s", answer.status, answer.location, answer.body)
		}
		form = url.Values{
			"client_id": {"app"}, "grant_type": {"authorization_code"}, "code": {back.Query().Get("code")},
			"redirect_uri": {oauthtest.Callback}, "code_verifier": {oauthtest.Verifier},
		}
	}
	var tokens oauthtest.Tokens
	seen, err := w.call(w.anyone, "POST", "/connect/token", form, 200, &tokens, "invalid_grant")
	if seen && tokens.Refresh == "" {
		return fmt.Errorf("no refresh token for %s", form.Get("grant_type"))
	}
	if family.previous, family.current = family.current, tokens.Refresh; family.previous != "" {
		w.spent = append(w.spent, family.previous)
	}
	return err
}

func (w *refreshWriter) verify(t *testing.T) {
	for _, family := range w.families {
		if family.current != "" {
			w.anyone.Post("/connect/token", refreshForm(family.current)).Expect(200)
		}
	}
	for _, token := range w.spent {
		oauthtest.ExpectError(t, w.anyone.Post("/connect/token", refreshForm(token)), 400, "invalid_grant")
	}
}

// approvalWriter registers, approves and launches apps.
type approvalWriter struct {
	*faultLoad
	roles []any
	codes []servertest.JSON
}

func (w *approvalWriter) step(n int) error {
	admin, slug := w.home.Admin, fmt.Sprintf("app-%05d", n)
	var app struct{ ID string }
	seen, err := w.call(admin, "POST", "/auth/apps", servertest.JSON{
		"name": slug, "slug": slug, "url": "http://localhost:1/" + slug, "roles": []servertest.JSON{{"name": slug + ":user"}},
		"default_permissions": []servertest.JSON{{"identity_name": "admin", "roles": []string{slug + ":user"}}},
	}, 201, &app, "App.SlugTaken")
	if err == nil && !seen {
		list := struct{ Items []any }{[]any{&app}}
		_, err = w.call(admin, "GET", "/auth/apps?q="+slug, nil, 200, &list, "")
	}
	if err != nil {
		return err
	}
	w.roles = append(w.roles, slug+":user")
	if _, err := w.call(admin, "POST", "/auth/apps/"+app.ID+"/approve", nil, 200, nil, "App.NotPending"); err != nil {
		return err
	}
	var launch struct {
		URL string `json:"launch_url"`
	}
	if _, err := w.call(admin, "POST", "/auth/apps/"+app.ID+"/launch", nil, 200, &launch, ""); err != nil {
		return err
	}
	address, _ := url.Parse(launch.URL)
	code := servertest.JSON{"code": address.Query().Get("code"), "app_id": app.ID}
	w.codes = append(w.codes, code)
	_, err = w.call(admin, "POST", "/auth/apps/exchange-code", code, 200, nil, `"status":401`)
	return err
}

func (w *approvalWriter) verify(t *testing.T) {
	admin := w.home.Admin
	require.Subset(t, admin.Get("/api/account/me").Expect(200).Value("Roles"), w.roles)
	require.EqualValues(t, len(w.roles), admin.Get("/auth/apps?status=approved").Expect(200).Value("total_count"))
	require.Equal(t, len(w.roles), successesOf(admin, "app.approve"))
	for _, code := range w.codes {
		admin.Post("/auth/apps/exchange-code", code).Expect(401)
	}
}

// loginWriter signs in with the right password, which no fault may turn into a wrong one.
type loginWriter struct{ *faultLoad }

func (w loginWriter) step(int) error {
	browser := w.stranger(w.home.Slug)
	_, err := w.call(browser, "POST", "/api/account/login", servertest.JSON{"UserName": "admin", "Password": servertest.Password}, 200, nil, "")
	if err == nil {
		_, err = w.call(browser, "GET", "/api/account/me", nil, 200, nil, "")
	}
	return err
}

func (w loginWriter) verify(t *testing.T) {
	failures := w.home.Admin.Get("/api/admin/audit?outcome=failure&action=security.login").Expect(200)
	require.EqualValues(t, 0, failures.Value("TotalCount"), failures.Body)
}

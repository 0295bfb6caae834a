package server_test

import (
	"encoding/base64"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/secret"
	"realmgate/internal/testenv"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/invites"
	"realmgate/realms/sessions"
	"realmgate/tenancy"
)

const controlToken = "a-break-glass-token-of-enough-length"

// twin is a realm with the same user names and client IDs as every other twin.
type twin struct {
	*world
	app     *oauthtest.App
	appID   string
	control map[string]string
	data    map[string]string
	// other holds what only opens one endpoint, such as codes and links.
	other map[string]string
}

func newTwin(t *testing.T, r *servertest.Realm) *twin {
	w := &twin{world: newWorld(t, r)}
	w.app = oauthtest.Register(t, r, object{"ClientId": "wiki", "GrantTypes": []string{"authorization_code", "refresh_token", "client_credentials", clients.GrantDevice, clients.GrantExchange}})
	robot := oauthtest.Register(t, r, object{"ClientId": "robot", "GrantTypes": []string{"client_credentials"}, "AdminRoles": []string{rbac.Admin}})
	opaque := oauthtest.Register(t, r, object{"ClientId": "opaque", "AccessTokenFormat": "opaque"})
	w.appID = w.make("/auth/apps")
	r.Admin.Post("/auth/apps/"+w.appID+"/approve", object{}).Expect(200)
	launch := func() string {
		link, err := url.Parse(r.Admin.Post("/auth/apps/"+w.appID+"/launch", nil).Expect(200).String("launch_url"))
		require.NoError(t, err)
		return link.Query().Get("code")
	}
	invited, err := r.Users.Get(r.Context(), r.AddUser("invited").ID)
	require.NoError(t, err)
	invite, err := r.Invites.IssueFor(r.Context(), invites.Member, invited)
	require.NoError(t, err)
	origin, _ := url.Parse(r.Issuer)

	apiToken := r.Admin.Post("/api/account/tokens", object{"Name": "script"}).Expect(201).String("Token")
	launcher := r.Anonymous().Post("/auth/token", object{"api_key": apiToken}).Expect(200)
	launched := r.Anonymous().Post("/auth/apps/exchange-code", object{"code": launch(), "app_id": w.appID}).Expect(200)
	user := w.app.SignIn(r.Admin.Client)
	w.control = map[string]string{
		"API token": apiToken, "admin JWT": robot.OwnToken("resource", r.Issuer+"/api").Expect(200).String("access_token"),
		"launcher token": launcher.String("access_token"),
	}
	for _, cookie := range r.Admin.Jar.Cookies(origin) {
		if cookie.Name == sessions.Cookie {
			w.control["session"] = cookie.Value
		}
	}
	w.data = map[string]string{
		"access token": user.Access, "ID token": user.ID, "opaque token": opaque.SignIn(r.Admin.Client).Access,
		"service token": w.app.OwnToken().Expect(200).String("access_token"), "app token": launched.String("access_token"),
		"admin client's token for itself": robot.Own(),
	}
	w.other = map[string]string{
		"refresh token": w.app.SignIn(r.Admin.Client).Refresh, "launcher refresh token": launcher.String("refresh_token"),
		"app refresh token": launched.String("refresh_token"), "code": w.app.Code(r.Admin.Client), "launch code": launch(),
		"client secret": w.app.Secret, "invite": servertest.TokenOf(invite.MagicLinkURL),
		"device code": w.app.Call("device", "scope", "openid").Expect(200).String("device_code"),
	}
	r.Admin.Patch("/api/admin/registration", object{"Mode": "token"}).Expect(200)
	w.other["registration token"] = r.Admin.Post("/api/admin/registration/tokens", object{"Name": "partner"}).Expect(201).String("Token")
	w.other["pushed request"] = w.app.HTTP.Post("/connect/par", w.app.Request("client_secret", w.app.Secret)).Expect(201).String("request_uri")
	r.Admin.Patch("/api/admin/settings/sign-in", object{"MailedLinks": true}).Expect(200)
	r.Anonymous().Post("/api/account/login/link", object{"UserName": r.Admin.Name}).Expect(204)
	w.other["sign-in link"] = servertest.TokenOf(r.Mail.Wait(t, r.Admin.Email).Link())
	w.other["SCIM token"] = r.Admin.Post("/api/admin/scim-tokens", object{"Name": "Directory"}).Expect(201).String("Token")
	w.other["set-up link"] = servertest.TokenOf(r.Admin.Post("/api/admin/setup-links", object{"Name": "IT"}).Expect(201).String("Url"))
	w.other["SAML sign-in"] = waitingSAMLState(r)
	// Another user, since a confirmed email voids the links that went to the old one.
	mover := r.NewUser("mover")
	mover.Post("/api/account/email/change", object{"Email": "new." + mover.Email, "CurrentPassword": servertest.Password})
	w.other["email link"] = servertest.TokenOf(r.Mail.Wait(t, "new."+mover.Email).Link())
	return w
}

// waitingSAMLState posts an app's request, and returns what the browser is to bring back.
func waitingSAMLState(r *servertest.Realm) string {
	r.Admin.Post("/api/admin/saml-apps", object{"EntityId": "urn:waiting", "AcsUrls": []string{oauthtest.Callback}}).Expect(201)
	request := `<AuthnRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="a" Version="2.0" IssueInstant="` +
		tenancy.Now(r.Context()).Format(time.RFC3339) + `">
		<Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">urn:waiting</Issuer></AuthnRequest>`
	form := url.Values{"SAMLRequest": {base64.StdEncoding.EncodeToString([]byte(request))}}
	return r.Anonymous().Post("/saml/sso", form).Expect(303).Location().Query().Get("state")
}

// verdict is what an answer says about the credential, without its IDs.
func verdict(answer *servertest.Response) string {
	target, _, _ := strings.Cut(answer.Header.Get("Location"), "?")
	return fmt.Sprint(answer.Status, " ", target, " ", strings.Contains(answer.Body, `"active":true`), strings.Contains(answer.Body, "authorization_pending"))
}

// present offers a credential to each route in every place where one is read,
// and returns the verdicts by route and place.
func (w *twin) present(api document, credential string, wanted func(routes.Route) bool) map[string]string {
	verdicts, base := map[string]string{}, w.Anonymous()
	for _, route := range w.Router.Table() {
		if !wanted(route) || route.Method == "OPTIONS" {
			continue
		}
		path := pathWith(route, "none")
		try := func(place string, client *servertest.Client, query url.Values, body any) {
			client = fromAnywhere(client)
			client.Jar = nil
			verdicts[route.Method+" "+route.Path+" "+place] = verdict(client.Do(route.Method, path+"?"+query.Encode(), body))
		}
		audience := url.Values{"audience": {"wiki"}}
		try("bearer", base.WithBearer(credential), audience, nil)
		try("cookie", base.WithHeader("Cookie", sessions.Cookie+"="+credential+"; realmgate_support="+credential), nil, nil)
		if route.Access.Authenticated() {
			continue
		}
		form := oauthtest.Params(url.Values{"client_id": {"wiki"}, "redirect_uri": {oauthtest.Callback}, "code_verifier": {oauthtest.Verifier}})
		for _, field := range []string{"token", "code", "refresh_token", "device_code", "subject_token", "id_token_hint", "request_uri"} {
			form.Set(field, credential)
		}
		if strings.HasPrefix(route.Path, "/saml/") {
			form.Set("state", credential)
		}
		if route.Method == "GET" {
			try("query", base, form, nil)
			continue
		}
		basic := func(secret string) *servertest.Client {
			return base.WithHeader("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte("wiki:"+secret)))
		}
		switch {
		case route.Path == "/connect/token":
			try("basic", basic(credential), nil, url.Values{"grant_type": {"client_credentials"}})
			for _, grant := range []string{"authorization_code", "refresh_token", clients.GrantDevice, clients.GrantExchange} {
				try(grant, basic(w.app.Secret), nil, oauthtest.Params(form, "grant_type", grant, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token"))
			}
		case route.Path == "/connect/register":
			try("metadata", base.WithBearer(credential), nil, object{"redirect_uris": []string{oauthtest.Callback}})
		case strings.HasPrefix(route.Path, "/auth/"):
			for _, field := range []string{"api_key", "id_token", "refresh_token"} {
				try(field, base, nil, object{field: credential})
			}
			try("code", base, nil, object{"code": credential, "app_id": w.appID})
		case strings.HasPrefix(route.Path, "/api/"):
			if s := api.bodyOf(route.Method, route.Path); s != nil && s.Properties["Token"] != nil {
				body := object{"Token": credential}
				if s.Properties["Password"] != nil {
					body["Password"] = servertest.Password
				}
				try("token", base, nil, body)
			}
		case strings.HasPrefix(route.Path, "/setup/"):
			try("form", base.WithHeader("Origin", w.Issuer), nil, url.Values{"token": {credential}})
		case route.Access.IsProtocol():
			try("form", basic(w.app.Secret), nil, form)
		}
	}
	return verdicts
}

// forged is a credential of the same shape that nobody issued.
func forged(credential string) string {
	return credential[:len(credential)-12] + secret.New()[:8] + credential[len(credential)-4:]
}

// expectNothingOpens requires each credential to fare exactly as a forged one does.
func (w *twin) expectNothingOpens(t *testing.T, api document, wanted func(routes.Route) bool, sets ...map[string]string) {
	var trying sync.WaitGroup
	defer trying.Wait()
	for _, set := range sets {
		for kind, credential := range set {
			trying.Go(func() {
				open := func(route routes.Route) bool { return wanted(route) && !route.Access.Authenticated() }
				assert.Equal(t, w.present(api, forged(credential), open), w.present(api, credential, open), "%s on %s", kind, w.Slug)
				guarded := func(route routes.Route) bool { return wanted(route) && route.Access.Authenticated() }
				for place, answer := range w.present(api, credential, guarded) {
					refused := strings.HasPrefix(answer, "401 ") || strings.HasPrefix(answer, "303 /login ")
					if w.Slug != "system" && tenancy.ControlPlanePath(strings.Fields(place)[1]) {
						refused = strings.HasPrefix(answer, "404 ")
					}
					if !refused {
						t.Errorf("%s on %s: %s answered %s", kind, w.Slug, place, answer)
					}
				}
			})
		}
	}
}

func TestCredentialsStayInTheirRealmAndPlane(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		d := servertest.New(t, dialect, "CONTROL_TOKEN="+controlToken)
		b, system, a := newTwin(t, d.NewRealm(t)), newTwin(t, d.System(t)), newTwin(t, d.NewRealm(t))
		staff := a.Anonymous()
		a.control["support session"] = staff.Get(supportLink(a.Realm, system.Admin)).Expect(303).Header.Get("Set-Cookie")
		a.control["support session"], _, _ = strings.Cut(strings.TrimPrefix(a.control["support session"], "realmgate_support="), ";")
		link := system.Admin.Post("/api/admin/realms/"+a.Slug+"/support-sessions", object{"Reason": "Another"}).Expect(201).String("Url")
		a.other["support link"] = servertest.TokenOf(link)
		issued := time.Now()
		api := parseDocument(t, system.Admin.Get("/api/openapi.json").Body)
		breakGlass := map[string]string{"break-glass token": controlToken}
		everywhere := func(routes.Route) bool { return true }

		b.expectNothingOpens(t, api, everywhere, a.control, a.data, a.other, system.control, breakGlass)
		system.expectNothingOpens(t, api, everywhere, a.control, a.data, a.other)
		a.expectNothingOpens(t, api, func(route routes.Route) bool {
			return route.Access.Authenticated() || strings.HasPrefix(route.Path, "/auth/")
		}, a.data)
		system.expectNothingOpens(t, api, func(route routes.Route) bool { return tenancy.ControlPlanePath(route.Path) }, system.data)
		a.expectNothingOpens(t, api, func(route routes.Route) bool { return route.Access.Authenticated() }, map[string]string{
			"refresh token": a.other["refresh token"], "app refresh token": a.other["app refresh token"], "client secret": a.other["client secret"],
			"SCIM token": a.other["SCIM token"], "set-up link": a.other["set-up link"],
		})
		a.expectNothingOpens(t, api, func(route routes.Route) bool { return strings.HasPrefix(route.Path, "/scim/") }, a.control, a.data)
		system.expectNothingOpens(t, api, func(route routes.Route) bool {
			return route.Access.IsProtocol() && strings.HasPrefix(route.Path, "/connect/") && route.Path != "/connect/authorize" && route.Path != "/connect/logout"
		}, system.control, breakGlass)

		// Each credential does open something at home, so the walk can tell the difference.
		home := func(route routes.Route) bool {
			return slices.Contains([]string{
				"/api/admin/permissions", "/api/account/me", "/connect/token", "/connect/introspect", "/connect/userinfo", "/connect/logout",
				"/scim/v2/Users", "/setup", "/saml/resume",
				"/support/enter", "/auth/refresh", "/auth/apps/exchange-code", "/bootstrap", "/connect/register", "/api/account/login/link/use", "/api/account/email/confirm",
			}, route.Path) && (route.Path != "/connect/logout" || route.Method == "GET") || route.Path == "/connect/authorize" && route.Method == "GET"
		}
		for _, set := range []map[string]string{a.control, a.data, a.other} {
			for _, kind := range slices.Sorted(maps.Keys(set)) {
				credential := set[kind]
				a.Advance(-time.Since(issued)) // a code lasts a minute, and the walk may take longer
				// These two are read only by their own audience.
				if issued = time.Now(); kind != "app token" && kind != "admin client's token for itself" {
					assert.NotEqual(t, a.present(api, forged(credential), home), a.present(api, credential, home), kind)
				}
			}
		}
	})
}

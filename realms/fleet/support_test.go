package fleet_test

import (
	"bytes"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/archive"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/realms/sessions"
)

const supportAccess = "/api/admin/support-access"

// helpdesk is a tenant, and a member of the provider's support staff.
type helpdesk struct {
	*servertest.Realm
	system *servertest.Realm
	staff  *servertest.User
}

func eachHelpdesk(t *testing.T, test func(t *testing.T, h helpdesk)) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system := r.System(t)
		test(t, helpdesk{r, system, system.NewUser(servertest.Unique("staff"), rbac.Support)})
	})
}

func (h helpdesk) start() *servertest.Response {
	return h.staff.Post("/api/admin/realms/"+h.Slug+"/support-sessions", servertest.JSON{"Reason": "Ticket 4711"})
}

// visit returns a browser in a new support session.
func (h helpdesk) visit() *servertest.Client {
	browser := h.Anonymous()
	browser.Open(h.start().Expect(201).String("Url")).Expect(200)
	browser.CSRF = browser.Get("/api/account/me").Expect(200).String("CsrfToken")
	return browser
}

func TestASupportSessionNeedsAGrantAndIsAuditedOnBothSides(t *testing.T) {
	eachHelpdesk(t, func(t *testing.T, h helpdesk) {
		h.start().ExpectProblem(403, "Support.NotGranted")
		require.Contains(t, h.Admin.Open("/admin/support-access").Submit("Grant access", nil).Expect(200).Text(), "Support staff have access")
		h.staff.Post("/api/admin/realms/"+h.Slug+"/support-sessions", servertest.JSON{"Reason": " "}).Expect(400)
		h.staff.Post("/api/admin/realms/system/support-sessions", servertest.JSON{"Reason": "x"}).ExpectProblem(409, "Support.NotATenant")
		h.system.NewUser(servertest.Unique("billing"), rbac.Billing).
			Post("/api/admin/realms/"+h.Slug+"/support-sessions", servertest.JSON{"Reason": "x"}).ExpectProblem(403, "Auth.Forbidden")

		link, browser := h.start().Expect(201).String("Url"), h.Anonymous().WithIP("203.0.113.9")
		h.Anonymous().WithHeader("Cookie", "realmgate_support="+servertest.TokenOf(link)).Get("/api/admin/users").Expect(401)
		browser.Do(http.MethodHead, link, nil).Expect(303)
		require.Contains(t, browser.Open(link).Expect(200).Find(".support-banner").Text(), "Ticket 4711")
		h.Anonymous().Open(link).Expect(400)
		require.Empty(t, h.Admin.Open("/admin").Find(".support-banner").Text())

		browser.CSRF = browser.Get("/api/account/me").Expect(200).String("CsrfToken")
		browser.Get("/api/admin/users").Expect(200)
		browser.Patch("/api/admin/users/"+h.Admin.ID, servertest.JSON{"Firstname": "X"}).ExpectProblem(403, "Auth.Forbidden")
		for _, link := range browser.Open("/admin").Find(".sidebar a").EachIter() {
			page := browser.Open(link.AttrOr("href", "")).Expect(200)
			assert.NotEmpty(t, page.Find(".support-banner").Text(), page.URL)
		}

		// An older node reads only this cookie and that table, and no app may take it for a user.
		origin, _ := url.Parse(h.Issuer)
		for _, cookie := range browser.Jar.Cookies(origin) {
			require.NotEqual(t, sessions.Cookie, cookie.Name)
			h.Anonymous().WithHeader("Cookie", sessions.Cookie+"="+cookie.Value).Get("/api/account/me").Expect(401)
		}
		require.EqualValues(t, 1, h.Admin.Get("/api/admin/sessions").Value("TotalCount"))
		require.Equal(t, "/login", oauthtest.Register(t, h.Realm, nil).Authorize(browser).Follow().URL.Path)

		id := h.Admin.Get(supportAccess).String("LastSessions.0.Id")
		require.Equal(t, "/login", browser.Open("/admin").Submit("End session", nil).URL.Path)
		browser.Get("/api/admin/users").Expect(401)

		log := h.Admin.Get("/api/admin/audit?limit=500").Body
		for _, action := range []string{"support.grant", "support.start", "support.enter", "support.leave", "Ticket 4711", id} {
			assert.Contains(t, log, action)
		}
		assert.Equal(t, "support", h.Events("support.leave")[0].ActorType, "what is kept for the operator must stay closed to it")
		assert.NotContains(t, log, h.staff.Name)
		assert.NotContains(t, log, "203.0.113.9")
		started := h.system.Admin.Get("/api/admin/audit?action=realm.start_support&outcome=success")
		assert.Equal(t, []string{h.staff.Name, h.Slug}, []string{started.String("Items.0.Actor.Name"), started.String("Items.0.Target.Name")})
		assert.Contains(t, started.Body, id)
		h.RunJobs()
		assert.Contains(t, h.system.Admin.Get("/api/admin/audit?action=realm.support_action&target="+h.Slug).Body, "support.leave")
	})
}

func TestASupportSessionMakesNothingThatLasts(t *testing.T) {
	eachHelpdesk(t, func(t *testing.T, h helpdesk) {
		h.Admin.Post(supportAccess, servertest.JSON{"Hours": 1, "Roles": []string{rbac.Admin}}).Expect(201)
		browser, sam, app := h.visit(), h.AddUser("sam"), oauthtest.Register(t, h.Realm, nil)
		user, client := "/api/admin/users/"+sam.ID, "/api/admin/clients/"+app.ID
		browser.Patch(user, servertest.JSON{"Firstname": "Sam"}).Expect(200)
		browser.Patch(client, servertest.JSON{"RedirectUris": []string{"https://app.example.com/back"}}).Expect(200)
		before := h.Admin.Get(user).Body + h.Admin.Get(client).Body

		for path, bodies := range map[string][]servertest.JSON{
			user: {
				{"Password": logintest.NewPassword}, {"Email": "staff@example.com"}, {"EmailVerified": false},
				{"Roles": []string{rbac.Viewer}}, {"Groups": []string{rbac.Administrators}},
			},
			client: {
				{"Authentication": "private_key_jwt", "JwksUri": "https://app.example.com/keys"},
				{"GrantTypes": []string{"authorization_code", "client_credentials"}},
			},
			"/api/admin/settings": {{"Smtp": servertest.JSON{"Host": "127.0.0.1", "Port": 9, "Security": "none", "FromAddress": "id@example.com"}}},
		} {
			for _, body := range bodies {
				browser.Patch(path, body).ExpectProblem(403, "Support.NotAllowed")
			}
		}
		require.Equal(t, before, h.Admin.Get(user).Body+h.Admin.Get(client).Body)
		sam.SignIn("sam", servertest.Password)

		invited := h.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "kim", "Email": "kim@" + h.Slug + ".example.com"}).String("Id")
		require.NotContains(t, browser.Post("/api/admin/users/"+invited+"/send-reset", nil).Expect(200).Body, "token=")

		harmless := strings.Fields("audit client group mail provider resource role security session settings user")
		for _, route := range h.Router.Table() {
			if route.Method == http.MethodGet || route.IsPage || !route.Access.Authenticated() {
				continue
			}
			noun, verb, _ := strings.Cut(route.Name, ".")
			makes := slices.Contains([]string{"create", "import", "rotate_secret", "link"}, verb) &&
				!slices.Contains([]string{"group", "role", "resource"}, noun)
			if makes || !slices.Contains(harmless, noun) || strings.HasPrefix(route.Path, "/api/account") {
				status := browser.Do(route.Method, strings.NewReplacer("{", "", "}", "").Replace(route.Path), "{}").Status
				assert.True(t, status == 403 || (status == 404 && route.Access.Permission().OnControlPlane()), "%s answered %d", route.Name, status)
			}
		}
	})
}

func TestSupportAccessEndsWithWhatItRestsOn(t *testing.T) {
	eachHelpdesk(t, func(t *testing.T, h helpdesk) {
		script := h.Admin.WithBearer(h.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "script"}).String("Token"))
		patch := func(bodies ...servertest.JSON) func(*servertest.User) {
			return func(giver *servertest.User) {
				for _, body := range bodies {
					script.Patch("/api/admin/users/"+giver.ID, body).Expect(200)
				}
			}
		}
		for name, end := range map[string]func(giver *servertest.User){
			"ended":            func(*servertest.User) { script.Delete(supportAccess).Expect(204) },
			"expired":          func(*servertest.User) { h.Advance(time.Hour) },
			"realm revoked":    func(*servertest.User) { script.Delete("/api/admin/sessions").Expect(204) },
			"giver deleted":    func(giver *servertest.User) { script.Delete("/api/admin/users/" + giver.ID).Expect(204) },
			"giver disabled":   patch(servertest.JSON{"IsActive": false}, servertest.JSON{"IsActive": true}),
			"giver demoted":    patch(servertest.JSON{"Roles": []string{rbac.Auditor}}),
			"password changed": patch(servertest.JSON{"Password": logintest.NewPassword}),
		} {
			giver := h.NewUser(servertest.Unique("giver"), rbac.Admin)
			until := giver.Post(supportAccess, servertest.JSON{"Hours": 1}).Expect(201).String("ExpiresAt")
			h.Advance(time.Minute)
			browser, unopened := h.visit(), h.start()
			require.Equal(t, until, unopened.String("ExpiresAt"), "a session must not outlive the grant")
			end(giver)
			assert.Equal(t, 401, browser.Get("/api/admin/users").Status, name)
			assert.Equal(t, 400, h.Anonymous().Open(unopened.String("Url")).Status, name)
			assert.Equal(t, 403, h.start().Status, name)
		}

		giver := h.NewUser("last", rbac.Admin)
		giver.Post(supportAccess, servertest.JSON{"Hours": 24}).Expect(201)
		browser, late := h.visit(), h.start().String("Url")
		h.Advance(6 * time.Minute)
		h.Anonymous().Open(late).Expect(400)
		giver.Post(supportAccess, servertest.JSON{"Hours": 24}).Expect(201)
		browser.Get("/api/admin/users").Expect(401)

		browser = h.visit()
		logintest.SetPolicy(t, h.Realm, policy.Change{RequireSecondFactor: new(policy.Admins)})
		browser.Get("/api/admin/users").Expect(401)
		logintest.SetPolicy(t, h.Realm, policy.Change{RequireSecondFactor: new(policy.Nobody)})
		h.Advance(time.Hour)
		browser.Get("/api/admin/users").Expect(401)

		browser = h.visit()
		var file bytes.Buffer
		_, err := h.Archives.Backup(h.system.Context(), h.Slug, &file, "")
		require.NoError(t, err)
		script.Delete(supportAccess).Expect(204)
		_, err = h.Archives.Restore(h.system.Context(), bytes.NewReader(file.Bytes()), archive.Options{KeepRevocations: true})
		require.NoError(t, err)
		browser.Get("/api/admin/users").Expect(401)
		h.start().Expect(403)
	})
}

func TestAGrantGivesNoMoreThanItsGiverHeld(t *testing.T) {
	eachHelpdesk(t, func(t *testing.T, h helpdesk) {
		manager := h.NewUser("manager", rbac.Manager)
		manager.Post(supportAccess, servertest.JSON{"Hours": 1}).ExpectProblem(403, "Auth.Escalation")
		manager.Post(supportAccess, servertest.JSON{"Hours": 1, "Roles": []string{rbac.Admin}}).ExpectProblem(403, "Auth.Escalation")
		h.Admin.Post(supportAccess, servertest.JSON{"Hours": 1, "Roles": []string{"nobody"}}).ExpectProblem(400, "Role.Unknown")
		h.Admin.Post(supportAccess, servertest.JSON{"Hours": 721}).Expect(400)
		h.system.Admin.Post(supportAccess, servertest.JSON{"Hours": 1}).ExpectProblem(409, "Support.NotATenant")

		role := h.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "look", "Permissions": []string{"idp:user:read"}}).
			Expect(201).String("Id")
		h.Admin.Post(supportAccess, servertest.JSON{"Hours": 1, "Roles": []string{"look"}}).Expect(201)
		h.Admin.Patch("/api/admin/roles/"+role, servertest.JSON{"Permissions": []string{"idp:user:read", "idp:client:read"}}).Expect(200)
		browser := h.visit()
		browser.Get("/api/admin/users").Expect(200)
		browser.Get("/api/admin/clients").Expect(403)

		h.Advance(rbac.RecentSignIn + time.Minute)
		h.Admin.Post(supportAccess, servertest.JSON{"Hours": 1}).ExpectProblem(403, "Auth.StepUpRequired")
		h.Admin.Delete(supportAccess).Expect(204)
	})
}

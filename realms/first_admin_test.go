package realms_test

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
	"realmgate/realms/users"
)

// awaiting is a realm that was just created, with the routes of its first admin.
type awaiting struct {
	*servertest.Realm
	operator                   *servertest.User
	link, page, resend, invite string
}

func newAwaiting(t *testing.T, system *servertest.Realm, body object) awaiting {
	t.Helper()
	slug := servertest.Unique("acme")
	body["Slug"], body["DisplayName"] = slug, "Acme"
	link, _ := system.Admin.Post("/api/admin/realms", body).Expect(201).Value("InitialAdminInvite.MagicLinkUrl").(string)
	page := "/admin/realms/" + slug
	return awaiting{system.Deployment.Realm(t, slug), system.Admin, link, page, "/api" + page + "/resend-bootstrap-invite", "/api" + page + "/bootstrap-invite"}
}

func mistyped() object {
	return object{"InitialAdmin": object{"UserName": "sam", "Email": "sma@example.com"}}
}

func (a awaiting) accept(link string) *servertest.Response {
	return a.Anonymous().Post("/api/account/bootstrap-admin", object{"Token": servertest.TokenOf(link), "Password": servertest.Password})
}

func (a awaiting) listed() string {
	return a.operator.Get("/api/admin/realms?q=" + a.Slug).String("Items.0.FirstAdmin")
}

func TestAMistypedInviteIsCorrected(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a := newAwaiting(t, system, mistyped())
		assert.Equal(t, "invited", a.listed())
		a.operator.Post(a.resend, object{"Email": "not an address"}).Expect(400)
		a.Anonymous().Get(a.link).Expect(200)

		right := "sam@" + a.Slug + ".example.com"
		corrected := a.operator.Post(a.resend, object{"Email": right}).Expect(200)
		assert.Equal(t, "sam", corrected.String("UserName"))
		a.accept(a.link).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		assert.Equal(t, corrected.String("MagicLinkUrl"), a.Mail.Wait(t, right).Link())
		again := a.operator.Post(a.resend, nil).Expect(200)
		assert.Equal(t, right, again.String("Email"))

		var notes []map[string]any
		require.NoError(t, a.Store.Registry(t.Context()).Table("realm_notes").Find(&notes).Error)
		require.NotEmpty(t, notes)
		assert.NotRegexp(t, `@|\bsam\b`, fmt.Sprint(notes))
		assert.NotContains(t, a.operator.Get("/api/admin/audit?action=realm").Body, right)

		a.accept(again.String("MagicLinkUrl")).Expect(200)
		assert.Equal(t, "joined", a.listed())
		a.operator.Post(a.resend, object{"Email": "thief@example.com"}).ExpectProblem(409, "BootstrapInvite.AlreadyAccepted")
		a.operator.Delete(a.invite).ExpectProblem(409, "BootstrapInvite.AlreadyAccepted")
	})
}

func TestAnInviteIsCancelledAndMadeLaterOnThePage(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a := newAwaiting(t, system, mistyped())
		page := a.operator.Open(a.page).Submit("Cancel the invite", nil).Expect(200)
		a.accept(a.link).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		assert.Equal(t, "none", a.listed())
		a.operator.Delete(a.invite).ExpectProblem(404, "BootstrapInvite.NotFound")
		a.operator.Post(a.resend, nil).ExpectProblem(400, "BootstrapInvite.NoRecipient")
		assert.Contains(t, a.operator.Open("/admin/realms?waiting=true&q="+a.Slug).Text(), "No admin")

		first := page.Submit("Send the invite", url.Values{"Email": {"kim@example.org"}}).Expect(200).Find(".secret code").Text()
		a.Advance(7 * 24 * time.Hour)
		assert.Equal(t, "expired", a.listed())
		second := a.operator.Open(a.page).Submit("Invite this person instead", url.Values{"Email": {"lee@example.org"}, "UserName": {"lee"}})
		a.accept(first).Expect(400)
		assert.Equal(t, "lee", a.accept(second.Find(".secret code").Text()).Expect(200).String("UserName"))
		assert.Empty(t, a.operator.Get("/api/admin/realms?waiting=true&q="+a.Slug).Value("Items"))
	})
}

func TestAnImportedUserIsInvitedLater(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a := newAwaiting(t, system, object{"InviteLater": true})
		assert.Equal(t, "none", a.operator.Get(a.invite).String("State"))
		wrong, right := a.AddUser("wrong"), a.AddUser("right")
		first := a.operator.Post(a.resend, object{"Email": wrong.Email}).Expect(200).String("MagicLinkUrl")
		a.operator.Post(a.resend, object{"Email": right.Email}).Expect(200)
		assert.Equal(t, "right", a.operator.Get(a.invite).String("UserName"))
		a.accept(first).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		assert.Equal(t, "right", a.accept(a.operator.Post(a.resend, nil).Expect(200).String("MagicLinkUrl")).Expect(200).String("UserName"))
	})
}

func TestTheControlPlaneInvitesNobodyToARealmInUse(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		for _, slug := range []string{system.Slug, system.NewRealm(t).Slug} {
			system.Admin.Post("/api/admin/realms/"+slug+"/resend-bootstrap-invite", object{"Email": "thief@example.com"}).
				ExpectProblem(409, "BootstrapInvite.AlreadyAccepted")
		}
	})
}

func TestARealmInUseWaitsOnlyWhileALinkWorks(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a := newAwaiting(t, system, object{"InviteLater": true})
		wrong := a.NewUser("wrong")
		link := a.operator.Post(a.resend, object{"Email": wrong.Email}).Expect(200).String("MagicLinkUrl")
		a.NewUser("imported-admin", "auth:admin")
		assert.Equal(t, "invited", a.operator.Get(a.invite).String("State"))
		a.operator.Delete(a.invite).Expect(204)
		assert.Equal(t, "joined", a.listed())
		a.accept(link).ExpectProblem(400, "BootstrapInvite.TokenUsed")

		b := newAwaiting(t, system, mistyped())
		b.NewUser("imported-admin", "auth:admin")
		assert.Equal(t, "invited", b.operator.Get(b.invite).String("State"))
		b.Advance(7 * 24 * time.Hour)
		b.operator.Post(b.resend, object{"Email": "thief@example.com"}).ExpectProblem(409, "BootstrapInvite.AlreadyAccepted")
	})
}

func TestTheFirstLinkDiesWhenSomebodyElseIsLetIn(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a := newAwaiting(t, system, mistyped())
		_, err := a.Invites.EnsureAdmin(a.Context(), users.Profile{Email: "samuel@example.com"}, servertest.Password)
		require.NoError(t, err)
		a.accept(a.link).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		assert.Equal(t, "joined", a.listed())
	})
}

func TestAUsedLinkOffersTheNextStep(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a := newAwaiting(t, system, mistyped())
		a.accept(a.link).Expect(200)
		for _, link := range []string{a.link, "/bootstrap?token=unknown"} {
			page := a.Anonymous().Open(link + "&return_to=%2Fapps").Expect(400)
			assert.NotContains(t, page.Text(), "Bad Request")
			assert.Equal(t, 2, page.Find(`a[href="/login?return_to=%2Fapps"], a[href="/forgot-password?return_to=%2Fapps"]`).Length())
		}
	})
}

func TestRealmsAreFoundByEveryDomainAndName(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		r := system.NewRealm(t)
		system.Admin.Patch("/api/admin/realms/"+r.Slug, object{
			"DisplayName": "Öl und Gas", "Domains": []string{r.Host, "second-door.localhost", "bücher.localhost"},
		}).Expect(200)
		r.Admin.Patch("/api/admin/settings", object{"DisplayName": "Crème Nord"}).Expect(200)
		found := func(q string) []any {
			items, _ := system.Admin.Get("/api/admin/realms?q=" + url.QueryEscape(q)).Expect(200).Value("Items").([]any)
			return items
		}
		for _, q := range []string{"second-door", "bücher.localhost", "BUCHER", "xn--bcher-kva", "öl", "gas ol", "nord creme", r.Slug[3:]} {
			assert.Len(t, found(q), 1, q)
		}
		assert.Empty(t, found("öl süd"))

		// The notes are a copy: a registry without them gets them back.
		require.NoError(t, r.Store.Registry(t.Context()).Exec("DELETE FROM realm_notes").Error)
		assert.Empty(t, found("creme"))
		r.RunJobs()
		assert.Len(t, found("creme"), 1)
	})
}

func TestRemovingTheSystemDomainInUseIsConfirmed(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		system := servertest.New(t, dialect).System(t)
		const page = "/admin/realms/system"
		system.Admin.Open(page).Submit("Save domains", url.Values{"Domains": {"localhost\n127.0.0.1"}}).Expect(200)
		question := system.Admin.Open(page).Submit("Save domains", url.Values{"Domains": {"console.localhost"}}).Expect(409)
		assert.Contains(t, question.Text(), "Remove localhost, which you are using?")
		assert.Equal(t, "localhost", system.Admin.Get("/api"+page).String("PrimaryDomain"))

		system.Admin.Patch("/api"+page, object{"Domains": []string{"localhost", "127.0.0.1", "late.localhost"}}).Expect(200)
		merged := question.Submit("Remove localhost, 127.0.0.1", nil).Expect(409)
		assert.Contains(t, merged.Find(".conflict").Text(), "late.localhost")
		question = merged.Submit("Save domains", nil).Expect(409)
		assert.Contains(t, []string{"late.localhost", "console.localhost"}, question.Submit("Remove localhost, 127.0.0.1", nil).Location().Hostname())
		system.Admin.Get("/api" + page).Expect(404)
	})
}

func TestInvitesInTheBrowser(t *testing.T) { testenv.Engines(t, invitesInTheBrowser) }

func invitesInTheBrowser(t *testing.T, dialect dbpool.Dialect) {
	system, tab := servertest.Shared(t, dialect).System(t), browser.New(t)
	a := newAwaiting(t, system, mistyped())
	tab.Open(system.Issuer + "/admin/realms?waiting=true")
	tab.Fill("username", system.Admin.Name)
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.InspectOnce("realms-waiting")
	tab.Open(system.Issuer + a.page)
	tab.Eval(`document.querySelector("details").open = true`)
	tab.Fill("Email", "sam@example.net")
	tab.InspectOnce("realm-waiting")
	tab.Click("Invite this person instead")
	tab.WaitText("sam@example.net")
	tab.Open(system.Issuer + "/admin/realms/system")
	tab.Fill("Domains", "console.localhost")
	tab.Click("Save domains")
	tab.InspectOnce("confirm-domains")
	tab.Open(a.link)
	tab.InspectOnce("spent-link")
	tab.Click("Sign in")
	tab.WaitURL("/login")
}

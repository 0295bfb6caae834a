package admission_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/realms/federation"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/limits"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type (
	JSON   = servertest.JSON
	Client = servertest.Client
)

const (
	me        = "/api/account/me"
	usersAPI  = "/api/admin/users/"
	partner   = "/api/admin/providers/partner"
	temporary = "Temporary-Walrus-3-Key"
	chosen    = logintest.NewPassword
)

// world is a realm with the provider "partner". Its two scripts outlast every session.
type world struct {
	*servertest.Realm
	t        *testing.T
	provider *upstreamtest.Provider
	// deputy holds every permission without being an admin whom the realm counts on.
	deputy *Client
	// manager is a User Manager.
	manager *Client
}

func each(t *testing.T, test func(t *testing.T, w *world)) {
	t.Helper()
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) { test(t, newWorld(t, r)) })
}

func newWorld(t *testing.T, r *servertest.Realm) *world {
	w, ctx := &world{Realm: r, t: t, provider: upstreamtest.New(t)}, r.Context()
	w.provider.Now = func() time.Time { return tenancy.Now(ctx) }
	r.Admin.Post("/api/admin/providers", JSON{
		"Name": "Partner", "Issuer": w.provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
		"CreateUsers": true, "RolePreset": true, "RoleClaim": "roles",
	}).Expect(201)
	r.Admin.Post("/api/admin/roles", JSON{"Name": "all", "Permissions": r.Admin.Get(me).Value("Permissions")}).Expect(201)
	logintest.SetLimits(t, r, func(l *limits.Settings) {
		l.APIPerToken.Max, l.MailPerAddress.Max, l.UnknownLinks.Max = limits.MostEvents, 1000, 1000
	})
	logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(true)})
	w.deputy, w.manager = script(r.NewUser("deputy", "all").Client), script(r.NewUser("manager", rbac.UserManager).Client)
	return w
}

// script makes an API token in a session.
func script(browser *Client) *Client {
	return browser.WithBearer(browser.Post("/api/account/tokens", JSON{"Name": "script"}).Expect(201).String("Token"))
}

func (w *world) withPassword(name, password string) *Client {
	w.t.Helper()
	browser := w.Anonymous()
	browser.SignIn(name, password)
	return browser
}

// visit goes to the provider as a subject with some values of the role claim, and returns the callback's answer.
func (w *world) visit(browser *Client, query, subject string, roles ...string) *servertest.Response {
	w.t.Helper()
	w.provider.Play(upstreamtest.Script{Claims: upstreamtest.Fields{
		"sub": subject, "preferred_username": subject, "email": w.email(subject), "email_verified": true, "roles": append([]string{}, roles...),
	}})
	return browser.Get(w.provider.Approve(w.t, browser.Get("/providers/partner/login?"+query).Expect(303).Location().String()).String())
}

// throughProvider returns a new browser with a session from the provider, and its user's ID.
func (w *world) throughProvider(subject string, roles ...string) (*Client, string) {
	w.t.Helper()
	browser := w.Anonymous()
	w.visit(browser, "", subject, roles...).Expect(303)
	who := browser.Get(me).Expect(200)
	browser.CSRF = who.String("CsrfToken")
	return browser, who.String("Id")
}

func (w *world) email(name string) string { return name + "@" + w.Slug + ".example.com" }

func (w *world) link(subject, userID string) {
	w.t.Helper()
	require.NoError(w.t, w.Federation.Link(w.Context(), "partner", subject, userID))
}

func (w *world) identities(userID string) []federation.LinkedIdentity {
	linked, err := w.Federation.IdentitiesOf(w.Context(), userID, paging.Query{})
	require.NoError(w.t, err)
	return linked.Items
}

func (w *world) unlink(userID string) *servertest.Response {
	linked := w.identities(userID)
	i := slices.IndexFunc(linked, func(l federation.LinkedIdentity) bool { return l.Issuer == w.provider.URL })
	return w.deputy.Delete(partner + "/identities/" + linked[i].ID)
}

func (w *world) switchProvider(on bool) *servertest.Response {
	return w.deputy.Patch(partner, JSON{"Enabled": on})
}

func (w *world) promote(userID string) {
	w.t.Helper()
	w.deputy.Patch(usersAPI+userID, JSON{"Groups": []string{rbac.Administrators}}).Expect(200)
}

// createdByManager returns the ID of a new user whose password is temporary.
func (w *world) createdByManager(name string) string {
	return w.manager.Post("/api/admin/users", JSON{"UserName": name, "Email": w.email(name), "EmailVerified": true, "Password": temporary}).
		Expect(201).String("Id")
}

// ask requests a mailed link, and returns whether one was sent.
func (w *world) ask(path, name string) bool {
	w.t.Helper()
	w.Anonymous().Post("/api/account"+path, JSON{"UserName": name}).Expect(204)
	events := w.Events("")
	return events[len(events)-1].Outcome == string(audit.Success)
}

// mailAbout reads past other mail to an address.
func (w *world) mailAbout(to, subject string) string {
	w.t.Helper()
	for {
		if mail := w.Mail.Wait(w.t, to); strings.Contains(mail.Subject, subject) {
			return strings.Join(strings.Fields(mail.Text), " ")
		}
	}
}

func (w *world) exec(statement string, args ...any) {
	w.t.Helper()
	require.NoError(w.t, tenancy.DB(w.Context()).Exec(statement, args...).Error)
}

func (w *world) count(table, condition string, args ...any) (n int64) {
	w.t.Helper()
	require.NoError(w.t, tenancy.DB(w.Context()).Table(table).Where(condition, args...).Count(&n).Error)
	return n
}

func changePassword(browser *Client, from, to string) {
	browser.Post("/api/account/password/change", JSON{"CurrentPassword": from, "NewPassword": to}).Expect(204)
}

func works(c *Client) bool { return c.Get(me).Status == 200 }

// isAdmin asks for something that no User Manager may see. The credential must still count.
func isAdmin(c *Client) bool {
	c.Get(me).Expect(200)
	return c.Get("/api/admin/clients").Status == 200
}

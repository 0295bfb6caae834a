package admission_test

import (
	"maps"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/admission"
	"realmgate/realms/federation"
	"realmgate/realms/login/logintest"
	"realmgate/realms/users"
)

const wantTwoFactors = "acr_values=" + admission.MultiFactor

// holder is a user with credentials of every kind.
type holder struct {
	*servertest.User
	// browser has the session from the provider, in which the user's own changes are made.
	browser *Client
	// probes say whether credentials still work. Of two, the first came of that session or provider.
	probes map[admission.Kind][]func() bool
}

func newHolder(w *world, app *oauthtest.App, withFactor bool) holder {
	t := w.t
	h := holder{User: w.NewUser(servertest.Unique("u")), probes: map[admission.Kind][]func() bool{}}
	probe := func(kind admission.Kind, alive func() bool) { h.probes[kind] = append(h.probes[kind], alive) }
	opens := func(browser *Client, page string) func() bool {
		return func() bool { return browser.Get(page).Status == 200 }
	}
	w.link(h.Name, h.ID)
	require.NoError(t, w.Federation.Link(w.Context(), "other", h.Name, h.ID))
	h.browser, _ = w.throughProvider(h.Name)
	for _, browser := range []*Client{h.browser, h.Client} {
		token, bound, offline := script(browser), app.SignIn(browser), app.SignIn(browser, "scope", "openid offline_access")
		probe(admission.Sessions, opens(browser, me))
		probe(admission.APITokens, opens(token, me))
		probe(admission.Grants, func() bool { return app.Active(bound.Refresh) || app.Active(bound.Access) })
		probe(admission.OfflineGrants, func() bool { return app.Active(offline.Refresh) || app.Active(offline.Access) })
	}
	fromProvider, fromPassword := w.Anonymous(), w.Anonymous()
	w.visit(fromProvider, wantTwoFactors, h.Name).Expect(303)
	fromPassword.Open("/login?"+wantTwoFactors).Submit("Sign in", url.Values{"username": {h.Name}, "password": {servertest.Password}})
	probe(admission.PendingSignIns, opens(fromProvider, "/login/second-factor"))
	probe(admission.PendingSignIns, opens(fromPassword, "/login/second-factor"))
	for _, issuer := range []string{w.provider.URL, "https://id.example.com"} {
		probe(admission.Identities, func() bool { return w.count("identities", "user_id = ? AND issuer = ?", h.ID, issuer) == 1 })
	}
	// Only an admin can grant it, and a realm has one grant, so the rows are made here. Package fleet tries real ones.
	for _, providerID := range []string{w.deputy.Get(partner).String("Id"), ""} {
		id := servertest.Unique("grant")
		w.exec(`INSERT INTO support_grants (id, user_id, provider_id, level, role_ids, permissions, created_at, expires_at)
			SELECT ?, id, ?, '', '[]', '[]', created_at, ? FROM users WHERE id = ?`, id, providerID, time.Now().UTC().Add(24*time.Hour), h.ID)
		probe(admission.SupportAccess, func() bool { return w.count("support_grants", "id = ?", id) == 1 })
	}

	require.True(t, w.ask("/login/link", h.Name))
	probe(admission.MailedLinks, opens(w.Anonymous(), logintest.MailedLink(t, w.Realm, h.Email)))
	w.deputy.Post(usersAPI+h.ID+"/send-reset", nil)
	probe(admission.Invites, opens(w.Anonymous(), logintest.MailedLink(t, w.Realm, h.Email)))
	h.browser.Post("/api/account/email/change", JSON{"Email": "new." + h.Email, "CurrentPassword": servertest.Password}).Expect(202)
	probe(admission.EmailChanges, opens(w.Anonymous(), logintest.MailedLink(t, w.Realm, "new."+h.Email)))

	logintest.RecoveryCodes(h.browser)
	probe(admission.RecoveryCodes, func() bool { return w.count("recovery_codes", "user_id = ?", h.ID) == 1 })
	if withFactor {
		logintest.AddApp(t, w.Realm, h.browser)
		probe(admission.Factors, func() bool { return w.count("factors", "user_id = ?", h.ID) == 1 })
	}
	return h
}

// happenings makes each event happen. Those that can be undone are, since what was ended must stay so.
var happenings = map[admission.Event]func(w *world, h holder){
	admission.SignedOut:           func(_ *world, h holder) { h.browser.Post("/api/account/logout", nil).Expect(204) },
	admission.SignedOutElsewhere:  func(_ *world, h holder) { h.browser.Delete("/api/account/sessions").Expect(204) },
	admission.SignedOutEverywhere: func(w *world, h holder) { w.deputy.Delete(usersAPI + h.ID + "/sessions").Expect(204) },
	admission.RealmRevoked:        func(w *world, _ holder) { w.deputy.Delete("/api/admin/sessions").Expect(204) },
	admission.PasswordChanged:     func(_ *world, h holder) { changePassword(h.browser, servertest.Password, chosen) },
	admission.PasswordReset:       func(w *world, h holder) { w.deputy.Patch(usersAPI+h.ID, JSON{"Password": chosen}).Expect(200) },
	admission.FactorsReset:        func(w *world, h holder) { w.deputy.Delete(usersAPI + h.ID + "/factors").Expect(204) },
	admission.Deleted:             func(w *world, h holder) { w.deputy.Delete(usersAPI + h.ID).Expect(204) },
	admission.Promoted:            func(w *world, h holder) { w.promote(h.ID) },
	admission.EmailChanged: func(w *world, h holder) {
		w.deputy.Patch(usersAPI+h.ID, JSON{"Email": "other." + h.Email}).Expect(200)
		w.deputy.Patch(usersAPI+h.ID, JSON{"Email": h.Email, "EmailVerified": true}).Expect(200)
	},
	admission.Disabled: func(w *world, h holder) {
		w.deputy.Patch(usersAPI+h.ID, JSON{"IsActive": false}).Expect(200)
		w.deputy.Patch(usersAPI+h.ID, JSON{"IsActive": true}).Expect(200)
	},
	"Link":             func(w *world, h holder) { require.NoError(w.t, w.Federation.Link(w.Context(), "third", h.Name, h.ID)) },
	admission.Unlinked: func(w *world, h holder) { w.unlink(h.ID).Expect(204) },
	admission.ProviderOff: func(w *world, _ holder) {
		w.switchProvider(false).Expect(200)
		w.switchProvider(true).Expect(200)
	},
	admission.AdminRecovered: func(w *world, h holder) {
		_, err := w.Invites.EnsureAdmin(w.Context(), users.Profile{Email: h.Email}, chosen)
		require.NoError(w.t, err)
	},
}

// TestEveryCellOfTheTable shows of a promotion that it ends nothing. What it withholds
// is in TestNothingThatALesserAdminCouldKnowGrows.
func TestEveryCellOfTheTable(t *testing.T) {
	require.ElementsMatch(t, slices.Collect(maps.Keys(admission.Table)), slices.Collect(maps.Keys(happenings)))
	each(t, func(t *testing.T, w *world) {
		for slug, issuer := range map[string]string{"other": "https://id.example.com", "third": "https://third.example.com"} {
			_, err := w.Federation.Import(w.Context(), slug, federation.ProviderInput{Name: &slug, Issuer: &issuer, ClientID: new("us")})
			require.NoError(t, err)
		}
		app := oauthtest.Register(t, w.Realm, JSON{"Scopes": []string{"openid", "offline_access"}})
		for _, event := range slices.Sorted(maps.Keys(happenings)) {
			row := admission.Table[event]
			for _, withFactor := range []bool{true, false} {
				if !withFactor && row[slices.Index(admission.Columns, admission.RecoveryCodes)] != "lone" {
					continue
				}
				h := newHolder(w, app, withFactor)
				for kind := range h.probes {
					require.NotContains(t, h.alive(kind), false, "%s does not work to begin with", kind)
				}
				happenings[event](w, h)
				for i, kind := range admission.Columns {
					want := map[string][]bool{
						"stays": {true, true}, "capped": {true, true}, "ends": {false, false},
						"its": {false, true}, "others": {true, false}, "lone": {withFactor},
					}[string(row[i])]
					require.True(t, len(h.probes[kind]) > 0 || !withFactor, "no probe for %s", kind)
					assert.Equal(t, want[:len(h.probes[kind])], h.alive(kind), "%s × %s should be %q", event, kind, row[i])
				}
			}
		}
	})
}

func (h holder) alive(kind admission.Kind) []bool {
	states := []bool{}
	for _, alive := range h.probes[kind] {
		states = append(states, alive())
	}
	return states
}

func TestTheManualShowsTheTable(t *testing.T) {
	page, err := os.ReadFile("../../docs/admin/admission.md")
	require.NoError(t, err)
	heading := "| Event |"
	for _, kind := range admission.Columns {
		heading += " " + string(kind) + " |"
	}
	_, rest, found := strings.Cut(string(page), heading+"\n")
	require.True(t, found, "want the heading %s", heading)
	shown, _, _ := strings.Cut(rest, "\n\n")
	var want []string
	for event, row := range admission.Table {
		line := "| " + string(event) + " |"
		for _, cell := range row {
			line += " " + strings.Replace(string(cell), "stays", "·", 1) + " |"
		}
		want = append(want, line)
	}
	require.ElementsMatch(t, want, strings.Split(shown, "\n")[1:])
}

func TestAChangeMustSayWhomItConcerns(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for event := range admission.Table {
			if event != admission.RealmRevoked {
				require.Error(t, r.Admission.Apply(r.Context(), admission.Change{Event: event}), event)
			}
		}
		require.True(t, works(r.Admin.Client))
	})
}

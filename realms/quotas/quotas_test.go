package quotas_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/realms/quotas"
	"realmgate/tenancy"
)

type JSON = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }

func allow(t *testing.T, r *servertest.Realm, limits JSON) {
	t.Helper()
	r.System(t).Admin.Patch("/api/admin/realms/"+r.Slug, JSON{"Quotas": limits}).Expect(http.StatusOK)
}

func useOf(r *servertest.Realm, name quotas.Name) quotas.Use {
	var report quotas.Report
	r.Admin.Get("/api/admin/quotas").Expect(http.StatusOK).Decode(&report)
	for _, use := range report.Quotas {
		if use.Name == name {
			return use
		}
	}
	return quotas.Use{}
}

func announcements(t *testing.T, r *servertest.Realm) (n int) {
	r.RunJobs()
	r.RunJobs() // the sweep may have raised one after the relay ran
	for _, event := range r.Realm(t, tenancy.SystemSlug).Events("realm.quota_reach") {
		if event.TargetID == tenancy.Current(r.Context()).ID {
			n++
		}
	}
	return n
}

func person(name string) JSON {
	return JSON{"UserName": name, "Email": name + "@example.com", "SendInvite": false}
}

func TestCountsHoldUnderParallelRequestsToTwoNodes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Hosts.Set("app.example.com", netip.MustParseAddr("93.184.216.34"))
		allow(t, r, JSON{"Users": 3, "Clients": 2, "Groups": 2, "Roles": 2, "Apps": 2})
		admins := []*servertest.Client{r.Admin.Client, r.Admin.Via(r.SecondNode(t))}
		named := func(name string) JSON { return JSON{"Name": name} }
		for path, body := range map[string]func(name string) JSON{
			"/api/admin/users": person, "/api/admin/groups": named, "/api/admin/roles": named,
			"/api/admin/clients": func(name string) JSON { return JSON{"ClientId": name, "RedirectUris": []string{oauthtest.Callback}} },
			"/auth/apps":         func(name string) JSON { return JSON{"name": name, "slug": name, "url": "https://app.example.com"} },
		} {
			var sending sync.WaitGroup
			var made, refused atomic.Int32
			for i := range 6 {
				sending.Go(func() {
					if answer := admins[i%2].Post(path, body(servertest.Unique("x"))); answer.Status == http.StatusCreated {
						made.Add(1)
					} else if answer.Status == http.StatusConflict && answer.String("code") == quotas.Code {
						refused.Add(1)
					}
				})
			}
			sending.Wait()
			require.Equal(t, [2]int32{2, 4}, [2]int32{made.Load(), refused.Load()}, path)
		}
		require.Equal(t, quotas.Use{Name: "Roles", Limit: 2, Used: 2, State: "reached"}, useOf(r, "Roles"))
		require.Equal(t, 5, announcements(t, r))

		group := r.Admin.Get("/api/admin/groups?q=x-").Expect(http.StatusOK).String("Items.0.Id")
		r.Admin.Delete("/api/admin/groups/" + group).Expect(http.StatusNoContent)
		r.Admin.Post("/api/admin/groups", named("again")).Expect(http.StatusCreated)
		require.Equal(t, 5, announcements(t, r), "once a day")
		r.NewRealm(t).Admin.Post("/api/admin/groups", named("elsewhere")).Expect(http.StatusCreated)
	})
}

func TestEveryWayInMeetsTheQuota(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		logintest.SetPolicy(t, r, policy.Change{SelfRegistration: new(true)})
		email := servertest.Unique("visitor") + "@example.com"
		r.Anonymous().Post("/api/account/register", JSON{"Email": email}).Expect(http.StatusNoContent)
		link := r.Mail.Wait(t, email).Link()
		allow(t, r, JSON{"Users": 2, "Roles": 1})

		csv := r.Admin.WithHeader("Content-Type", "text/csv")
		for _, stage := range []string{"/preview", ""} {
			csv.Post("/api/admin/import/users"+stage, "UserName\nann\nbob\n").ExpectProblem(http.StatusConflict, quotas.Code)
			manifest := r.Admin.Post("/api/admin/import/manifest"+stage, `{"Version": 1, "Roles": [{"Name": "a"}, {"Name": "b"}]}`)
			require.Contains(t, manifest.Body, "quota of roles")
		}
		require.Zero(t, useOf(r, "Roles").Used)
		csv.Post("/api/admin/import/users", "UserName\nann\n").Expect(http.StatusOK)
		csv.Post("/api/admin/import/users", "UserName,Firstname\nann,Ann\n").Expect(http.StatusOK)

		page := r.Admin.Open("/admin/users/_new")
		typed := url.Values{"UserName": {"bob"}, "Email": {"bob@example.com"}}
		require.Contains(t, page.Submit("Create user", typed).Expect(http.StatusConflict).Text(), "quota of users")

		finish := JSON{"Token": servertest.TokenOf(link), "UserName": "visitor", "Password": servertest.Password}
		refused := r.Anonymous().Post("/api/account/register/finish", finish).ExpectProblem(http.StatusConflict, quotas.Code)
		require.Contains(t, refused.Body, "Tell an admin", "a visitor is not told the plan")
		allow(t, r, JSON{"Users": 3})
		require.Less(t, r.Anonymous().Post("/api/account/register/finish", finish).Status, 300, "the link was not spent")

		allow(t, r, JSON{"Users": 1})
		r.Anonymous().SignIn("visitor", servertest.Password)
		require.Contains(t, r.Admin.Open("/admin").Text(), "Users: the quota is used up.")
	})
}

func TestTokensAreCountedAcrossNodes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := oauthtest.Register(t, r, JSON{"GrantTypes": []string{"client_credentials", "authorization_code", "refresh_token"}})
		refresh := app.SignIn(r.Admin.Client).Refresh
		allow(t, r, JSON{"TokensPerMinute": 4})
		there := oauthtest.Existing(t, r.Anonymous().Via(r.SecondNode(t)), app.ID, app.Secret)
		oauthtest.Known(t, r, app.ID, "wrong").OwnToken().Expect(http.StatusUnauthorized)
		for range 2 {
			app.OwnToken().Expect(http.StatusOK)
			there.OwnToken().Expect(http.StatusOK)
		}
		for _, refused := range []*servertest.Response{app.OwnToken(), there.OwnToken(), app.Refresh(refresh)} {
			oauthtest.ExpectError(t, refused, http.StatusTooManyRequests, "temporarily_unavailable")
			require.NotEmpty(t, refused.Header.Get("Retry-After"))
		}
		require.EqualValues(t, 4, useOf(r, "TokensPerMinute").Used)
		require.Equal(t, 1, announcements(t, r))

		allow(t, r, JSON{"TokensPerMinute": 5})
		app.OwnToken().Expect(http.StatusOK)
		app.OwnToken().Expect(http.StatusTooManyRequests)
		r.Advance(time.Minute)
		app.Refresh(refresh).Expect(http.StatusOK)
	})
}

func TestMailsAreCountedByDay(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Advance(time.Until(time.Now().Truncate(24 * time.Hour).Add(25 * time.Hour)))
		r.Admin.SignIn(r.Admin.Name, servertest.Password)
		sam := r.NewUser("sam")
		allow(t, r, JSON{"MailsPerDay": 2})
		invite := func(name string) *servertest.Response {
			return r.Admin.Post("/api/admin/users", JSON{"UserName": name, "Email": name + r.Slug + "@example.com", "SendInvite": true})
		}
		invite("ann").Expect(http.StatusCreated)
		r.Admin.Post("/api/admin/settings/test-mail", JSON{}).Expect(http.StatusOK)
		require.NotEmpty(t, invite("bob").ExpectProblem(http.StatusTooManyRequests, quotas.Code).Header.Get("Retry-After"))
		r.Admin.Post("/api/admin/settings/test-mail", JSON{}).ExpectProblem(http.StatusTooManyRequests, quotas.Code)
		require.Equal(t, 1, announcements(t, r))

		r.Anonymous().Post("/api/account/password/forgot", JSON{"UserName": "sam"}).Expect(http.StatusNoContent)
		require.Contains(t, r.Admin.Get("/api/admin/mail?state=failed").String("Items.0.LastError"), "quota")
		change := JSON{"CurrentPassword": servertest.Password, "NewPassword": servertest.Password + "2"}
		sam.Post("/api/account/password/change", change).Expect(http.StatusNoContent)
		require.Less(t, r.Admin.Post("/api/admin/mail/retry", nil).Status, 300)
		r.RunJobs()
		require.Empty(t, r.Mail.Received(sam.Email), "the notice waits")

		r.Advance(24 * time.Hour)
		r.RunJobs()
		require.Contains(t, r.Mail.Wait(t, sam.Email).Subject, "password")
		r.Admin.SignIn(r.Admin.Name, servertest.Password)
		invite("bob").Expect(http.StatusCreated)
		invite("cy").Expect(http.StatusTooManyRequests)
	})
}

func TestAFullDatabaseTakesNothingNewAndStillSignsIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		allow(t, r, JSON{"StorageBytes": useOf(r, "StorageBytes").Used * 10})
		ann := r.Admin.Post("/api/admin/users", person("ann")).Expect(http.StatusCreated).String("Id")
		allow(t, r, JSON{"StorageBytes": 1000})
		r.Admin.Post("/api/admin/users", person("bob")).ExpectProblem(http.StatusConflict, quotas.Code)
		r.Anonymous().SignIn(r.Admin.Name, servertest.Password)
		r.Admin.Delete("/api/admin/users/" + ann).Expect(http.StatusNoContent)
		require.Equal(t, 1, announcements(t, r))
	})
}

func TestOwnQuotasComeBeforeTheBlueprintsAndTheDefaults(t *testing.T) {
	d := servertest.New(t, dbpool.SQLite, "DEFAULT_QUOTAS=Users=5, Roles=1, Groups=9")
	system, r := d.System(t), d.NewRealm(t)
	_, _, err := d.Store.Update(t.Context(), r.Slug, func(realm *tenancy.Realm) error {
		return quotas.SetFromBlueprint(realm, quotas.Patch{Users: new(int64(7)), Groups: new(int64(0))})
	})
	require.NoError(t, err)
	limits := func() string {
		return fmt.Sprint(useOf(r, "Users").Limit, useOf(r, "Roles").Limit, useOf(r, "Groups").Limit)
	}
	require.Equal(t, "7 1 0", limits())
	allow(t, r, JSON{"Users": 0, "Roles": 3})
	require.Equal(t, "0 3 0", limits())
	allow(t, r, JSON{"Users": quotas.Inherit})
	require.Equal(t, "7 3 0", limits())

	page := system.Admin.Open("/admin/realms/" + r.Slug + "/quotas")
	require.Contains(t, page.Text(), "If empty: 7, from the blueprint.")
	require.Contains(t, page.Submit("Save quotas", url.Values{"Quotas.Users": {"many"}}).Expect(http.StatusBadRequest).Text(), "whole number")
	page.Submit("Save quotas", url.Values{"Quotas.Users": {"1"}, "Quotas.Roles": {""}}).Expect(http.StatusOK)
	require.Equal(t, "1 1 0", limits())

	created := system.Admin.Post("/api/admin/realms", JSON{"Slug": "small", "DisplayName": "S", "InviteLater": true, "Quotas": JSON{"Apps": 2}})
	require.Equal(t, "2", created.Expect(http.StatusCreated).String("Realm.Quotas.Apps"))
	system.Admin.Patch("/api/admin/realms/small", JSON{"Quotas": JSON{"Apps": -2}}).ExpectProblem(http.StatusBadRequest, "Quota.Invalid")
	system.Admin.Patch("/api/admin/realms/system", JSON{"Quotas": JSON{"Users": 1}}).ExpectProblem(http.StatusBadRequest, "Realm.SystemProtected")
	require.Zero(t, useOf(system, "Users").Limit)
	r.Admin.Patch("/api/admin/realms/"+r.Slug, JSON{"Quotas": JSON{"Users": 0}}).Expect(http.StatusNotFound)
}

func TestPagesInABrowser(t *testing.T) {
	d := servertest.Shared(t, dbpool.SQLite)
	r, system := d.NewRealm(t), d.System(t)
	for i := range 3 {
		r.AddUser(fmt.Sprint("user", i))
	}
	r.Admin.Post("/api/admin/groups", JSON{"Name": "staff"}).Expect(http.StatusCreated)
	allow(t, r, JSON{"Users": 5, "Groups": 1, "MailsPerDay": 500, "StorageBytes": 1 << 30})
	require.Contains(t, r.Admin.Open("/admin").Text(), "Users: the quota is nearly used up.")

	tab := browser.New(t)
	enter := func(realm *servertest.Realm, path, text string) {
		tab.Open(realm.Issuer + path)
		tab.Fill("username", realm.Admin.Name)
		tab.Fill("password", servertest.Password)
		tab.Click("Sign in")
		tab.WaitText(text)
	}
	enter(r, "/admin", "nearly used up")
	tab.Inspect("quota-warning")
	tab.Click("See the quotas")
	tab.WaitText("Tokens a minute")
	tab.Inspect("quotas")
	enter(system, "/admin/fleet/busiest", "Refused as busy")
	tab.Inspect("busiest")
	tab.Open(system.Issuer + "/admin/realms/" + r.Slug + "/quotas")
	tab.Inspect("realm-quotas")
	require.Empty(t, tab.Problems())
}

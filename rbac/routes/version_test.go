package routes_test

import (
	"context"
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

func conflictOf(page *servertest.Response) string { return page.Expect(409).Find(".conflict").Text() }

func TestAStaleAccessTabGivesNoGroupBack(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		olga, sam := r.NewUser("olga", rbac.Admin), r.AddUser("sam")
		finance := r.Admin.Post("/api/admin/groups", object{"Name": "finance"}).Expect(201).String("Id")
		r.Admin.Post("/api/admin/groups", object{"Name": "sales"}).Expect(201)
		r.Admin.Patch("/api/admin/users/"+sam.ID, object{"Groups": []string{"finance"}}).Expect(200)
		groups := func() any { return r.Admin.Get("/api/admin/users/" + sam.ID).Value("Groups") }

		tab := r.Admin.Open("/admin/users/" + sam.ID + "/access")
		olga.Delete("/api/admin/groups/" + finance + "/members/" + sam.ID).Expect(204)
		again := tab.Submit("Save access", url.Values{"Groups": {"finance", "sales"}})
		require.Regexp(t, `(?s)Changed by olga.*Groups.*finance`, conflictOf(again))
		require.Empty(t, groups())

		again.Submit("Save access", nil).Expect(200)
		require.Equal(t, []any{"sales"}, groups())
	})
}

func TestAStaleClientPageLosesNeitherSide(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const api, page = "/api/admin/clients/wiki", "/admin/clients/wiki"
		r.Admin.Post("/api/admin/clients", object{"ClientId": "wiki", "Name": "Wiki", "RedirectUris": []string{"https://a.example/cb"}}).Expect(201)
		// Another node has the client in its cache, and hears nothing of the change.
		olga, tab := r.NewUser("olga", rbac.Admin), r.Admin.Via(r.SecondNode(t)).Open(page)
		olga.Patch(api, object{"IsActive": false, "Name": "Hers", "RedirectUris": []string{"https://a.example/cb", "https://b.example/cb"}}).Expect(200)

		typed := url.Values{"Name": {"Mine"}, "Description": {"Typed"}, "RedirectUris": {"https://c.example/cb\r\n"}}
		again := tab.Submit("Save", typed)
		require.Regexp(t, `(?s)olga.*The form has your value instead.*Wiki.*Hers`, conflictOf(again))

		// A third change is not lost either.
		olga.Patch(api, object{"RequireConsent": true}).Expect(200)
		third := again.Submit("Save", nil)
		require.NotContains(t, conflictOf(third), "Hers")
		third.Submit("Save", nil).Expect(200)
		require.NoError(t, r.Store.Refresh(t.Context()))
		saved := olga.Get(api)
		for field, want := range (object{
			"IsActive": false, "RequireConsent": true, "Name": "Mine", "Description": "Typed",
			"RedirectUris": []any{"https://b.example/cb", "https://c.example/cb"},
		}) {
			require.Equal(t, want, saved.Value(field), field)
		}
	})
}

func TestADomainFromEachOfTwoTabsIsKept(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		operator, path := r.System(t).Admin, "/admin/realms/"+r.Slug
		one, two := operator.Open(path), operator.Open(path)
		one.Submit("Save domains", url.Values{"Domains": {r.Host + "\none." + r.Host}}).Expect(200)
		again := two.Submit("Save domains", url.Values{"Domains": {r.Host + "\ntwo." + r.Host}})
		require.Regexp(t, `(?s)Changed by you.*one\.`, conflictOf(again))
		again.Submit("Save domains", nil).Expect(200)
		require.ElementsMatch(t, []any{r.Host, "one." + r.Host, "two." + r.Host}, operator.Get("/api"+path).Value("Domains"))
	})
}

func TestOnlyWhatAFormWouldUndoStopsIt(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		tab := r.Admin.Open("/admin/users/" + sam.ID)
		sam.SignIn("sam", servertest.Password)
		r.Admin.Patch("/api/admin/users/"+sam.ID, object{"Roles": []string{rbac.Viewer}, "Firstname": "Sam"}).Expect(200)
		tab.Submit("Save", url.Values{"Firstname": {"Sam"}, "Lastname": {"Reed"}}).Expect(200)
		require.Equal(t, "Reed", r.Admin.Get("/api/admin/users/"+sam.ID).String("Lastname"))
	})
}

func TestAMistakeOrAStepUpDoesNotRefreshTheVersion(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		api := "/api/admin/users/" + sam.ID
		mistaken := r.Admin.Open("/admin/users/"+sam.ID).Submit("Save", url.Values{"UserName": {"admin"}}).Expect(409)
		r.Admin.Patch(api, object{"Lastname": "Reed"}).Expect(200)
		require.Contains(t, conflictOf(mistaken.Submit("Save", url.Values{"UserName": {"samuel"}})), "Reed")

		r.Admin.Post("/api/admin/groups", object{"Name": "sales"}).Expect(201)
		r.Advance(2 * rbac.RecentSignIn)
		stepUp := r.Admin.Open("/admin/users/"+sam.ID+"/access").Submit("Save access", url.Values{"Roles": {rbac.Viewer}})
		r.Admin.Patch(api, object{"Groups": []string{"sales"}}).Expect(200)
		draft := stepUp.Submit("Sign in", url.Values{"password": {servertest.Password}}).Expect(200)
		require.Contains(t, conflictOf(draft.Submit("Save access", nil)), "sales")
	})
}

func TestAUserIsNotToldWhichAdminItWas(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	olga, sam := r.NewUser("olga", rbac.Admin), r.NewUser("sam")
	tab := sam.Open("/account")
	olga.Patch("/api/admin/users/"+sam.ID, object{"Lastname": "Reed"}).Expect(200)
	conflict := conflictOf(tab.Submit("Save", url.Values{"Firstname": {"Sam"}}))
	require.Contains(t, conflict, "Changed by an admin")
	require.NotContains(t, conflict, "olga")
}

func TestAConfirmationIsAskedAgainWhenItsSubjectChanged(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		id := r.Admin.Post("/api/admin/groups", object{"Name": "scratch"}).Expect(201).String("Id")
		tab := r.Admin.Open("/admin/groups/" + id)
		r.Admin.Patch("/api/admin/groups/"+id, object{"Name": "payroll"}).Expect(200)
		again := tab.Submit("Delete group", nil)
		require.Contains(t, conflictOf(again), "Delete the group payroll?")
		r.Admin.Get("/api/admin/groups/" + id).Expect(200)
		again.Submit("Delete group", nil).Expect(200)
		r.Admin.Get("/api/admin/groups/" + id).Expect(404)
	})
}

func TestAnOldTabDoesNotRotateASecondTime(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post("/api/admin/clients", object{"ClientId": "job", "Name": "Job", "GrantTypes": []string{"client_credentials"}}).Expect(201)
		olga := r.NewUser("olga", rbac.Admin)
		for page, button := range map[string]string{"/admin/clients/job/credentials": "Generate a new secret", "/admin/keys": "Rotate"} {
			tab := r.Admin.Open(page)
			olga.Open(page).Submit(button, nil).Expect(200)
			again := tab.Submit(button, nil)
			require.Contains(t, conflictOf(again), "Changed by olga")
			again.Submit(button, nil).Expect(200)
		}
	})
}

func TestAnOldTabDoesNotEndTheSecretInUse(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post("/api/admin/clients", object{"ClientId": "job", "Name": "Job", "GrantTypes": []string{"client_credentials"}}).Expect(201)
		rotate := func() {
			r.Admin.Post("/api/admin/clients/job/rotate-secret", object{"OverlapSeconds": 3600}).Expect(200)
		}
		rotate()
		tab := r.Admin.Open("/admin/clients/job/credentials")
		rotate()
		require.Contains(t, conflictOf(tab.Submit("End now", nil)), "Previous secret made")
		require.Len(t, r.Admin.Get("/api/admin/clients/job").Value("Secrets"), 2)
	})
}

func TestASecondTabVoidsNoRecoveryCodes(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	one, two := r.Admin.Open("/account/recovery-codes"), r.Admin.Open("/account/recovery-codes")
	shownSecret(t, one.Submit("Show my codes", nil))
	require.Contains(t, two.Submit("Show my codes", nil).Expect(409).Text(), "New codes replace the ones you have.")
	requireOnce(t, r, "security.recovery_codes_create")
}

func TestASecondStepKeepsTheVersionOfTheFirst(t *testing.T) {
	operator := servertest.New(t, dbpool.SQLite).System(t).Admin
	question := operator.Open("/admin/realms/system").Submit("Save domains", url.Values{"Domains": {"system.localhost\n127.0.0.1"}}).Expect(409)
	operator.Patch("/api/admin/realms/system", object{"Domains": []string{"system.localhost", "localhost"}}).Expect(200)
	require.Contains(t, conflictOf(question.Submit("Remove localhost", nil)), "127.0.0.1")
}

func TestOfManyTabsSavedAtOnceOneWins(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		path, nodes := "/admin/users/"+r.AddUser("sam").ID, []*servertest.Client{r.Admin.Client, r.Admin.Via(r.SecondNode(t))}
		var forms []url.Values
		for i := range 6 {
			forms = append(forms, filledIn(t, r.Admin.Open(path), path, "Firstname", fmt.Sprint("Name ", i)))
		}
		statuses := map[int]int{}
		for _, answer := range together(len(forms), func(i int) *servertest.Response { return nodes[i%2].Post(path, forms[i]) }) {
			statuses[answer.Status]++
		}
		require.Equal(t, map[int]int{303: 1, 409: 5}, statuses)
	})
}

// A writer that takes no lock can't be seen by a check, however late that comes.
func TestAChangeThatOvertakesTheCheckUndoesTheSave(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		if r.Dialect == dbpool.SQLite {
			t.Skip("one transaction at a time")
		}
		sam := r.AddUser("sam")
		tab, saved := r.Admin.Open("/admin/users/"+sam.ID), make(chan *servertest.Response, 1)
		require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
			require.NoError(t, tenancy.DB(ctx).Exec("UPDATE users SET lastname = 'Reed' WHERE id = ?", sam.ID).Error)
			go func() { saved <- tab.Submit("Save", url.Values{"Firstname": {"Sam"}}) }()
			require.Eventually(t, func() bool {
				return count(t, r, "pg_stat_activity", "datname = current_database() AND wait_event_type = 'Lock'") > 0
			}, time.Minute, 5*time.Millisecond)
			return audit.Record(ctx, audit.Entry{Action: "user.update", Target: audit.Target{Type: "user", ID: sam.ID}})
		}))
		require.Contains(t, conflictOf(<-saved), "Reed")
		require.Equal(t, "Reed", r.Admin.Get("/api/admin/users/"+sam.ID).String("Lastname"))
	})
}

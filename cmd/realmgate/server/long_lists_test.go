package server_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv/browser"
	"realmgate/tenancy"
)

// crowd fills the realm's lists past their first page, with names as long as real ones get.
// It returns the pages of one user, group and role that each have many of the others.
func (w *world) crowd() []string {
	const long = "Regional-Operations-and-Customer-Success-EMEA"
	var roles, groups []object
	var roleNames, groupNames []string
	for i := range 120 {
		roleNames = append(roleNames, fmt.Sprintf("%s:%03d", strings.ToLower(long), i))
		groupNames = append(groupNames, fmt.Sprintf("%s %03d", long, i))
		roles, groups = append(roles, object{"name": roleNames[i]}), append(groups, object{"name": groupNames[i], "roles": roleNames[:1]})
	}
	w.Admin.Post("/api/admin/import/manifest", object{"version": 1, "roles": roles, "groups": groups}).Expect(http.StatusOK)
	list := "user,email,groups,roles\nmany,," + strings.Join(groupNames, ";") + "," + strings.Join(roleNames, ";") + "\n"
	for i := range 120 {
		list += fmt.Sprintf("person%03[1]d,maria.fernanda.de-la-cruz.%03[1]d@operations.emea.example.com,%[2]s,\n", i, groupNames[0])
	}
	w.Admin.Post("/api/admin/import/users?invite=true", list).Expect(http.StatusOK)
	for i := range 55 {
		for _, collection := range []string{"/api/admin/clients", "/api/admin/resources", "/auth/apps"} {
			w.make(collection)
		}
		if fromAnywhere(w.Anonymous()).SignIn(w.Admin.Name, servertest.Password); i < 10 {
			w.make("/api/admin/webhooks")
			w.make("/api/account/tokens")
		}
	}
	// Until the invites are out, the first rows of the mail and the audit log keep changing.
	for waiting, start := int64(1), time.Now(); waiting > 0; {
		require.Less(w.t, time.Since(start), 3*time.Minute, "the invites are not sent")
		w.RunJobs()
		const count = "SELECT (SELECT COUNT(*) FROM promised_invites) + (SELECT COUNT(*) FROM outbox)"
		require.NoError(w.t, tenancy.DB(w.Context()).Raw(count).Scan(&waiting).Error)
	}
	idOf := func(query string) string { return w.Admin.Get("/api/admin/" + query).String("Items.0.Id") }
	return []string{
		"/admin/users/" + idOf("users?userName=many") + "/access",
		"/admin/groups/" + idOf("groups?q=emea+000"), "/admin/roles/" + idOf("roles?q=emea+000"),
	}
}

// TestLongListsOnAPhone takes the lists from the navigation, so it also holds for those that are added later.
func TestLongListsOnAPhone(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		tab, pages := browser.New(t), newWorld(t, r).crowd()
		for _, link := range r.Admin.Open("/admin").Find(".sidebar a[href]").EachIter() {
			if href := link.AttrOr("href", ""); r.Admin.Open(href).Find("tbody tr").Length() >= 10 {
				pages = append(pages, href)
			}
		}
		require.GreaterOrEqual(t, len(pages), 12)
		tab.Open(r.Issuer + "/login")
		tab.Fill("username", r.Admin.Name)
		tab.Fill("password", servertest.Password)
		tab.Click("Sign in")
		tab.Phone(true)
		for i, page := range pages {
			tab.Open(r.Issuer + page)
			assert.Equal(t, "false", tab.Eval("document.documentElement.scrollWidth > document.documentElement.clientWidth"),
				"%s scrolls sideways", page)
			const overlap = `[...document.querySelectorAll(".picker label")].some(l => l.scrollHeight > l.clientHeight + 2)`
			assert.Equal(t, "false", tab.Eval(overlap), "the choices on %s run into each other", page)
			if folder := os.Getenv("REALMGATE_TEST_SCREENSHOTS"); folder != "" {
				tab.Screenshot(filepath.Join(folder, fmt.Sprintf("long-%d-%s.png", i, filepath.Base(page))))
			}
			const firstRow = `document.querySelector(".pager").parentElement.querySelector("tbody tr").textContent`
			if tab.Eval(`[...document.querySelectorAll(".pager a")].some(a => a.textContent.trim() == "Next")`) == "true" {
				first := tab.Eval(firstRow)
				tab.Click("Next")
				assert.NotEqual(t, first, tab.Eval(firstRow), page)
				tab.Click("Previous")
				assert.Equal(t, first, tab.Eval(firstRow), page)
			}
		}
		require.Empty(t, tab.Problems())
	})
}

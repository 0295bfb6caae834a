package apps_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

func TestOwnersSeeAndDeleteTheirOwnSubmissions(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		owner, sam, reviewer := r.NewUser("owner"), r.NewUser("sam"), r.NewUser("reviewer", rbac.ApplicationManager)
		live, waiting := register(owner.Client, "bills", JSON{"name": "<b>Bills</b>"}), register(owner.Client, "wiki", JSON{"name": "Wiki"})
		reviewer.Post(at(live)+"/approve", nil).Expect(http.StatusOK)
		listed := func(page *servertest.Response) (names []string) {
			for _, link := range page.Expect(http.StatusOK).Find("tbody a").EachIter() {
				names = append(names, link.Text())
			}
			return names
		}
		require.Equal(t, []string{"<b>Bills</b>", "Wiki"}, listed(owner.Open("/apps/submissions")))
		require.Equal(t, []string{"Wiki"}, listed(reviewer.Open("/admin/apps")))
		require.Empty(t, listed(sam.Open("/apps/submissions")))
		require.Empty(t, listed(reviewer.Open("/apps/submissions")))

		require.NotContains(t, sam.Open("/apps/"+live+"/details").Expect(http.StatusOK).Text(), "Delete app")
		sam.Post("/apps/"+live+"/delete", url.Values{"csrf_token": {sam.CSRF}}).Expect(http.StatusForbidden)
		tokens := signInTo(t, r, sam.Client, live)

		require.Equal(t, []string{"Wiki"}, listed(owner.Open("/apps/"+live+"/details").Submit("Delete app", nil)))
		require.Empty(t, rolesOf(t, r, sam))
		refresh(r, tokens).Expect(http.StatusUnauthorized)
		require.Contains(t, reviewer.Open("/apps/"+waiting+"/details").Submit("Delete app", nil).Text(), "No apps yet")
	})
}

func TestAnAppsUsersDoNotSeeAChangeInReview(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		id := approved(r, "bills", nil)
		r.Admin.Patch(at(id), JSON{"url": "https://next.example.com"}).Expect(http.StatusOK)
		for _, path := range []string{"/auth/apps", at(id), "/apps/" + id + "/details"} {
			require.Contains(t, r.Admin.Get(path).Body, "next.example.com", path)
			require.NotContains(t, sam.Get(path).Expect(http.StatusOK).Body, "next.example.com", path)
		}
	})
}

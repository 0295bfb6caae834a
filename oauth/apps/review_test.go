package apps_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/apps"
	"realmgate/rbac"
)

func TestRegistrationRefusesWhatIsNotTheAppsOwn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		owner := r.NewUser("owner")
		r.Anonymous().Post("/auth/apps", spec("a", nil)).Expect(http.StatusUnauthorized)
		for _, slug := range []string{"global", "auth", "idp", "control-plane", "Global", "a:b", "-a", ""} {
			owner.Post("/auth/apps", spec(slug, JSON{"url": "https://a.example.com"})).Expect(http.StatusBadRequest)
		}
		for _, changes := range []JSON{
			{"name": " "}, {"app_type": "other"}, {"status": "approved"},
			{"roles": []JSON{{"name": "a:editor"}, {"name": "b:editor"}}}, {"roles": []JSON{{"name": "a:editor"}, {"name": "a:"}}},
			{"roles": []JSON{{"name": "a:editor"}, {"name": "a:Editor"}}}, {"groups": []JSON{{"name": "Administrators"}}},
			{"groups": []JSON{{"name": "a-x", "roles": []string{rbac.Admin}}}},
			{"default_permissions": []JSON{{"identity_name": "owner", "roles": []string{rbac.Admin}}}},
			{"default_permissions": []JSON{{"identity_name": "owner", "roles": []string{"a:undeclared"}}}},
		} {
			owner.Post("/auth/apps", spec("a", changes)).Expect(http.StatusBadRequest)
		}

		approved(r, "a-b", nil)
		owner.Post("/auth/apps", spec("a-b", nil)).ExpectProblem(http.StatusConflict, "App.SlugTaken")
		owner.Post("/auth/apps", spec("a", JSON{"groups": []JSON{{"name": "a-B-editors"}}})).ExpectProblem(http.StatusConflict, "Group.NameTaken")
		approved(r.NewRealm(t), "a-b", nil)

		// A name that is taken between registration and approval stops all of the approval.
		id := register(owner.Client, "late", nil)
		r.Admin.Post("/api/admin/groups", JSON{"Name": "late-editors"}).Expect(http.StatusCreated)
		r.Admin.Post(at(id)+"/approve", nil).ExpectProblem(http.StatusConflict, "Group.NameTaken")
		require.Equal(t, "pending", owner.Get(at(id)).String("status"))
		require.NotContains(t, r.Admin.Get("/api/admin/roles").Body, "late:editor")
		r.Admin.Post("/api/admin/roles", JSON{"Name": "mine:editor"}).Expect(http.StatusCreated)
		owner.Post("/auth/apps", spec("mine", nil)).ExpectProblem(http.StatusConflict, "Role.NameTaken")
	})
}

func TestReview(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		owner, sam, kim, reviewer := r.NewUser("owner"), r.NewUser("sam"), r.NewUser("kim"), r.NewUser("reviewer", rbac.ApplicationManager)
		editor := []string{"bills:editor"}
		app := at(register(owner.Client, "bills", JSON{"default_permissions": []JSON{
			{"identity_name": "SAM@" + r.Slug + ".example.com", "roles": editor}, {"identity_name": "nobody@example.com", "roles": editor},
		}}))
		require.Equal(t, []string{"bills"}, slugs(owner.Client, ""))
		require.Equal(t, []string{"bills"}, slugs(reviewer.Client, "?status=pending,pending_update&q=bill"))
		require.Empty(t, slugs(sam.Client, ""))
		for _, other := range []*servertest.User{owner, r.NewUser("manager", rbac.Manager), r.NewUser("auditor", rbac.Auditor)} {
			other.Post(app+"/approve", nil).Expect(http.StatusForbidden)
		}
		r.NewRealm(t).Admin.Post(app+"/approve", nil).Expect(http.StatusNotFound)

		reviewer.Post(app+"/reject", nil).Expect(http.StatusBadRequest)
		require.Equal(t, "rejected", reviewer.Post(app+"/reject", JSON{"reason": "Name it better."}).String("status"))
		require.Equal(t, "Name it better.", owner.Get(app).String("rejection_reason"))
		reviewer.Post(app+"/approve", nil).ExpectProblem(http.StatusConflict, "App.NotPending")
		require.Equal(t, "pending", owner.Patch(app, JSON{"name": "Bills"}).String("status"))
		require.Empty(t, rolesOf(t, r, sam))

		require.Equal(t, []any{"nobody@example.com"}, reviewer.Post(app+"/approve", nil).Expect(http.StatusOK).Value("missing_identities"))
		require.Equal(t, editor, rolesOf(t, r, sam))
		require.Nil(t, owner.Get(app).Value("missing_identities"))
		require.NotContains(t, sam.Get(app).Expect(http.StatusOK).Body, "nobody@")
		kim.Get(app).Expect(http.StatusNotFound)
		sam.Patch(app, JSON{"name": "Mine"}).Expect(http.StatusForbidden)
		sam.Delete(app).Expect(http.StatusForbidden)
		owner.Patch(app, JSON{"slug": "other"}).Expect(http.StatusBadRequest)

		var changed apps.App
		owner.Patch(app, JSON{"url": "https://elsewhere.example.com"}).Expect(http.StatusOK).Decode(&changed)
		require.Equal(t, apps.PendingUpdate, changed.Status)
		require.True(t, changed.HostChanged)
		require.Equal(t, []apps.Change{{Field: "url", Before: "https://bills.example.com", After: "https://elsewhere.example.com"}}, changed.Changes)
		require.Contains(t, sam.Post(app+"/launch", nil).Expect(http.StatusOK).String("launch_url"), "https://bills.example.com?code=")

		seen := reviewer.Open("/apps/" + changed.ID + "/details")
		require.Contains(t, seen.Text(), "Host changed")
		owner.Patch(app, JSON{"url": "https://swapped.example.com"}).Expect(http.StatusOK)
		require.Contains(t, seen.Submit("Approve", nil).Expect(http.StatusConflict).Text(), "swapped.example.com")
		reviewer.Open("/apps/"+changed.ID+"/details").Submit("Reject", url.Values{"reason": {"Not ours."}}).Expect(http.StatusOK)
		restored := owner.Get(app)
		require.Equal(t, []any{"approved", "https://bills.example.com", nil}, []any{restored.Value("status"), restored.Value("url"), restored.Value("pending_update")})
		require.Contains(t, owner.Open("/apps/"+changed.ID+"/edit").Submit("Submit for review", nil).Text(), "nothing to review")
	})
}

func TestUpdatesAndDeletionRemoveWhatNoLongerApplies(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, kim, lee := r.AddUser("sam"), r.AddUser("kim"), r.AddUser("lee")
		app, editor, viewer := at(approved(r, "bills", nil)), []string{"bills:editor"}, []string{"bills:viewer"}
		change := func(patch JSON) {
			r.Admin.Patch(app, patch).Expect(http.StatusOK)
			r.Admin.Post(app+"/approve", nil).Expect(http.StatusOK)
		}
		r.Admin.Patch("/api/admin/users/"+lee.ID, JSON{"Groups": []string{"bills-editors"}, "Roles": viewer}).Expect(http.StatusOK)
		require.Equal(t, []string{"bills:editor", "bills:viewer"}, rolesOf(t, r, lee))

		change(JSON{"default_permissions": []JSON{{"identity_name": "kim", "roles": editor}}, "groups": []JSON{}})
		require.Equal(t, [][]string{{}, editor, viewer}, [][]string{rolesOf(t, r, sam), rolesOf(t, r, kim), rolesOf(t, r, lee)})

		r.Admin.Patch("/api/admin/users/"+kim.ID, JSON{"Roles": []string{}}).Expect(http.StatusOK)
		change(JSON{"roles": []JSON{{"name": "bills:editor"}}, "groups": []JSON{{"name": "bills-all", "roles": editor}}})
		require.Empty(t, rolesOf(t, r, kim), "a role that an admin took away came back")
		require.Empty(t, rolesOf(t, r, lee))

		r.Admin.Delete(app).Expect(http.StatusNoContent)
		require.NotContains(t, r.Admin.Get("/api/admin/roles").Body+r.Admin.Get("/api/admin/groups").Body, "bills")
		require.Len(t, r.Events("app.approve"), 3)
		approved(r, "bills", nil)
	})
}

func TestANarrowedTokenCannotChangeItsOwnersApp(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		app := at(register(sam.Client, "bills", nil))
		r.Admin.Post(app+"/approve", nil).Expect(http.StatusOK)
		token := func(body JSON) *Client {
			return r.Anonymous().WithBearer(sam.Post("/api/account/tokens", body).Expect(http.StatusCreated).String("Token"))
		}
		narrowed := token(JSON{"Name": "none", "Permissions": []string{}})
		narrowed.Patch(app, JSON{"name": "Mine"}).ExpectProblem(http.StatusForbidden, "Auth.SessionRequired")
		narrowed.Delete(app).ExpectProblem(http.StatusForbidden, "Auth.SessionRequired")
		narrowed.Post(app+"/launch", nil).Expect(http.StatusOK)
		token(JSON{"Name": "whole"}).Delete(app).Expect(http.StatusNoContent)
	})
}

func TestAReviewerCannotApproveTheirOwnRole(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		reviewer := r.NewUser("reviewer", rbac.ApplicationManager)
		toSelf := func(slug string) JSON {
			return JSON{"default_permissions": []JSON{{"identity_name": "reviewer", "roles": []string{slug + ":editor"}}}}
		}
		for slug, id := range map[string]string{"live": approved(r, "live", nil), "waiting": register(r.Admin.Client, "waiting", nil)} {
			reviewer.Patch(at(id), toSelf(slug)).Expect(http.StatusOK)
			reviewer.Post(at(id)+"/approve", nil).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			require.NotContains(t, rolesOf(t, r, reviewer), slug+":editor")
			r.Admin.Post(at(id)+"/approve", nil).Expect(http.StatusOK)
			require.Contains(t, rolesOf(t, r, reviewer), slug+":editor")
		}
		reviewer.Post(at(register(reviewer.Client, "own", toSelf("own")))+"/approve", nil).Expect(http.StatusOK)
	})
}

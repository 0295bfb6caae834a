package apps_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

func TestAReviewerCannotTakeOverADeletedAppsRoles(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		reviewer, owner := r.NewUser("reviewer", rbac.ApplicationManager), r.NewUser("owner")
		again := func(slug string) string {
			toSelf := JSON{"default_permissions": []JSON{{"identity_name": "reviewer", "roles": []string{slug + ":editor"}}}}
			return at(register(reviewer.Client, slug, toSelf))
		}
		live := func(slug string) string {
			path := at(register(owner.Client, slug, nil))
			r.Admin.Post(path+"/approve", nil).Expect(http.StatusOK)
			return path
		}
		reviewer.Delete(live("taken")).Expect(http.StatusNoContent)
		reviewer.Delete(at(register(owner.Client, "waiting", nil))).Expect(http.StatusNoContent)
		owner.Delete(live("left")).Expect(http.StatusNoContent)
		owner.Delete(at(register(owner.Client, "withdrawn", nil))).Expect(http.StatusNoContent)
		// Holding the slug for a while does not make it the reviewer's.
		between := at(register(reviewer.Client, "taken", nil))
		reviewer.Post(between+"/approve", nil).Expect(http.StatusOK)
		reviewer.Delete(between).Expect(http.StatusNoContent)
		r.Admin.Delete("/api/admin/users/" + owner.ID).Expect(http.StatusNoContent)

		for _, slug := range []string{"taken", "waiting", "left"} {
			app := again(slug)
			reviewer.Post(app+"/approve", nil).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			require.NotContains(t, rolesOf(t, r, reviewer), slug+":editor")
			r.Admin.Post(app+"/approve", nil).Expect(http.StatusOK)
		}
		for range 2 { // a slug that has only ever been their own
			app := again("withdrawn")
			reviewer.Post(app+"/approve", nil).Expect(http.StatusOK)
			reviewer.Delete(app).Expect(http.StatusNoContent)
		}
	})
}

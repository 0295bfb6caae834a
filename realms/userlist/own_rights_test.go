package userlist_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestAListThatTakesTheUploadersRightsSaysSo(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		manager := r.NewUser("manager", "auth:admin")
		preview := func(list string) []string { return send(manager.Client, importPath+"/preview", list).Warnings }
		assert.Empty(t, preview("UserName,Firstname\nmanager,Mo\nkim,Kim\n"))
		disabled := preview("UserName,IsActive\nmanager,false\n")
		require.Len(t, disabled, 1)
		assert.Contains(t, disabled[0], "disables your own account")

		page := manager.Upload("/admin/import/users", url.Values{"csrf_token": {manager.CSRF}}, "UserName,Roles\nmanager,\n").Expect(http.StatusOK)
		assert.Regexp(t, `takes permissions from your own account, manager: .*idp:user:write`, page.Text())
		manager.Get("/api/admin/users").Expect(http.StatusOK)
		page.Submit("Confirm", nil).Expect(http.StatusOK)
		manager.Get("/api/admin/users").Expect(http.StatusForbidden)
	})
}

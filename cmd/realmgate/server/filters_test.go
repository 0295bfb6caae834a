package server_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestAFilterThatIsNotAppliedIsRefused(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for path, says := range map[string]string{
			"/api/admin/audit?actoin=x":                "Did you mean action?",
			"/api/admin/audit?Action=x":                "Did you mean action?",
			"/api/admin/audit?requestId=x":             "Did you mean request_id?",
			"/api/admin/audit?action[eq]=x":            "Did you mean action?",
			"/api/admin/audit?action=user&action=role": "several times",
			"/api/admin/audit?client_ip=10.0.0.1":      "can't be filtered by",
			"/api/admin/users?lastname=Patel":          "can't be filtered by",
			"/api/admin/clients?clientId=shop":         "It takes cursor, limit, q.",
			"/api/admin/groups?name=staff":             "can't be filtered by",
		} {
			assert.Contains(t, r.Admin.Get(path).ExpectProblem(http.StatusBadRequest, "Request.Invalid").String("detail"), says, path)
		}
		r.Admin.Get("/api/admin/audit?_=1700000000&t=1&utm_source=mail&action=user&action=user").Expect(http.StatusOK)
		r.Admin.Post("/api/admin/import/users?invites=true", "UserName\nkim\n").ExpectProblem(http.StatusBadRequest, "Request.Invalid")

		lists := 0
		for _, route := range r.Router.Table() {
			if route.Method != http.MethodGet || route.IsPage || strings.Contains(route.Path, "{") || !route.Access.Authenticated() {
				continue
			}
			if answer := r.Admin.Get(route.Path); strings.Contains(answer.Body, `"NextCursor"`) {
				lists++
				if searched := r.Admin.Get(route.Path + "?q=nothing-has-this"); searched.Status != http.StatusBadRequest {
					assert.Empty(t, searched.Expect(http.StatusOK).Value("Items"), route.Path)
					r.Admin.Get(route.Path+"?limti=1").ExpectProblem(http.StatusBadRequest, "Request.Invalid")
				}
			}
		}
		assert.Greater(t, lists, 8)
	})
}

package directory_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

type call struct {
	method, path string
	body         any
}

func (c call) by(client *servertest.Client) *servertest.Response {
	return client.Do(c.method, c.path, c.body)
}

const (
	post   = http.MethodPost
	patch  = http.MethodPatch
	put    = http.MethodPut
	remove = http.MethodDelete
)

func TestNoEscalation(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin, manager, boss, sam := r.Admin.Client, r.NewUser("manager", "auth:admin"), pathOf(r.Admin), r.AddUser("sam")
		strongRole := create(admin, rolesAPI, JSON{"Name": "keys", "Permissions": list("idp:key:write")})
		strongGroup := create(admin, groupsAPI, JSON{"Name": "inner", "Groups": list("Administrators")})
		ownRole := create(manager.Client, rolesAPI, JSON{"Name": "desk", "Permissions": list("idp:user:read")})
		ownGroup := create(manager.Client, groupsAPI, JSON{"Name": "desk", "Roles": list("desk")})
		dormant := create(admin, usersAPI, JSON{"UserName": "dormant", "IsActive": false, "Groups": list("inner")})
		bossToken := admin.Post("/api/account/tokens", JSON{"Name": "ci"}).String("Id")
		narrowed := r.Anonymous().WithBearer(admin.Post("/api/account/tokens", JSON{
			"Name": "narrow", "Permissions": names(manager.Get("/api/account/me"), "Permissions"),
		}).String("Token"))

		attempts := map[string]call{
			"a new user with a role":   {post, usersAPI, JSON{"UserName": "x", "Roles": list("global:admin")}},
			"a new user in a group":    {post, usersAPI, JSON{"UserName": "x", "Groups": list("inner")}},
			"a role for themselves":    {patch, pathOf(manager), JSON{"Roles": list("auth:admin", "global:read")}},
			"a group for another":      {patch, pathOf(sam), JSON{"Groups": list("Administrators")}},
			"joining a nested group":   {put, strongGroup + "/members/" + manager.ID, nil},
			"a new role":               {post, rolesAPI, JSON{"Name": "x", "Permissions": list("idp:audit:read")}},
			"widening a role":          {patch, ownRole, JSON{"Permissions": list("idp:key:write")}},
			"emptying a stronger role": {patch, strongRole, JSON{"Permissions": list()}},
			"deleting a stronger role": {remove, strongRole, nil},
			"a new group":              {post, groupsAPI, JSON{"Name": "x", "Roles": list("keys")}},
			"a role for a group":       {patch, ownGroup, JSON{"Roles": list("keys")}},
			"nesting a group":          {patch, ownGroup, JSON{"Groups": list("inner")}},
			"cutting a stronger group": {patch, strongGroup, JSON{"Groups": list()}},
			"deleting that group":      {remove, strongGroup, nil},
			"an admin's password":      {patch, boss, JSON{"Password": otherPassword}},
			"an admin's email":         {patch, boss, JSON{"Email": "mine@example.com"}},
			"an admin's reset":         {post, boss + "/send-reset", nil},
			"demoting an admin":        {remove, groupsAPI + "/Administrators/members/" + r.Admin.ID, nil},
			"deleting an admin":        {remove, boss, nil},
			"erasing an admin":         {post, boss + "/erase", nil},
			"an admin's token":         {remove, boss + "/tokens/" + bossToken, nil},
			"everybody's tokens":       {remove, "/api/admin/sessions?apiTokens=true", nil},
			"waking a disabled admin":  {patch, dormant, JSON{"IsActive": true}},
		}
		for name, attempt := range attempts {
			t.Run(name, func(t *testing.T) {
				attempt.by(manager.In(t)).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
				attempt.by(narrowed.In(t)).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			})
		}
		denied := 0
		for _, event := range r.Events("") {
			if event.Outcome == "denied" && event.Reason == "Auth.Escalation" {
				denied++
			}
		}
		require.Equal(t, 2*len(attempts), denied)
		manager.Patch(pathOf(sam), JSON{"Roles": list("auth:admin"), "Groups": list("desk"), "Password": otherPassword}).Expect(http.StatusOK)
	})
}

func TestRolesThatOnlyOpenApps(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin := r.Admin.Client
		create(admin, rolesAPI, JSON{"Name": "organiser", "Permissions": list("idp:group:write", "idp:role:write")})
		create(admin, rolesAPI, JSON{"Name": "payroll"})
		create(admin, groupsAPI, JSON{"Name": "finance"})
		badge, team := create(admin, rolesAPI, JSON{"Name": "badge"}), create(admin, groupsAPI, JSON{"Name": "team"})
		organiser, manager := r.NewUser("organiser", "organiser", "badge"), r.NewUser("manager", "auth:admin")

		organiser.Patch(team, JSON{"Roles": list("badge"), "Description": "ours"}).Expect(http.StatusOK)
		for _, attempt := range []call{
			{patch, team, JSON{"Roles": list("payroll")}}, {patch, team, JSON{"Groups": list("finance")}},
			{patch, team, JSON{"Name": "board"}}, {patch, badge, JSON{"Name": "ROLE_ADMIN"}},
		} {
			attempt.by(organiser.Client).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			attempt.by(manager.Client).Expect(http.StatusOK)
		}
	})
}

func TestGrantingPermissionsNeedsARecentSignIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin, sam, viewer := r.Admin.Client, r.AddUser("sam"), r.AddUser("viewer", "global:read")
		label, team := create(admin, rolesAPI, JSON{"Name": "label"}), create(admin, groupsAPI, JSON{"Name": "team"})
		script := r.Anonymous().WithBearer(admin.Post("/api/account/tokens", JSON{"Name": "ci"}).String("Token"))
		sensitive := []call{
			{post, usersAPI, JSON{"UserName": "x", "Groups": list("Administrators")}},
			{patch, pathOf(sam), JSON{"Roles": list("global:read")}},
			{put, groupsAPI + "/Administrators/members/" + sam.ID, nil},
			{patch, team, JSON{"Roles": list("global:read")}},
			{patch, label, JSON{"Permissions": list("idp:user:read")}},
			{patch, pathOf(viewer), JSON{"Password": otherPassword}},
			{patch, pathOf(viewer), JSON{"Email": "v@example.com"}},
			{post, pathOf(viewer) + "/send-reset", nil},
			{post, "/api/account/tokens", JSON{"Name": "late"}},
		}
		r.Advance(rbac.RecentSignIn + time.Second)
		for _, attempt := range sensitive {
			attempt.by(admin).ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")
		}
		require.Equal(t, "/login", admin.Open("/account/tokens/_new").URL.Path)
		require.Contains(t, admin.Open("/admin/users/_new").Text(), "confirm that it is you")
		admin.Patch(pathOf(viewer), JSON{"Firstname": "V", "Roles": list("global:read", "label"), "Groups": list("team")}).Expect(http.StatusOK)
		script.Post(usersAPI, JSON{"UserName": "y", "Groups": list("Administrators")}).Expect(http.StatusCreated)

		admin.SignIn("admin", servertest.Password)
		for _, attempt := range sensitive {
			require.Less(t, attempt.by(admin).Status, http.StatusMultipleChoices, attempt.path)
		}
	})
}

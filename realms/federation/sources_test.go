package federation_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/rbac"
	"realmgate/tenancy"
)

const (
	rolesAPI  = "/api/admin/roles"
	groupsAPI = "/api/admin/groups"
	usersAPI  = "/api/admin/users"
)

func TestADirectGrantOutlastsTheClaim(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		for _, name := range []string{"by-api", "by-page", "mapped"} {
			f.Admin.Post(rolesAPI, body{"Name": name}).Expect(201)
		}
		f.Admin.Patch(partner, body{"RoleMappings": []body{
			{"Value": "staff", "Role": "by-api"}, {"Value": "staff", "Role": "by-page"}, {"Value": "staff", "Role": "mapped"},
		}}).Expect(200)
		browser, me := f.signIn(fields{"roles": "staff"})
		sam, tab := usersAPI+"/"+me.String("Id"), "/admin/users/"+me.String("Id")+"/access"
		roles := func() any { return browser.Get("/api/account/me").Expect(200).Value("Roles") }

		f.Admin.Patch(sam, body{"Roles": f.Admin.Get(sam).Value("Roles")}).Expect(200)
		f.Admin.Open(tab).Submit("Save access", nil).Expect(200)
		f.Admin.Open(tab).Submit("Save access", url.Values{"Roles": {"by-page"}}).Expect(200)
		f.Admin.Do("PUT", rolesAPI+"/by-api/users/"+me.String("Id"), nil).Expect(204)
		assert.Equal(t, []any{"by-api", "by-page", "mapped"}, roles())
		f.signIn(nil)
		assert.Equal(t, []any{"by-api", "by-page"}, roles(), "plain saves made nothing permanent")

		f.signIn(fields{"roles": "staff"})
		f.Admin.Delete(rolesAPI + "/by-api/users/" + me.String("Id")).Expect(204)
		assert.Contains(t, roles(), "by-api", "the provider still gives it")
		f.signIn(nil)
		assert.Equal(t, []any{"by-page"}, roles())

		f.signIn(fields{"roles": "owner"})
		f.NewUser("desk", "auth:admin").Do("PUT", rolesAPI+"/global:admin/users/"+me.String("Id"), nil).ExpectProblem(403, "Auth.Escalation")
	})
}

func TestAMappedRolesPartsFollowItsIncludes(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		f.Admin.Post(rolesAPI, body{"Name": "wiki"}).Expect(201)
		f.Admin.Post(rolesAPI, body{"Name": "staff", "Includes": []string{"wiki"}}).Expect(201)
		f.Admin.Patch(partner, body{"RoleMappings": []body{{"Value": "staff", "Role": "staff"}}}).Expect(200)
		browser, me := f.signIn(fields{"roles": "staff"})
		assert.Equal(t, []any{"staff", "wiki"}, me.Value("Roles"))
		f.Admin.Patch(rolesAPI+"/staff", body{"Includes": []string{}}).Expect(200)
		assert.Equal(t, []any{"staff"}, browser.Get("/api/account/me").Value("Roles"))
	})
}

func TestAMembershipLastsUntilItsLastSourceGoes(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		var mappings []body
		for _, name := range []string{"after", "before", "mapped"} {
			f.Admin.Post(groupsAPI, body{"Name": name, "Roles": []string{rbac.Viewer}}).Expect(201)
			mappings = append(mappings, body{"Value": "staff", "Group": name})
		}
		f.Admin.Patch(partner, body{"GroupMappings": []body{{"Value": "staff", "Group": "nowhere"}}}).Expect(400)
		f.Admin.Patch(partner, body{"GroupMappings": mappings}).Expect(200)
		_, me := f.signIn(nil)
		id, staff := me.String("Id"), fields{"groups": "staff"}
		groups := func() any { return f.Admin.Get(usersAPI + "/" + id).Value("Groups") }

		// As a node of the last release writes it.
		require.NoError(t, tenancy.DB(f.Context()).Exec("INSERT INTO user_groups SELECT ?, id FROM groups WHERE name = 'before'", id).Error)
		f.signIn(staff)
		assert.Equal(t, []any{"after", "before", "mapped"}, groups())
		assert.Len(t, f.Events("group.add_member"), 2, "the two that are new")
		f.Admin.Do("PUT", groupsAPI+"/after/members/"+id, nil).Expect(204)
		f.Admin.Patch(usersAPI+"/"+id, body{"Groups": groups()}).Expect(200)
		tab := f.Admin.Open("/admin/users/" + id + "/access")
		assert.Contains(t, tab.Text(), "through mapped, from an upstream provider")
		tab.Submit("Save access", nil).Expect(200)
		f.signIn(nil)
		assert.Equal(t, []any{"after", "before"}, groups())

		f.signIn(staff)
		f.Admin.Open("/admin/users/"+id+"/access").Submit("Save access", url.Values{"Groups": {"after"}}).Expect(200)
		assert.Equal(t, []any{"after", "before", "mapped"}, groups(), "the provider still gives it")
		f.Admin.Patch(partner, body{"GroupMappings": mappings[:2]}).Expect(200)
		assert.Equal(t, []any{"after", "before"}, groups(), "a removed mapping applies at once")
		f.Admin.Delete(partner).Expect(204)
		assert.Equal(t, []any{"after"}, groups())
	})
}

func TestStoredSettingsKeepWhatThisBinaryDoesNotKnow(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		db := tenancy.DB(f.Context())
		require.NoError(t, db.Exec(`UPDATE providers SET connection = '{"Oidc": {"FormPost": true, "Newer": 1}, "Other": 2}'`).Error)
		tenancy.Changed(f.Context())
		f.Admin.Patch(partner, body{"Oidc": body{"FormPost": false}}).Expect(200)
		var stored string
		require.NoError(t, db.Raw("SELECT connection FROM providers").Scan(&stored).Error)
		assert.JSONEq(t, `{"Oidc": {"SecretInBody": false, "FormPost": false, "DiscoveryQuery": "", "Newer": 1}, "Other": 2}`, stored)
	})
}

func TestAnAdminByMappedGroupReplacesNoLastAdmin(t *testing.T) {
	each(t, body{"GroupMappings": []body{{"Value": "it", "Group": rbac.Administrators}}}, func(t *testing.T, f *fixture) {
		heir, me := f.signIn(fields{"groups": "it"})
		heir.Delete(usersAPI+"/"+f.Admin.ID).ExpectProblem(409, "User.LastAdmin")
		heir.Do("PUT", groupsAPI+"/Administrators/members/"+me.String("Id"), nil).Expect(204)
		heir.Delete(usersAPI + "/" + f.Admin.ID).Expect(204)
	})
}

package federation_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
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

package scim_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
)

// everyWayOut tries each request with which a directory takes a user's access away.
func (c client) everyWayOut(id, name string) []int {
	return []int{
		c.set(id, "active", false).Status,
		c.patch(scimUsers+"/"+id, body{"op": "replace", "value": body{"active": false, "title": "Gone"}}).Status,
		c.Do(http.MethodPut, scimUsers+"/"+id, body{"userName": name, "active": false}).Status,
		c.Delete(scimUsers + "/" + id).Status,
	}
}

func TestADirectoryCannotLockARealmOut(t *testing.T) {
	each(t, body{"AdoptAccounts": true}, func(t *testing.T, r *servertest.Realm, c client) {
		viewer := r.AddUser("viewer", rbac.Viewer)
		c.Post(scimUsers, body{"userName": "viewer", "active": false}).Expect(409)
		assert.Equal(t, []int{404, 404, 404, 404}, c.everyWayOut(viewer.ID, "viewer"), "an admin of any rank who is not its own")

		rescue := r.AddUser("rescue")
		c.Post(scimUsers, body{"userName": "rescue", "emails": []body{{"value": rescue.Email}}}).Expect(201)
		r.Admin.Patch(usersAPI+rescue.ID, body{"Groups": []string{rbac.Administrators}}).Expect(200)
		provider := upstreamtest.New(t)
		r.Admin.Post("/api/admin/providers", body{
			"Name": "Corp", "Issuer": provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
			"Domains": []string{"corp.example"},
		}).Expect(201)
		leaving := r.Admin.Open("/admin/providers/corp/test").Submit("Start the test", nil).Expect(303)
		r.Admin.Get(provider.Approve(t, leaving.Location().String()).String()).Expect(200)
		r.Admin.Patch("/api/admin/providers/corp", body{"Enforced": true, "BreakGlassAdmin": "rescue"}).Expect(200)
		rescue.SignIn("rescue", servertest.Password)
		refused := []int{409, 409, 409, 409}
		assert.Equal(t, refused, c.everyWayOut(rescue.ID, "rescue"), "the break-glass admin")
		assert.Contains(t, r.Admin.Get(c.admin+"/log").String("Items.0.Cause"), "break-glass admin")

		r.Admin.Patch("/api/admin/providers/corp", body{"Enforced": false}).Expect(200)
		rescue.Patch(usersAPI+r.Admin.ID, body{"IsActive": false}).Expect(200)
		assert.Equal(t, refused, c.everyWayOut(rescue.ID, "rescue"), "the last admin")
		assert.Equal(t, true, c.Get(scimUsers+"/"+rescue.ID).Expect(200).Value("active"))

		rescue.Patch(usersAPI+r.Admin.ID, body{"IsActive": true}).Expect(200)
		c.set(rescue.ID, "active", false).Expect(200)
		rescue.Get("/api/account/me").Expect(401)
	})
}

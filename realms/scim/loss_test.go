package scim_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestDeletingADirectoryNamesWhatItsMembersLose(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		issued := r.Admin.Post("/api/admin/scim-tokens", servertest.JSON{"Name": "Entra"}).Expect(201)
		tab := r.Admin.Open("/admin/scim-tokens/" + issued.String("Id"))
		r.Anonymous().WithBearer(issued.String("Token")).Post("/scim/v2/Groups", servertest.JSON{"displayName": "Sales"}).Expect(201)
		r.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "seller"}).Expect(201)
		r.Admin.Patch("/api/admin/groups/Sales", servertest.JSON{"Roles": []string{"seller"}}).Expect(200)

		again := tab.Submit("Delete token", nil).Expect(409)
		assert.Regexp(t, `These groups are deleted: Sales\..*their members lose: seller\.`, again.Find(".conflict").Text())
		again.Submit("Delete token", nil).Expect(200)
		r.Admin.Get("/api/admin/groups/Sales").Expect(404)
	})
}

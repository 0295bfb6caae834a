package federation_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestDeletingAProviderNamesWhoHasNoPassword(t *testing.T) {
	each(t, body{"Domains": partnerDomain, "LinkByEmail": true}, func(t *testing.T, f *fixture) {
		f.addUser("kim", body{"Password": servertest.Password})
		f.addUser("sam", nil)
		f.signIn(verified("1", "kim@partner.example"))
		tab := f.Admin.Open("/admin/providers/partner")
		assert.NotContains(t, tab.Text(), "have no password")

		f.signIn(verified("2", "sam@partner.example"))
		again := tab.Submit("Delete provider", nil).Expect(409)
		assert.Contains(t, again.Find(".conflict").Text(), "have no password: sam.")
		again.Submit("Delete provider", nil).Expect(200)
		f.Admin.Get(partner).Expect(404)
	})
}

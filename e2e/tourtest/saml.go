package tourtest

import (
	"net/http"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

func (s Stage) leaveSAMLApp(admin *servertest.Client, k *Keepsakes) {
	payroll := object{"EntityId": "urn:payroll", "AcsUrls": []string{"http://localhost:1/acs"}}
	k.SAMLAppID = create(admin, "/api/admin/saml-apps", payroll).String("Id")
	s.resumeSAMLApp(admin, *k)
}

// resumeSAMLApp needs the realm's SAML key. Version 1.0 had no such apps.
func (s Stage) resumeSAMLApp(admin *servertest.Client, k Keepsakes) {
	if k.SAMLAppID != "" {
		require.Equal(s.T, 1, admin.Open("/saml/apps/"+k.SAMLAppID).Expect(http.StatusOK).Find("[name=SAMLResponse]").Length())
	}
}

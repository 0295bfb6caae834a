package releases

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv/ldaptest"
)

// leaveSync leaves a directory that has disabled one person, and whose last sync is held. It is
// no part of the tour, since it needs slapd. The directory ends up off, as its server doesn't last.
func (n *node) leaveSync(realm *servertest.Realm, admin *servertest.Client) {
	const provider = "/api/admin/providers/staff"
	var ldif strings.Builder
	for i := range 7 {
		fmt.Fprintf(&ldif, "dn: uid=staff%d,%s\nobjectClass: inetOrgPerson\nuid: staff%[1]d\ncn: Staff\nsn: Lee\n\n", i, ldaptest.BaseDN)
	}
	admin.Post("/api/admin/providers", servertest.JSON{"Name": "Staff", "Kind": "ldap", "CreateUsers": true, "Ldap": servertest.JSON{
		"Url": ldaptest.Start(n.T, ldif.String()).URL, "BindDn": ldaptest.BindDN, "BindPassword": ldaptest.BindPassword, "BaseDn": ldaptest.BaseDN,
	}}).Expect(http.StatusCreated)
	for _, filter := range []string{"", "(&(uid=*)(!(uid=staff1)))", "(uid=staff0)"} {
		admin.Patch(provider, servertest.JSON{"Ldap": servertest.JSON{"UserFilter": filter}}).Expect(http.StatusOK)
		admin.Post(provider+"/sync", nil).Expect(http.StatusAccepted)
		_, err := n.Federation.RunSyncs(realm.Context())
		require.NoError(n.T, err)
	}
	require.Equal(n.T, "held", admin.Get(provider+"/sync").String("State"))
	admin.Patch(provider, servertest.JSON{"Enabled": false}).Expect(http.StatusOK)
}

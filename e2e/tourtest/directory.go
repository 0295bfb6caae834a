package tourtest

import (
	"net/http"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

func (s Stage) leaveDirectory(admin *servertest.Client, k *Keepsakes) {
	k.SCIMToken = create(admin, "/api/admin/scim-tokens", object{"Name": "Entra"}).String("Token")
	directory := s.Browser().WithBearer(k.SCIMToken)
	id := create(directory, "/scim/v2/Users", object{"userName": "provisioned", "externalId": "E-1"}).String("id")
	create(directory, "/scim/v2/Groups", object{"displayName": "Contractors", "members": []object{{"value": id}}})
	k.SetupLink = servertest.TokenOf(create(admin, "/api/admin/setup-links", object{"Name": "IT"}).String("Url"))
}

// resumeDirectory finds the user by an index. Version 1.0 had no SCIM.
func (s Stage) resumeDirectory(k Keepsakes) {
	if k.SCIMToken == "" {
		return
	}
	found := s.Browser().WithBearer(k.SCIMToken).Get("/scim/v2/Users?filter=externalId+eq+%22E-1%22").Expect(http.StatusOK)
	require.Equal(s.T, "Contractors", found.String("Resources.0.groups.0.display"))
	s.Browser().Open("/setup?token=" + k.SetupLink).Expect(http.StatusOK)
}

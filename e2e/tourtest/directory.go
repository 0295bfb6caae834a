package tourtest

import (
	"net/http"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

// createSCIMToken does so once, and then gets the answer that was kept.
func createSCIMToken(admin *servertest.Client) string {
	once := admin.WithHeader("Idempotency-Key", "the-tour-s-directory")
	return create(once, "/api/admin/scim-tokens", object{"Name": "Entra"}).String("Token")
}

func (s Stage) leaveDirectory(admin *servertest.Client, k *Keepsakes) {
	k.SCIMToken = createSCIMToken(admin)
	directory := s.Browser().WithBearer(k.SCIMToken)
	id := create(directory, "/scim/v2/Users", object{"userName": "provisioned", "externalId": "E-1"}).String("id")
	create(directory, "/scim/v2/Groups", object{"displayName": "Contractors", "members": []object{{"value": id}}})
	k.SetupLink = servertest.TokenOf(create(admin, "/api/admin/setup-links", object{"Name": "IT"}).String("Url"))
}

// resumeDirectory finds the user by an index. Version 1.0 had no SCIM.
func (s Stage) resumeDirectory(admin *servertest.Client, k Keepsakes) {
	if k.SCIMToken == "" {
		return
	}
	require.Equal(s.T, k.SCIMToken, createSCIMToken(admin))
	found := s.Browser().WithBearer(k.SCIMToken).Get("/scim/v2/Users?filter=externalId+eq+%22E-1%22").Expect(http.StatusOK)
	require.Equal(s.T, "Contractors", found.String("Resources.0.groups.0.display"))
	s.Browser().Open("/setup?token=" + k.SetupLink).Expect(http.StatusOK)
}

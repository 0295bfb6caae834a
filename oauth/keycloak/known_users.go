package keycloak

import (
	"slices"

	"realmgate/internal/text"
	"realmgate/oauth/keycloak/export"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/users"
)

// keepUser counts a user whom the realm already has, and reports what the export
// would have made different.
func (r *run) keepUser(u *export.User, here *users.User, held rbac.Membership) {
	r.report.Add(imports.Keep, kindUser, u.Username)
	r.report.Note(imports.LeftOut, "credentials", "of users who are already here", "Their passwords, second factors and linked identities stay as they are here.",
		"If these have changed in Keycloak, import into a new realm, or send reset links.")
	differs := func(found bool, what string) {
		if found {
			r.report.Note(imports.LeftOut, kindUser, u.Username, "It is already here and stays as it is, though the export has "+what+".",
				"Change it by hand, or delete it and import again.")
		}
	}
	differs(here.UserNameKey != text.Fold(u.Username) || (here.Email != "" && text.Fold(here.Email) != text.Fold(u.Email)) ||
		here.Firstname != personName(u.FirstName) || here.Lastname != personName(u.LastName), "another name or email")
	differs(here.Active != u.Enabled, "another enabled state")
	wanted, _, _ := r.membership(u)
	differs(!slices.Equal(held.Roles, wanted.Roles) || !slices.Equal(held.Groups, wanted.Groups), "other roles or groups")
}

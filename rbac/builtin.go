package rbac

import (
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

// The names of the built-in roles and group.
const (
	Admin              = "global:admin"
	Manager            = "global:manager"
	UserManager        = "auth:admin"
	ApplicationManager = "global:application_manager"
	Auditor            = "global:auditor"
	Viewer             = "global:read"

	Administrators = "Administrators"
)

// BuiltIn is the Owner of the roles and the group that every realm starts with.
const BuiltIn = "built-in"

// builtInRole keeps its permissions in code, so that it gains those of a new
// release without a migration.
type builtInRole struct {
	name, title string
	holds       func(Permission) bool
}

func builtInRoles() []builtInRole {
	reads := func(p Permission) bool { return strings.HasSuffix(string(p), ":read") }
	oneOf := func(list ...Permission) func(Permission) bool {
		return func(p Permission) bool { return slices.Contains(list, p) }
	}
	return []builtInRole{
		{Admin, "System Admin", func(Permission) bool { return true }},
		{Manager, "Manager", oneOf(ClientRead, ClientWrite, ResourceRead, ResourceWrite, AppRead, AppWrite, SettingsRead, SettingsWrite)},
		{UserManager, "User Manager", oneOf(UserRead, UserWrite, GroupRead, GroupWrite, RoleRead, RoleWrite, SessionRead, SessionWrite)},
		{ApplicationManager, "Application Manager", oneOf(AppRead, AppReview)},
		{Auditor, "Auditor", reads},
		{Viewer, "Viewer", func(p Permission) bool { return reads(p) && p != AuditRead }},
	}
}

// Seed gives a new realm its built-in roles and the Administrators group.
func (s *Service) Seed(ctx context.Context) error {
	var roles []Role
	for _, r := range builtInRoles() {
		roles = append(roles, Role{ID: uuid.NewString(), Name: r.name, NameKey: r.name, Description: r.title, Permissions: []Permission{}, Owner: BuiltIn})
	}
	group := Group{
		ID: uuid.NewString(), Name: Administrators, NameKey: text.Fold(Administrators), Owner: BuiltIn,
		Description: "May do everything in this realm.",
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		tenancy.Changed(ctx)
		if err := tenancy.DB(ctx).Create(&roles).Error; err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Create(&group).Error; err != nil {
			return err
		}
		return tenancy.DB(ctx).Create(&groupRole{GroupID: group.ID, RoleID: roles[0].ID}).Error
	})
}

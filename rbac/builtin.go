package rbac

import (
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"
	"gorm.io/gorm/clause"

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

// The built-in roles that only the system realm has.
const (
	Provisioner = "control-plane:provisioner"
	Support     = "control-plane:support"
	Billing     = "control-plane:billing"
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
		{Provisioner, "Provisioner", oneOf(RealmCreate)},
		{Support, "Support", oneOf(RealmRead, LookupRead, SupportWrite)},
		{Billing, "Billing", oneOf(RealmRead, UsageRead)},
	}
}

// builtInRows returns new rows for the built-in roles of the realm's plane.
func builtInRows(realm *tenancy.Realm) (roles []Role) {
	for _, r := range builtInRoles() {
		if realm.IsControlPlane() || !Permission(r.name).OnControlPlane() {
			roles = append(roles,
				Role{ID: uuid.NewString(), Name: r.name, NameKey: r.name, Description: r.title, Permissions: []Permission{}, Owner: BuiltIn})
		}
	}
	return roles
}

// AddMissingRoles gives a realm the built-in roles that came after it was made.
// Their names are reserved, so none can be taken.
func (s *Service) AddMissingRoles(ctx context.Context) error {
	policy, err := s.Policy(ctx)
	if err != nil {
		return err
	}
	missing := slices.DeleteFunc(builtInRows(tenancy.Current(ctx)), func(role Role) bool { return policy.RoleNamed(role.Name) != nil })
	if len(missing) == 0 {
		return nil
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		tenancy.Changed(ctx)
		return tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&missing).Error
	})
}

// Seed gives a new realm its built-in roles and the Administrators group.
func (s *Service) Seed(ctx context.Context) error {
	roles := builtInRows(tenancy.Current(ctx))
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

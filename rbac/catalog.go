package rbac

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

var descriptions = map[Permission]string{
	UserRead:      "See users and export their data",
	UserWrite:     "Create, change and delete users, and assign their roles and groups",
	GroupRead:     "See groups",
	GroupWrite:    "Create, change and delete groups",
	RoleRead:      "See roles and permissions",
	RoleWrite:     "Create, change and delete roles",
	SessionRead:   "See who is signed in, and their API tokens",
	SessionWrite:  "End sessions and revoke API tokens",
	ClientRead:    "See OAuth clients",
	ClientWrite:   "Create, change and delete OAuth clients",
	ResourceRead:  "See resources and their scopes",
	ResourceWrite: "Create, change and delete resources",
	AppRead:       "See all apps",
	AppWrite:      "Change and delete any app",
	AppReview:     "Approve and reject apps",
	SettingsRead:  "See the realm's settings",
	SettingsWrite: "Change the realm's settings",
	ProviderRead:  "See upstream providers",
	ProviderWrite: "Add, change and remove upstream providers",
	KeyRead:       "See signing keys",
	KeyWrite:      "Rotate and revoke signing keys",
	AuditRead:     "Read, export and verify the audit log",
	AuditWrite:    "Manage the audit log and where it is sent",
	RealmRead:     "See all realms",
	RealmWrite:    "Create, change and delete realms",

	RealmCreate:    "Create realms, and do nothing to those that exist",
	BlueprintRead:  "See blueprints, rollouts and drift",
	BlueprintWrite: "Change blueprints, and roll them out to realms",
	UsageRead:      "See what each realm uses",
	LookupRead:     "Find the realms that an email address belongs to",
	SupportWrite:   "Open support sessions, and recover a realm's admin",
}

// Description says in a few words what the permission allows.
func (p Permission) Description() string { return descriptions[p] }

// Described is a permission with its description.
type Described struct {
	Name        Permission
	Description string
}

// Describe never returns nil.
func Describe(permissions []Permission) []Described {
	list := make([]Described, len(permissions))
	for i, p := range permissions {
		list[i] = Described{Name: p, Description: p.Description()}
	}
	return list
}

// PermissionsOf converts names without checking them. It never returns nil.
func PermissionsOf(names []string) []Permission {
	list := make([]Permission, len(names))
	for i, name := range names {
		list[i] = Permission(name)
	}
	return list
}

// CleanPermissions refuses a permission that is not in the realm's registry, and
// puts the list into the registry's order without repeats.
func CleanPermissions(ctx context.Context, list *[]Permission) error {
	registry := Registered(tenancy.Current(ctx))
	if unknown := without(*list, registry); len(unknown) > 0 {
		return problem.Invalid("Permission.Unknown", "There is no permission %q. /api/admin/permissions lists those that exist.", text.Clip(string(unknown[0]), 100)).On("Permissions")
	}
	*list = only(registry, func(p Permission) bool { return slices.Contains(*list, p) })
	return nil
}

// Package rbac says who is calling and what they may do in the current realm.
//
// A Principal holds an Access: the roles that reach it directly or through
// nested groups. Casbin decides what those roles may do on the realm's plane, by
// the model in casbin.go, whatever the realm's database says.
package rbac

import (
	"slices"
	"strings"

	"realmgate/tenancy"
)

// Permission is app:resource:action.
type Permission string

// The permissions of every realm.
const (
	UserRead      Permission = "idp:user:read"
	UserWrite     Permission = "idp:user:write"
	GroupRead     Permission = "idp:group:read"
	GroupWrite    Permission = "idp:group:write"
	RoleRead      Permission = "idp:role:read"
	RoleWrite     Permission = "idp:role:write"
	SessionRead   Permission = "idp:session:read"
	SessionWrite  Permission = "idp:session:write"
	ClientRead    Permission = "idp:client:read"
	ClientWrite   Permission = "idp:client:write"
	ResourceRead  Permission = "idp:resource:read"
	ResourceWrite Permission = "idp:resource:write"
	AppRead       Permission = "idp:app:read"
	AppWrite      Permission = "idp:app:write" //nolint:gosec // not a password
	AppReview     Permission = "idp:app:review"
	SettingsRead  Permission = "idp:settings:read"
	SettingsWrite Permission = "idp:settings:write"
	ProviderRead  Permission = "idp:provider:read"
	ProviderWrite Permission = "idp:provider:write"
	KeyRead       Permission = "idp:key:read"
	KeyWrite      Permission = "idp:key:write"
	AuditRead     Permission = "idp:audit:read"
	AuditWrite    Permission = "idp:audit:write"
)

// The permissions that exist only in the system realm.
const (
	RealmRead  Permission = "control-plane:realm:read"
	RealmWrite Permission = "control-plane:realm:write"
	// RealmCreate is the part of RealmWrite that makes a new realm.
	RealmCreate    Permission = "control-plane:realm:create"
	BlueprintRead  Permission = "control-plane:blueprint:read"
	BlueprintWrite Permission = "control-plane:blueprint:write"
	UsageRead      Permission = "control-plane:usage:read"
	LookupRead     Permission = "control-plane:lookup:read"
	SupportWrite   Permission = "control-plane:support:write"
)

// allPermissions is the catalog, in the order in which it is shown.
var allPermissions = []Permission{
	UserRead, UserWrite, GroupRead, GroupWrite, RoleRead, RoleWrite, SessionRead, SessionWrite,
	ClientRead, ClientWrite, ResourceRead, ResourceWrite, AppRead, AppWrite, AppReview,
	SettingsRead, SettingsWrite, ProviderRead, ProviderWrite, KeyRead, KeyWrite, AuditRead, AuditWrite,
	RealmRead, RealmWrite, RealmCreate, BlueprintRead, BlueprintWrite, UsageRead, LookupRead, SupportWrite,
}

// OnControlPlane reports whether the permission exists only in the system realm.
func (p Permission) OnControlPlane() bool { return strings.HasPrefix(string(p), "control-plane:") }

func (p Permission) plane() plane {
	if p.OnControlPlane() {
		return controlPlane
	}
	return tenantPlane
}

// Registered returns the realm's registry: the permissions that exist on its plane.
func Registered(realm *tenancy.Realm) []Permission {
	if realm == nil {
		return nil
	}
	return slices.Clone(planes()[planeOf(realm)].registry)
}

// only returns the permissions of the list that keep accepts, in order.
func only(list []Permission, keep func(Permission) bool) []Permission {
	return slices.DeleteFunc(append([]Permission{}, list...), func(p Permission) bool { return !keep(p) })
}

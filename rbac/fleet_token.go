package rbac

import "slices"

// IsFleetToken reports whether the caller is an API token that was narrowed to work on realms, such as a
// sign-up service's. One that has only permissions of release 1.0 is not, and acts for its owner as it did there.
func (p *Principal) IsFleetToken() bool {
	isNew := func(permission Permission) bool {
		return slices.Contains([]Permission{RealmCreate, BlueprintRead, BlueprintWrite, UsageRead, LookupRead, SupportWrite}, permission)
	}
	return p != nil && p.Credential == APIToken && p.narrowed && slices.ContainsFunc(p.ceiling, isNew) &&
		!slices.ContainsFunc(p.ceiling, func(permission Permission) bool { return !permission.OnControlPlane() })
}

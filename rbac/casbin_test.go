package rbac

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The rules get each role's permissions unfiltered, so every refusal here is the model's.
func TestTheModelDecides(t *testing.T) {
	given := map[string][]Permission{
		"admin":    (&Role{Name: Admin, Owner: BuiltIn}).given(),
		"forged":   {UserRead, RealmWrite, "idp:*", "idp:user:*", "made:up:read", Permission(roleSubject("admin")), operatorSubject},
		"operator": {KeyRead},
	}
	for on, realms := range map[plane]bool{tenantPlane: false, controlPlane: true} {
		rules, err := newRules(on, given)
		require.NoError(t, err)
		allowed := func(roleID string, ceiling []Permission) []Permission {
			return only(slices.Concat(allPermissions, given["forged"][2:]), func(p Permission) bool {
				return rules.allowsAny([]*Role{{ID: roleID}}, p, ceiling)
			})
		}
		registry, forged := planes()[on].registry, []Permission{UserRead}
		if realms {
			forged = append(forged, RealmWrite)
		}
		assert.Equal(t, realms, slices.Contains(registry, RealmRead), on)
		assert.Equal(t, registry, allowed("admin", allPermissions), on)
		assert.Equal(t, forged, allowed("forged", slices.Concat(allPermissions, given["forged"])), on)
		assert.Equal(t, []Permission{KeyRead}, allowed("operator", allPermissions), "an ID is no name")
		assert.Equal(t, []Permission{AuditRead}, allowed("admin", []Permission{AuditRead}), "a ceiling")
		assert.Empty(t, allowed("admin", nil))
		assert.Empty(t, allowed("unknown", allPermissions))

		operator := Access{ceiling: allPermissions, operator: new(planes()[on])}
		for _, access := range []Access{operator, operator.Narrow([]Permission{UserRead, RealmRead}), {}} {
			assert.Equal(t, only(allPermissions, access.Can), access.Permissions(), on)
		}
	}
}

func BenchmarkCan(b *testing.B) {
	rules, err := newRules(tenantPlane, map[string][]Permission{"admin": allPermissions})
	require.NoError(b, err)
	for b.Loop() {
		rules.allowsAny([]*Role{{ID: "admin"}}, AuditWrite, allPermissions)
	}
}

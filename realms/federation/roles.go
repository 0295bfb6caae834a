package federation

import (
	"context"
	"slices"

	"gorm.io/gorm"

	"realmgate/realms/federation/upstream"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

type userRole struct{ UserID, RoleID, Source string }

type mappedRoles struct{ Roles []string }

// mapRoles makes the roles that a user has from this provider those that its
// claim gives now. Roles from anywhere else stay. With mayGrant false it only
// takes away. It spares nobody. A realm outlives that because KeepAdmin holds on to
// an admin whose role is not from a provider.
func (s *Service) mapRoles(ctx context.Context, p *record, user *users.User, roleIDs []string, mayGrant bool) error {
	mine := func() *gorm.DB {
		return tenancy.DB(ctx).Model(&userRole{}).Where("user_id = ? AND source = ?", user.ID, p.source())
	}
	var held []string
	if err := mine().Pluck("role_id", &held).Error; err != nil {
		return err
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	roleIDs = slices.DeleteFunc(slices.Clone(roleIDs), func(id string) bool { return !mayGrant && !slices.Contains(held, id) })
	before, after := policy.Access(held, nil), policy.Access(roleIDs, nil)
	if len(held) == len(before.Roles) && slices.Equal(before.Roles, after.Roles) {
		return nil
	}
	if err := mine().Delete(&userRole{}).Error; err != nil {
		return err
	}
	for _, role := range after.Roles {
		if err := tenancy.DB(ctx).Create(&userRole{user.ID, role.ID, p.source()}).Error; err != nil {
			return err
		}
	}
	return audit.Record(ctx, audit.Entry{
		Action: "user.map_roles", Target: user.Target(), Changes: audit.Diff(&mappedRoles{before.RoleNames()}, &mappedRoles{after.RoleNames()}),
	})
}

// rolesFor returns the IDs of the roles that these claims are mapped to.
func (p *record) rolesFor(claims upstream.Claims) []string {
	var ids []string
	values := claims.List(p.RoleClaim)
	for _, grant := range p.grants {
		if slices.Contains(values, grant.Value) && !slices.Contains(ids, grant.RoleID) {
			ids = append(ids, grant.RoleID)
		}
	}
	return ids
}

package rbac

import (
	"context"
	"errors"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

type userGroup struct{ UserID, GroupID string }

// MakeAdministrator puts a user into the Administrators group, if they are not
// in it yet. The caller checks the right to do so and writes the audit record.
func (s *Service) MakeAdministrator(ctx context.Context, userID string) error {
	policy, err := s.Policy(ctx)
	if err != nil {
		return err
	}
	group := policy.GroupNamed(Administrators)
	if group == nil {
		return errors.New("the Administrators group is missing")
	}
	return tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&userGroup{UserID: userID, GroupID: group.ID}).Error
}

// HasAdmin reports whether an active user holds global:admin, directly or
// through a group.
func (s *Service) HasAdmin(ctx context.Context) (bool, error) {
	policy, err := s.Policy(ctx)
	if err != nil {
		return false, err
	}
	admin := policy.RoleNamed(Admin)
	if admin == nil {
		return false, nil
	}
	var groupIDs []string
	for id := range policy.groups {
		if slices.Contains(policy.Access(nil, []string{id}).Roles, admin) {
			groupIDs = append(groupIDs, id)
		}
	}
	var found []string
	err = tenancy.DB(ctx).Table("users").Where("active AND id IN (?)", gorm.Expr(
		"SELECT user_id FROM user_roles WHERE role_id = ? UNION SELECT user_id FROM user_groups WHERE group_id IN ?", admin.ID, groupIDs,
	)).Limit(1).Pluck("id", &found).Error
	return len(found) > 0, err
}

package rbac

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"
	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

// AppOwner starts the Owner of a launcher app's roles and groups. The app's ID follows.
const AppOwner = "app:"

// Managed is the roles and groups that one owner, such as an app, keeps in a
// realm. The roles carry no permissions.
type Managed struct {
	Owner  string
	Roles  []ManagedRole
	Groups []ManagedGroup
}

// ManagedRole is a role of a Managed.
type ManagedRole struct{ Name, Description string }

// ManagedGroup is a group of a Managed. It names only roles of the same owner.
type ManagedGroup struct {
	Name, Description string
	Roles             []string
}

// CheckUnclaimed refuses names that belong to anyone but the owner.
func (s *Service) CheckUnclaimed(ctx context.Context, m Managed) error {
	policy, err := s.Policy(ctx)
	if err != nil {
		return err
	}
	var taken []error
	for _, wanted := range m.Roles {
		if role := policy.RoleNamed(wanted.Name); role != nil && role.Owner != m.Owner {
			taken = append(taken, problem.Conflict("Role.NameTaken", "The role %s already exists, and can't be taken over.", wanted.Name).On("roles"))
		}
	}
	for _, wanted := range m.Groups {
		if group := policy.GroupNamed(wanted.Name); group != nil && group.Owner != m.Owner {
			taken = append(taken, problem.Conflict("Group.NameTaken", "The group %s already exists, and can't be taken over.", wanted.Name).On("groups"))
		}
	}
	return problem.Join(taken...)
}

// Provision makes the owner's roles and groups exactly these, and returns the
// roles' IDs by name. Those that stay keep their members. It needs an open
// transaction, in which the caller checks the right and writes the audit record.
func (s *Service) Provision(ctx context.Context, m Managed) (roleIDs map[string]string, err error) {
	tenancy.Changed(ctx)
	err = s.KeepAdmin(ctx, func(ctx context.Context, _ *Policy) error {
		if err := s.CheckUnclaimed(ctx, m); err != nil {
			return err
		}
		if roleIDs, err = m.storeRoles(ctx); err != nil {
			return err
		}
		return m.storeGroups(ctx, roleIDs)
	})
	return roleIDs, err
}

func (m Managed) storeRoles(ctx context.Context) (map[string]string, error) {
	ids := map[string]string{}
	for _, role := range m.Roles {
		var id string
		err := tenancy.DB(ctx).Raw(`INSERT INTO roles (id, name, name_key, description, permissions, owner) VALUES (?, ?, ?, ?, '[]', ?)
			ON CONFLICT (name_key) DO UPDATE SET name = excluded.name, description = excluded.description, permissions = '[]'
			WHERE roles.owner = excluded.owner RETURNING id`,
			uuid.NewString(), role.Name, text.Fold(role.Name), role.Description, m.Owner).Row().Scan(&id)
		if err != nil {
			return nil, err
		}
		ids[role.Name] = id
	}
	return ids, m.deleteExcept(ctx, "roles", slices.Collect(maps.Values(ids)))
}

func (m Managed) storeGroups(ctx context.Context, roleIDs map[string]string) error {
	var ids []string
	for _, group := range m.Groups {
		var id string
		err := tenancy.DB(ctx).Raw(`INSERT INTO groups (id, name, name_key, description, owner) VALUES (?, ?, ?, ?, ?)
			ON CONFLICT (name_key) DO UPDATE SET name = excluded.name, description = excluded.description
			WHERE groups.owner = excluded.owner RETURNING id`,
			uuid.NewString(), group.Name, text.Fold(group.Name), group.Description, m.Owner).Row().Scan(&id)
		if err == nil {
			err = tenancy.DB(ctx).Exec("DELETE FROM group_roles WHERE group_id = ? AND role_id IN (SELECT id FROM roles WHERE owner = ?)", id, m.Owner).Error
		}
		if err != nil {
			return err
		}
		for _, name := range group.Roles {
			if err := tenancy.DB(ctx).Create(&groupRole{GroupID: id, RoleID: roleIDs[name]}).Error; err != nil {
				return err
			}
		}
		ids = append(ids, id)
	}
	return m.deleteExcept(ctx, "groups", ids)
}

func (m Managed) deleteExcept(ctx context.Context, table string, kept []string) error {
	// The empty ID keeps the list from being empty, which would match no row.
	return tenancy.DB(ctx).Exec("DELETE FROM ? WHERE owner = ? AND id NOT IN ?", clause.Table{Name: table}, m.Owner, append(kept, "")).Error
}

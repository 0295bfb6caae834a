package rbac

import (
	"context"

	"github.com/google/uuid"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Creator adds many roles and groups under the rules of CreateRole and CreateGroup,
// without reading the policy again for each.
type Creator struct {
	// Policy includes what has been added. Its Access can list permissions, but not check them.
	Policy *Policy
}

// NewCreator takes the realm's lock in the open transaction.
func (s *Service) NewCreator(ctx context.Context) (Creator, error) {
	if err := tenancy.Lock(ctx); err != nil {
		return Creator{}, err
	}
	policy, err := loadPolicy(ctx)
	return Creator{policy}, err
}

// Role adds a role. A refusal has written nothing.
func (c Creator) Role(ctx context.Context, spec RoleSpec) error {
	if err := Require(ctx, RoleWrite); err != nil {
		return err
	}
	role := &Role{ID: uuid.NewString()}
	if err := c.Policy.addRole(ctx, role, spec); err != nil {
		return err
	}
	tenancy.Changed(ctx)
	c.Policy.roles[role.ID], c.Policy.rolesByName[role.NameKey] = role, role
	return nil
}

// Group adds a group. A refusal has written nothing.
func (c Creator) Group(ctx context.Context, spec GroupSpec) error {
	if err := Require(ctx, GroupWrite); err != nil {
		return err
	}
	group := &Group{ID: uuid.NewString()}
	if err := c.Policy.addGroup(ctx, group, spec); err != nil {
		return err
	}
	tenancy.Changed(ctx)
	c.Policy.groups[group.ID], c.Policy.groupsByName[group.NameKey] = group, group
	return nil
}

func (p *Policy) addRole(ctx context.Context, role *Role, spec RoleSpec) error {
	if err := p.fillRole(ctx, role, spec); err != nil {
		return err
	}
	if err := tenancy.DB(ctx).Create(role).Error; err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: "role.create", Target: role.target(), Changes: audit.Diff(nil, new(role.Spec()))})
}

func (p *Policy) addGroup(ctx context.Context, group *Group, spec GroupSpec) error {
	if err := p.fillGroup(ctx, group, spec); err != nil {
		return err
	}
	if err := tenancy.DB(ctx).Create(group).Error; err != nil {
		return err
	}
	if err := group.storeLinks(ctx); err != nil {
		return err
	}
	if err := p.recordNesting(ctx, group, nil, group.ParentIDs); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: "group.create", Target: group.target(), Changes: audit.Diff(nil, new(p.GroupSpec(group)))})
}

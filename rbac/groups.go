package rbac

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// GroupSpec is what an admin says about a group.
type GroupSpec struct {
	Name        string `required:"true"`
	Description string
	Roles       []string `doc:"Names of the roles that its members get."`
	Groups      []string `doc:"Names of the groups that this one is a member of. Its members get their roles too."`
}

// GroupPatch changes the fields that are set.
type GroupPatch struct {
	Name        *string
	Description *string
	Roles       *[]string `doc:"Replaces the list."`
	Groups      *[]string `doc:"Replaces the list."`
}

// GroupSpec returns a group's own fields.
func (p *Policy) GroupSpec(g *Group) GroupSpec {
	names := p.Names(g.Links())
	return GroupSpec{Name: g.Name, Description: g.Description, Roles: names.Roles, Groups: names.Groups}
}

func (g *Group) target() audit.Target { return audit.Target{Type: "group", ID: g.ID, Name: g.Name} }

// FindGroup returns the group with this ID or name.
func (p *Policy) FindGroup(ref string) (*Group, error) {
	if group := cmp.Or(p.Group(ref), p.GroupNamed(ref)); group != nil {
		return group, nil
	}
	return nil, problem.NotFound("Group.NotFound", "There is no such group in this realm.")
}

// Clean trims the name and the description, and reports what is wrong with them.
func (spec *GroupSpec) Clean() error {
	return problem.Join(text.RequiredLine("Name", "Name", &spec.Name, maxNameLength), text.Line("Description", "Description", &spec.Description, maxDescriptionLength))
}

// CreateGroup adds a group.
func (s *Service) CreateGroup(ctx context.Context, spec GroupSpec) (*Group, error) {
	group := &Group{ID: uuid.NewString(), Owner: callingDirectory(ctx)}
	return group, s.editPolicy(ctx, GroupWrite, "", func(ctx context.Context, policy *Policy) error {
		err := policy.addGroup(ctx, group, spec)
		if err == nil {
			policy.putGroup(*group)
		}
		return err
	})
}

// UpdateGroup changes a group that an admin made.
func (s *Service) UpdateGroup(ctx context.Context, ref string, patch GroupPatch) (*Group, error) {
	group := &Group{}
	return group, s.editPolicy(ctx, GroupWrite, ref, func(ctx context.Context, policy *Policy) error {
		old, err := policy.editableGroup(ctx, ref)
		if err != nil {
			return err
		}
		*group = *old
		before := policy.GroupSpec(old)
		err = policy.fillGroup(ctx, group, GroupSpec{
			Name: *cmp.Or(patch.Name, &before.Name), Description: *cmp.Or(patch.Description, &before.Description),
			Roles: *cmp.Or(patch.Roles, &before.Roles), Groups: *cmp.Or(patch.Groups, &before.Groups),
		})
		if err == nil && group.Name != old.Name {
			err = old.requireKeeper(ctx)
		}
		if err = cmp.Or(err, requireRenamable(ctx, old.Name, group.Name)); err != nil {
			return err
		}
		db := tenancy.DB(ctx)
		err = errors.Join(db.Select("*").Updates(group).Error,
			db.Where("group_id = ?", group.ID).Delete(&groupRole{}).Error, db.Where("group_id = ?", group.ID).Delete(&groupParent{}).Error,
			group.storeLinks(ctx), policy.recordNesting(ctx, group, old.ParentIDs, group.ParentIDs), policy.publishRelinked(ctx, old, group))
		if err != nil {
			return err
		}
		changes := audit.Diff(&before, new(policy.GroupSpec(group)))
		if err = audit.Record(ctx, audit.Entry{Action: "group.update", Target: group.target(), Changes: changes}); err == nil {
			policy.putGroup(*group)
		}
		return err
	})
}

// DeleteGroup removes a group that an admin made. Its members stay, without what it gave them.
func (s *Service) DeleteGroup(ctx context.Context, ref string) error {
	return s.editPolicy(ctx, GroupWrite, ref, func(ctx context.Context, policy *Policy) error {
		group, err := policy.editableGroup(ctx, ref)
		if err != nil {
			return err
		}
		if err := group.requireKeeper(ctx); err != nil {
			return err
		}
		lost, err := policy.recordLoss(ctx, group.step())
		if err := cmp.Or(err, policy.recordNesting(ctx, group, group.ParentIDs, nil)); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Delete(&Group{ID: group.ID}).Error; err != nil {
			return err
		}
		changes := append(audit.Diff(new(policy.GroupSpec(group)), nil), lost...)
		if err = audit.Record(ctx, audit.Entry{Action: "group.delete", Target: group.target(), Changes: changes}); err == nil {
			policy.dropGroup(group)
		}
		return err
	})
}

// Within reports whether inner is the group outer, or is nested in it at any depth.
func (p *Policy) Within(innerID, outerID string) bool {
	return slices.ContainsFunc(p.Access(nil, []string{innerID}).Groups, func(g *Group) bool { return g.ID == outerID })
}

func (p *Policy) editableGroup(ctx context.Context, ref string) (*Group, error) {
	group, err := p.FindGroup(ref)
	if err != nil {
		return nil, err
	}
	if err := RequireHeld(ctx, p.Access(nil, []string{group.ID}).Permissions()); err != nil || group.FromDirectory() {
		return group, err
	}
	return group, requireUnowned("Group", group.Name, group.Owner)
}

func (p *Policy) fillGroup(ctx context.Context, group *Group, spec GroupSpec) error {
	links, unknown := p.Resolve(Membership{Roles: spec.Roles, Groups: spec.Groups})
	if err := problem.Join(spec.Clean(), unknown); err != nil {
		return err
	}
	if other := p.GroupNamed(spec.Name); other != nil && other.ID != group.ID {
		return problem.Conflict("Group.NameTaken", "There already is a group named %q. Choose another name.", other.Name).On("Name")
	}
	added := links.Without(group.Links())
	for _, id := range added.GroupIDs {
		if p.Within(id, group.ID) {
			return problem.Invalid("Group.Cycle", "%q can't be a member of %q, since it would then be inside itself.", group.Name, p.groups[id].Name).On("Groups")
		}
	}
	if err := RequireGrantable(ctx, p.Access(added.RoleIDs, added.GroupIDs)); err != nil {
		return err
	}
	group.Name, group.NameKey, group.Description = spec.Name, text.Fold(spec.Name), spec.Description
	group.RoleIDs, group.ParentIDs = links.RoleIDs, links.GroupIDs
	return nil
}

func (g *Group) storeLinks(ctx context.Context) error {
	return errors.Join(
		insertLinks(ctx, g.RoleIDs, func(id string) groupRole { return groupRole{GroupID: g.ID, RoleID: id} }),
		insertLinks(ctx, g.ParentIDs, func(id string) groupParent { return groupParent{GroupID: g.ID, ParentID: id} }))
}

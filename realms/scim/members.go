package scim

import (
	"context"
	"maps"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/scim/internal/resource"
	"realmgate/tenancy"
)

const members = "members"

// members returns the users whom the directory has put into the group.
func (g *storedGroup) members(ctx context.Context) ([]resource.Entry, error) {
	var rows []struct{ ID, UserName string }
	err := tenancy.DB(ctx).Raw(`SELECT users.id, user_name FROM user_groups AS m JOIN users ON users.id = m.user_id
		WHERE m.group_id = ? AND EXISTS (SELECT 1 FROM user_group_sources AS s
			WHERE s.user_id = m.user_id AND s.group_id = m.group_id AND s.source = ?) ORDER BY users.id`,
		g.GroupID, rbac.DirectoryOwner+g.DirectoryID).Scan(&rows).Error
	entries := make([]resource.Entry, len(rows))
	for i, row := range rows {
		entries[i] = resource.Entry{resource.Value: row.ID, "display": row.UserName, "type": "User"}
	}
	return entries, err
}

// membersAmong is members for a few users, at a cost that does not follow the group's size. Its entries have only the value.
func (g *storedGroup) membersAmong(ctx context.Context, userIDs []string) (entries []resource.Entry, err error) {
	links, err := rbac.MappedLinksOf(ctx, rbac.DirectoryOwner+g.DirectoryID, userIDs)
	for id, held := range links {
		if slices.Contains(held.GroupIDs, g.GroupID) {
			entries = append(entries, resource.Entry{resource.Value: id})
		}
	}
	return entries, err
}

// memberEdit gathers what operations say of a group's members. It reads the present ones
// only for an operation that doesn't name its users.
type memberEdit struct {
	group *storedGroup
	// wanted says of each user who was named whether they end up a member.
	wanted map[string]bool
	// whole is set once wanted has all present members.
	whole bool
	scans int
}

// maxScans bounds the operations of one request that look at every member.
const maxScans = 20

func (e *memberEdit) apply(ctx context.Context, op resource.Operation) error {
	if !op.Whole() || (op.Verb != resource.Remove && op.Filter != nil) {
		return problem.Invalid(resource.InvalidPath, "A member can be added or removed, but not changed.")
	}
	switch op.Verb {
	case resource.Remove:
		return e.remove(ctx, op)
	case resource.Replace:
		if err := e.removeWhere(ctx, func(string) bool { return true }); err != nil {
			return err
		}
	}
	for _, member := range op.Values {
		e.wanted[member[resource.Value]] = true
	}
	return nil
}

func (e *memberEdit) remove(ctx context.Context, op resource.Operation) error {
	picks := func(id string) bool { return op.Picks(resource.Entry{resource.Value: id, "type": "User"}) }
	switch terms := op.Filter.Narrow(members); {
	case op.Filter == nil && op.Values != nil:
		for _, member := range op.Values {
			e.wanted[member[resource.Value]] = false
		}
	case terms != nil:
		for _, term := range terms {
			if picks(term.Value) {
				e.wanted[term.Value] = false
			}
		}
	case op.Values != nil:
		return problem.Invalid(resource.InvalidValue, "Name the members to remove either in the path or in the value.")
	default:
		return e.removeWhere(ctx, picks)
	}
	return nil
}

func (e *memberEdit) removeWhere(ctx context.Context, picks func(id string) bool) error {
	if e.scans++; e.scans > maxScans {
		return problem.Invalid(resource.InvalidValue, "At most %d operations of a request can be about all members.", maxScans)
	}
	if !e.whole {
		present, err := e.group.members(ctx)
		if e.whole = true; err != nil {
			return err
		}
		for _, member := range present {
			if _, named := e.wanted[member[resource.Value]]; !named {
				e.wanted[member[resource.Value]] = true
			}
		}
	}
	for id := range e.wanted {
		if picks(id) {
			e.wanted[id] = false
		}
	}
	return nil
}

func (s *Service) changeMembers(ctx context.Context, c *call, policy *rbac.Policy, g *storedGroup, ops []resource.Operation) error {
	edit := memberEdit{group: g, wanted: map[string]bool{}}
	for _, op := range ops {
		if err := edit.apply(ctx, op); err != nil {
			return err
		}
	}
	var add, remove []string
	for _, id := range slices.Sorted(maps.Keys(edit.wanted)) {
		if edit.wanted[id] {
			add = append(add, id)
		} else {
			remove = append(remove, id)
		}
	}
	if err := c.requireOwnUsers(ctx, add); err != nil || len(edit.wanted) == 0 {
		return err
	}
	joined, err := s.config.RBAC.ChangeMembers(c.holding(ctx, c.Ceiling), policy, policy.Group(g.GroupID), add, remove)
	if err != nil || !policy.Access(nil, []string{g.GroupID}).IsAdmin() {
		return err
	}
	for _, id := range joined {
		if err := s.config.Users.Admission().Apply(ctx, admission.Change{Event: admission.Promoted, UserID: id}); err != nil {
			return err
		}
	}
	return nil
}

func (d *directory) requireOwnUsers(ctx context.Context, ids []string) error {
	for batch := range slices.Chunk(ids, scanBatch) {
		var owners []string
		if err := tenancy.DB(ctx).Model(&storedUser{}).Where("user_id IN ?", batch).Pluck("directory_id", &owners).Error; err != nil {
			return err
		}
		if len(owners) < len(batch) || slices.ContainsFunc(owners, func(id string) bool { return id != d.ID }) {
			return errNoMember
		}
	}
	return nil
}

package rbac

import (
	"context"
	"maps"
	"slices"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// usersPerRecord bounds the list in one audit record.
const usersPerRecord = 500

// Trail gathers who joined and left groups, and who gained and lost roles, for the
// history of those groups and roles. Its records name users by ID alone, so erasing
// one leaves them whole. The zero value is empty.
type Trail struct{ joined, left map[string][]string }

// Note adds the difference between a user's links before and after a change.
func (t *Trail) Note(userID string, before, after Links) {
	if t.joined == nil {
		t.joined, t.left = map[string][]string{}, map[string][]string{}
	}
	added, removed := after.Without(before), before.Without(after)
	for _, id := range slices.Concat(added.RoleIDs, added.GroupIDs) {
		t.joined[id] = append(t.joined[id], userID)
	}
	for _, id := range slices.Concat(removed.RoleIDs, removed.GroupIDs) {
		t.left[id] = append(t.left[id], userID)
	}
}

// Record audits what was noted, in the open transaction, and empties the trail.
func (t *Trail) Record(ctx context.Context, policy *Policy) error {
	joined, left := t.joined, t.left
	*t = Trail{}
	for _, id := range slices.Sorted(maps.Keys(left)) {
		if err := policy.recordUsers(ctx, id, left[id], false); err != nil {
			return err
		}
	}
	for _, id := range slices.Sorted(maps.Keys(joined)) {
		if err := policy.recordUsers(ctx, id, joined[id], true); err != nil {
			return err
		}
		if err := policy.publishJoined(ctx, id, joined[id]); err != nil {
			return err
		}
	}
	return nil
}

// RecordLinks is a Trail of one user's change.
func (p *Policy) RecordLinks(ctx context.Context, userID string, before, after Links) error {
	var trail Trail
	trail.Note(userID, before, after)
	return trail.Record(ctx, p)
}

func (p *Policy) recordUsers(ctx context.Context, id string, userIDs []string, joined bool) error {
	var entry audit.Entry
	switch group, role := p.groups[id], p.roles[id]; {
	case group != nil && joined:
		entry = audit.Entry{Action: "group.add_member", Target: group.target()}
	case group != nil:
		entry = audit.Entry{Action: "group.remove_member", Target: group.target()}
	case role != nil && joined:
		entry = audit.Entry{Action: "role.add_user", Target: role.target()}
	case role != nil:
		entry = audit.Entry{Action: "role.remove_user", Target: role.target()}
	default:
		return nil
	}
	for chunk := range slices.Chunk(userIDs, usersPerRecord) {
		listed := &struct{ Users []string }{chunk}
		if entry.Changes = audit.Diff(listed, nil); joined {
			entry.Changes = audit.Diff(nil, listed)
		}
		if err := audit.Record(ctx, entry); err != nil {
			return err
		}
	}
	return nil
}

// recordNesting tells the groups that a group has joined or left.
func (p *Policy) recordNesting(ctx context.Context, group *Group, before, after []string) error {
	nested := &struct{ Group string }{group.Name}
	for _, id := range slices.Concat(without(before, after), without(after, before)) {
		entry := audit.Entry{Action: "group.remove_member", Target: p.groups[id].target(), Changes: audit.Diff(nested, nil)}
		if slices.Contains(after, id) {
			entry.Action, entry.Changes = "group.add_member", audit.Diff(nil, nested)
		}
		if err := audit.Record(ctx, entry); err != nil {
			return err
		}
	}
	return nil
}

// recordLoss is for a group or role that is about to be deleted. It records the users who
// hold it directly as leaving, and returns what else is lost, for the record of the deletion.
func (p *Policy) recordLoss(ctx context.Context, gone Step) ([]audit.Change, error) {
	table, column, gave := "user_groups", "group_id", p.Access(nil, []string{gone.ID})
	if gone.Kind == "role" {
		table, column, gave = "user_roles", "role_id", p.Access([]string{gone.ID}, nil)
	}
	var direct []string
	if err := tenancy.DB(ctx).Table(table).Where(column+" = ?", gone.ID).Distinct().
		Order("user_id").Pluck("user_id", &direct).Error; err != nil {
		return nil, err
	}
	loss := struct {
		AffectedUsers              int64
		AffectedGroups, GivenRoles []string
	}{GivenRoles: gave.RoleNames()}
	reach := p.reach([]Step{gone})
	loss.AffectedGroups = p.Names(Links{GroupIDs: without(reach.links.GroupIDs, []string{gone.ID})}).Groups
	if err := tenancy.DB(ctx).Table("users").Where(reach.Users()).Count(&loss.AffectedUsers).Error; err != nil {
		return nil, err
	}
	return audit.Diff(&loss, nil), p.recordUsers(ctx, gone.ID, direct, false)
}

package rbac

import (
	"context"
	"slices"
	"strings"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// DirectoryOwner starts the Owner of a SCIM directory's groups, and the source of their
// memberships. The directory's ID follows. It names such a group and picks its members,
// and the realm's admins say what the group gives.
const DirectoryOwner = "scim:"

// DirectoryToken is a SCIM directory at work. Its CredentialID is the directory's ID.
const DirectoryToken Credential = "scim-token" //nolint:gosec // the name of a kind

// memberBatch keeps a statement's parameters few: SQLite's driver binds in quadratic time.
const memberBatch = 100

// FromDirectory reports whether a SCIM directory names the group and picks its members.
func (g *Group) FromDirectory() bool { return strings.HasPrefix(g.Owner, DirectoryOwner) }

// callingDirectory returns the Owner of the groups that the caller makes.
func callingDirectory(ctx context.Context) string {
	if p := From(ctx); p != nil && p.Credential == DirectoryToken {
		return DirectoryOwner + p.CredentialID
	}
	return ""
}

// requireKeeper guards a group's name, its members and its existence: a directory's
// group is that directory's alone, and a directory has no say in any other.
func (g *Group) requireKeeper(ctx context.Context) error {
	if caller := callingDirectory(ctx); caller != g.Owner && (caller != "" || g.FromDirectory()) {
		return problem.Conflict("Group.Managed", "%s comes from a directory, which names it and picks its members. Change it there.", g.Name)
	}
	return nil
}

// RequireJoinable refuses to put a user into a directory's group, or to take them out of one.
func (p *Policy) RequireJoinable(ctx context.Context, groupIDs ...string) error {
	for _, id := range groupIDs {
		if group := p.groups[id]; group != nil {
			if err := group.requireKeeper(ctx); err != nil {
				return problem.From(err).On("Groups")
			}
		}
	}
	return nil
}

func (p *Policy) requireRelinkable(ctx context.Context, added, removed Links) error {
	if err := p.RequireJoinable(ctx, slices.Concat(added.GroupIDs, removed.GroupIDs)...); err != nil {
		return err
	}
	return RequireGrantable(ctx, p.Access(added.RoleIDs, added.GroupIDs))
}

// ChangeMembers is how a directory adds users to one of its groups and removes others, at a
// cost that follows their number and not the group's size. It needs the realm's lock, and
// returns those who have joined.
func (s *Service) ChangeMembers(ctx context.Context, policy *Policy, group *Group, add, remove []string) (joined []string, err error) {
	gives := policy.Access(nil, []string{group.ID})
	if err := group.requireKeeper(ctx); err != nil {
		return nil, err
	}
	change := func(ctx context.Context, _ *Policy) error {
		left, err := membersAmong(ctx, group, remove)
		if err != nil {
			return err
		}
		for batch := range slices.Chunk(left, memberBatch) {
			if err := withdrawGroups(ctx, group.Owner, gorm.Expr("user_id IN ? AND group_id = ?", batch, group.ID)); err != nil {
				return err
			}
		}
		if joined, err = addMembers(ctx, group, add); err != nil {
			return err
		}
		if len(joined) > 0 {
			if err := RequireHeld(ctx, gives.Permissions()); err != nil {
				return err
			}
		}
		return (&Trail{joined: map[string][]string{group.ID: joined}, left: map[string][]string{group.ID: left}}).Record(ctx, policy)
	}
	if len(remove) > 0 && gives.IsAdmin() {
		err = s.KeepAdmin(ctx, change)
	} else {
		err = change(ctx, policy)
	}
	return joined, err
}

// membersAmong asks for each user in a subquery, which is always a lookup by key.
func membersAmong(ctx context.Context, group *Group, userIDs []string) (members []string, err error) {
	for batch := range slices.Chunk(userIDs, memberBatch) {
		var found []string
		err := tenancy.DB(ctx).Raw(`SELECT column1 FROM ? AS wanted WHERE
			(SELECT COUNT(*) FROM user_group_sources WHERE user_id = column1 AND group_id = ? AND source = ?) > 0`,
			valuesOf(batch), group.ID, group.Owner).Scan(&found).Error
		if err != nil {
			return nil, err
		}
		members = append(members, found...)
	}
	return members, nil
}

// valuesOf is a table of one column, column1.
func valuesOf(ids []string) clause.Expr {
	values := clause.Expr{SQL: "(VALUES " + strings.Repeat(", (CAST(? AS TEXT))", len(ids))[2:] + ")"}
	for _, id := range ids {
		values.Vars = append(values.Vars, id)
	}
	return values
}

func addMembers(ctx context.Context, group *Group, userIDs []string) (joined []string, err error) {
	for batch := range slices.Chunk(userIDs, memberBatch) {
		members, err := membersAmong(ctx, group, batch)
		if err != nil {
			return nil, err
		}
		batch = without(batch, members)
		if err := insertLinks(ctx, batch, func(id string) userGroup { return userGroup{id, group.ID} }); err != nil {
			return nil, err
		}
		if err := insertLinks(ctx, batch, func(id string) userGroupSource { return userGroupSource{id, group.ID, group.Owner} }); err != nil {
			return nil, err
		}
		joined = append(joined, batch...)
	}
	return joined, nil
}

// MappedLinksOf is MappedLinks for up to a few hundred users.
func MappedLinksOf(ctx context.Context, source string, userIDs []string) (map[string]Links, error) {
	byUser := make(map[string]Links, len(userIDs))
	if len(userIDs) == 0 {
		return byUser, nil
	}
	var rows []struct{ UserID, RoleList, GroupList string }
	err := tenancy.DB(ctx).Raw(`SELECT column1 AS user_id,
		COALESCE((SELECT string_agg(role_id, ' ') FROM user_roles WHERE user_id = column1 AND source = ?), '') AS role_list,
		COALESCE((SELECT string_agg(group_id, ' ') FROM user_group_sources WHERE user_id = column1 AND source = ?), '') AS group_list
		FROM ? AS wanted`, source, source, valuesOf(userIDs)).Scan(&rows).Error
	for _, row := range rows {
		byUser[row.UserID] = Links{RoleIDs: strings.Fields(row.RoleList), GroupIDs: strings.Fields(row.GroupList)}
	}
	return byUser, err
}

package rbac

import (
	"context"
	"errors"
	"slices"
	"strings"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

// linkBatch keeps an insert within the engines' limits on parameters.
const linkBatch = 500

type userGroup struct{ UserID, GroupID string }

type userRole struct{ UserID, RoleID, Source string }

// Links are the roles that a user or group holds itself, and the groups that it is in, by ID.
type Links struct{ RoleIDs, GroupIDs []string }

// Membership is Links by name.
type Membership struct {
	Roles  []string `nullable:"false" doc:"Names of the roles held directly."`
	Groups []string `nullable:"false" doc:"Names of the groups that this is a direct member of."`
}

// Links returns the group's own roles and the groups that it is in.
func (g *Group) Links() Links { return Links{RoleIDs: g.RoleIDs, GroupIDs: g.ParentIDs} }

// Without returns the links that other lacks.
func (l Links) Without(other Links) Links {
	return Links{RoleIDs: without(l.RoleIDs, other.RoleIDs), GroupIDs: without(l.GroupIDs, other.GroupIDs)}
}

func without[T comparable](list, drop []T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return slices.Contains(drop, item) })
}

// Names returns the sorted names behind links.
func (p *Policy) Names(l Links) Membership {
	m := Membership{Roles: []string{}, Groups: []string{}}
	for _, id := range l.RoleIDs {
		if role := p.roles[id]; role != nil {
			m.Roles = append(m.Roles, role.Name)
		}
	}
	for _, id := range l.GroupIDs {
		if group := p.groups[id]; group != nil {
			m.Groups = append(m.Groups, group.Name)
		}
	}
	slices.Sort(m.Roles)
	slices.Sort(m.Groups)
	return m
}

// Resolve turns names in any letter case into links, and reports the first
// unknown role and group.
func (p *Policy) Resolve(m Membership) (Links, error) {
	var (
		l               Links
		noRole, noGroup error
	)
	for _, name := range text.CleanList(m.Roles) {
		if role := p.RoleNamed(name); role != nil {
			l.RoleIDs = append(l.RoleIDs, role.ID)
		} else if noRole == nil {
			noRole = errUnknownRole(name).On("Roles")
		}
	}
	for _, name := range text.CleanList(m.Groups) {
		if group := p.GroupNamed(name); group != nil {
			l.GroupIDs = append(l.GroupIDs, group.ID)
		} else if noGroup == nil {
			noGroup = problem.Invalid("Group.Unknown", "There is no group %q. Create it first, or check the name.", text.Clip(name, maxNameLength)).On("Groups")
		}
	}
	slices.Sort(l.RoleIDs)
	slices.Sort(l.GroupIDs)
	return Links{RoleIDs: slices.Compact(l.RoleIDs), GroupIDs: slices.Compact(l.GroupIDs)}, problem.Join(noRole, noGroup)
}

// LinksOf reads the links of up to a few thousand users, whatever made them.
//
// It asks for each user in a subquery, which is always an index lookup. For an IN
// list PostgreSQL scans the whole table while it has no statistics, as after an import.
func LinksOf(ctx context.Context, userIDs ...string) (map[string]Links, error) {
	byUser := make(map[string]Links, len(userIDs))
	if len(userIDs) == 0 {
		return byUser, nil
	}
	args := make([]any, len(userIDs))
	for i, id := range userIDs {
		args[i] = id
	}
	var rows []struct{ UserID, RoleList, GroupList string }
	err := tenancy.DB(ctx).Raw(`SELECT column1 AS user_id,
		COALESCE((SELECT string_agg(role_id, ' ') FROM user_roles WHERE user_roles.user_id = column1), '') AS role_list,
		COALESCE((SELECT string_agg(group_id, ' ') FROM user_groups WHERE user_groups.user_id = column1), '') AS group_list
		FROM (VALUES `+strings.Repeat(", (CAST(? AS TEXT))", len(args))[2:]+") AS wanted", args...).Scan(&rows).Error
	uuids := func(list string) []string { return slices.Compact(slices.Sorted(strings.FieldsSeq(list))) }
	for _, row := range rows {
		byUser[row.UserID] = Links{RoleIDs: uuids(row.RoleList), GroupIDs: uuids(row.GroupList)}
	}
	return byUser, err
}

// Relink changes a user's links, if the caller may grant the new ones. One
// that goes is taken away whatever gave it, and one that stays keeps its sources.
// Call it inside KeepAdmin, and write
// the audit record.
func (p *Policy) Relink(ctx context.Context, userID string, before, after Links) error {
	added, removed, db := after.Without(before), before.Without(after), tenancy.DB(ctx)
	if err := p.requireRelinkable(ctx, added, removed); err != nil {
		return err
	}
	if len(removed.RoleIDs)+len(removed.GroupIDs) > 0 {
		err := errors.Join(
			db.Where("user_id = ? AND role_id IN ?", userID, removed.RoleIDs).Delete(&userRole{}).Error,
			db.Where("user_id = ? AND group_id IN ?", userID, removed.GroupIDs).Delete(&userGroup{}).Error)
		if err != nil {
			return err
		}
	}
	return errors.Join(
		insertLinks(ctx, added.RoleIDs, func(id string) userRole { return userRole{UserID: userID, RoleID: id} }),
		insertLinks(ctx, added.GroupIDs, func(id string) userGroup { return userGroup{UserID: userID, GroupID: id} }))
}

func insertLinks[T any](ctx context.Context, ids []string, link func(id string) T) error {
	for batch := range slices.Chunk(ids, linkBatch) {
		rows := make([]T, len(batch))
		for i, id := range batch {
			rows[i] = link(id)
		}
		if err := tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&rows).Error; err != nil {
			return err
		}
	}
	return nil
}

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
	return tenancy.Tx(ctx, func(ctx context.Context) error { return addLinks(ctx, userID, "", Links{GroupIDs: []string{group.ID}}) })
}

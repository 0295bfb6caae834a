package rbac

import (
	"context"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

// ProviderSource starts the source of the links that a provider's mappings made. The
// provider's ID follows. An admin's links have the empty source.
//
// A link may have several sources, and lasts until the last of them withdraws it.
const ProviderSource = "provider:"

const (
	sourcesOfMembership = `SELECT 1 FROM user_group_sources AS s WHERE s.user_id = user_groups.user_id AND s.group_id = user_groups.group_id`
	notFromProvider     = `source NOT LIKE '` + ProviderSource + `%'`

	// GrantedGroupSQL is a condition on a row of user_groups: an admin made this membership.
	GrantedGroupSQL = `(NOT EXISTS (` + sourcesOfMembership + `) OR EXISTS (` + sourcesOfMembership + ` AND s.source = ''))`
)

type userGroupSource struct{ UserID, GroupID, Source string }

// Empty reports whether there is no link.
func (l Links) Empty() bool { return len(l.RoleIDs)+len(l.GroupIDs) == 0 }

func readLinks(roles, groups *gorm.DB) (l Links, err error) {
	if err := roles.Distinct().Pluck("role_id", &l.RoleIDs).Error; err != nil {
		return l, err
	}
	err = groups.Pluck("group_id", &l.GroupIDs).Error
	slices.Sort(l.RoleIDs)
	slices.Sort(l.GroupIDs)
	return l, err
}

// DirectLinks returns the links of a user that don't depend on a provider.
func DirectLinks(ctx context.Context, userID string) (Links, error) {
	return readLinks(
		tenancy.DB(ctx).Model(&userRole{}).Where("user_id = ? AND "+notFromProvider, userID),
		tenancy.DB(ctx).Model(&userGroup{}).Where("user_id = ? AND "+GrantedGroupSQL, userID))
}

// RelinkDirect is Relink for the links of DirectLinks. What a provider gives stays.
func (p *Policy) RelinkDirect(ctx context.Context, userID string, before, after Links) error {
	added, removed, db := after.Without(before), before.Without(after), tenancy.DB(ctx)
	if err := p.requireRelinkable(ctx, added, removed); err != nil {
		return err
	}
	if err := db.Where("user_id = ? AND role_id IN ? AND "+notFromProvider, userID, removed.RoleIDs).Delete(&userRole{}).Error; err != nil {
		return err
	}
	if err := withdrawGroups(ctx, "", gorm.Expr("user_id = ? AND group_id IN ?", userID, removed.GroupIDs)); err != nil {
		return err
	}
	return addLinks(ctx, userID, "", added)
}

// MappedLinks returns the links that one source, other than an admin, has given a user.
func MappedLinks(ctx context.Context, source, userID string) (Links, error) {
	const mine = "user_id = ? AND source = ?"
	return readLinks(
		tenancy.DB(ctx).Model(&userRole{}).Where(mine, userID, source),
		tenancy.DB(ctx).Model(&userGroupSource{}).Where(mine, userID, source))
}

// SetMapped makes these the links that one source gives a user. The caller holds the
// realm's lock, has checked the right to map them and writes the audit record.
func SetMapped(ctx context.Context, source, userID string, links Links) error {
	if err := withdraw(ctx, source, gorm.Expr("user_id = ?", userID), links); err != nil {
		return err
	}
	return addLinks(ctx, userID, source, links)
}

// WithdrawMapped takes back from all users what one source gave them, but for the kept links.
func WithdrawMapped(ctx context.Context, source string, kept Links) error {
	return withdraw(ctx, source, gorm.Expr("source = ?", source), kept)
}

func withdraw(ctx context.Context, source string, whose clause.Expr, kept Links) error {
	// The empty ID keeps a list from being empty, which would match no row.
	roleIDs, groupIDs := append([]string{""}, kept.RoleIDs...), append([]string{""}, kept.GroupIDs...)
	if err := tenancy.DB(ctx).Exec("DELETE FROM user_roles WHERE source = ? AND ? AND role_id NOT IN ?", source, whose,
		roleIDs).Error; err != nil {
		return err
	}
	given := gorm.Expr("(user_id, group_id) IN (SELECT user_id, group_id FROM user_group_sources WHERE source = ? AND ? AND "+
		"group_id NOT IN ?)",
		source, whose, groupIDs)
	return withdrawGroups(ctx, source, given)
}

// withdrawGroups takes a source off some memberships, and ends those that have no other.
func withdrawGroups(ctx context.Context, source string, which clause.Expr) error {
	db := tenancy.DB(ctx)
	if err := db.Exec("DELETE FROM user_groups WHERE ? AND NOT EXISTS ("+sourcesOfMembership+" AND s.source <> ?)", which,
		source).Error; err != nil {
		return err
	}
	return db.Exec("DELETE FROM user_group_sources WHERE ? AND source = ?", which, source).Error
}

// addLinks gives a user links from one source, whatever other sources they have.
func addLinks(ctx context.Context, userID, source string, l Links) error {
	if err := insertLinks(ctx, l.RoleIDs, func(id string) userRole { return userRole{userID, id, source} }); err != nil ||
		len(l.GroupIDs) == 0 {
		return err
	}
	// An admin's membership has no source row until it needs one beside another.
	err := tenancy.DB(ctx).Exec(`INSERT INTO user_group_sources (user_id, group_id, source) SELECT user_id, group_id, '' FROM user_groups
		WHERE user_id = ? AND group_id IN ? AND NOT EXISTS (`+sourcesOfMembership+`)`, userID, l.GroupIDs).Error
	if err != nil {
		return err
	}
	if err := insertLinks(ctx, l.GroupIDs, func(id string) userGroup { return userGroup{userID, id} }); err != nil {
		return err
	}
	return insertLinks(ctx, l.GroupIDs, func(id string) userGroupSource { return userGroupSource{userID, id, source} })
}

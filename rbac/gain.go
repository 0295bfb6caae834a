package rbac

import (
	"context"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

// Gain is published in the transaction of a change that may give somebody more permissions.
type Gain struct {
	// RoleID is set when it is the role that has more, and so all who hold it.
	RoleID string

	groupID string
	userIDs []string
}

// Users is the condition on a row of users that the gain concerns it.
func (g Gain) Users(policy *Policy) clause.Expression {
	if g.userIDs != nil {
		return gorm.Expr("users.id IN ?", g.userIDs)
	}
	return policy.reach(policy.steps(Links{RoleIDs: []string{g.RoleID}, GroupIDs: []string{g.groupID}})).Users()
}

// publishJoined is for users who were given a role or a group.
func (p *Policy) publishJoined(ctx context.Context, id string, userIDs []string) error {
	if !p.Access([]string{id}, []string{id}).IsAdmin() {
		return nil
	}
	for chunk := range slices.Chunk(userIDs, usersPerRecord) {
		if err := tenancy.Publish(ctx, Gain{userIDs: chunk}); err != nil {
			return err
		}
	}
	return nil
}

// publishRelinked is for a group whose roles or parents have changed.
func (p *Policy) publishRelinked(ctx context.Context, before, after *Group) error {
	added := after.Links().Without(before.Links())
	if !p.Access(added.RoleIDs, added.GroupIDs).IsAdmin() {
		return nil
	}
	return tenancy.Publish(ctx, Gain{groupID: after.ID})
}

package users

import "realmgate/rbac"

// Membership returns the direct roles and groups of a user of the batch.
func (b *Bulk) Membership(user *User) rbac.Membership { return b.policy.Names(b.links[user.ID]) }

// Access returns all that a user of the batch holds.
func (b *Bulk) Access(user *User) rbac.Access {
	links := b.links[user.ID]
	return b.policy.Access(links.RoleIDs, links.GroupIDs)
}

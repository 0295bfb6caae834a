package users

import "realmgate/rbac"

// Membership returns the direct roles and groups of a user of the batch.
func (b *Bulk) Membership(user *User) rbac.Membership { return b.policy.Names(b.links[user.ID]) }

// Access returns all that a user of the batch holds.
func (b *Bulk) Access(user *User) rbac.Access {
	links := b.links[user.ID]
	return b.policy.Access(links.RoleIDs, links.GroupIDs)
}

// Group reports whether the realm has a group of this name, and whether that gives any permission.
func (b *Bulk) Group(name string) (exists, admin bool) {
	links, err := b.policy.Resolve(rbac.Membership{Groups: []string{name}})
	return err == nil, b.policy.Access(nil, links.GroupIDs).IsAdmin()
}

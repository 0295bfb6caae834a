package federation

import (
	"context"
	"slices"

	"realmgate/rbac"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// claims names what the mappings read. Outside a test, a claim without mappings is not asked for.
func (p *record) claims() (c connector.Claims) {
	if len(p.roles) > 0 || p.readsAllClaims {
		c.Roles = p.RoleClaim
	}
	if len(p.groups) > 0 || p.readsAllClaims {
		c.Groups = p.GroupClaim
	}
	return c
}

// mappable returns all that the mappings can give.
func (p *record) mappable() rbac.Links {
	return p.linksWhere(func(string) bool { return true }, func(string) bool { return true })
}

// mapped returns what the mappings give an identity.
func (p *record) mapped(who connector.Identity) rbac.Links {
	in := func(values connector.Values) func(string) bool {
		return func(value string) bool { return !values.Unknown && slices.Contains(values.List, value) }
	}
	return p.linksWhere(in(who.Roles), in(who.Groups))
}

func (p *record) linksWhere(roleValue, groupValue func(string) bool) (l rbac.Links) {
	for _, mapping := range p.roles {
		if roleValue(mapping.Value) && !slices.Contains(l.RoleIDs, mapping.RoleID) {
			l.RoleIDs = append(l.RoleIDs, mapping.RoleID)
		}
	}
	for _, mapping := range p.groups {
		if groupValue(mapping.Value) && !slices.Contains(l.GroupIDs, mapping.GroupID) {
			l.GroupIDs = append(l.GroupIDs, mapping.GroupID)
		}
	}
	return l
}

func common(a, b rbac.Links) rbac.Links { return a.Without(a.Without(b)) }

// linkChanges is what a provider gives a user, before and after a sign-in. Only the
// mapped roles and groups are stored: what they include is resolved on each request.
type linkChanges struct {
	policy        *rbac.Policy
	before, after rbac.Links
}

func (c linkChanges) none() bool {
	return c.before.Without(c.after).Empty() && c.after.Without(c.before).Empty()
}

// planLinks notes a use of the identity, and returns what follows from it. An answer
// that is older than one seen before can't bring anything back. The write comes first
// so that two sign-ins of one person take turns.
func (s *Service) planLinks(ctx context.Context, p *record, linked *identity, said attestation) (linkChanges, error) {
	newest := tenancy.DB(ctx).Model(&identity{}).Where("id = ? AND (last_used_at IS NULL OR last_used_at <= ?)", linked.ID, said.IssuedAt).
		Updates(identity{Label: said.Label, LastUsedAt: &said.IssuedAt})
	if newest.Error != nil {
		return linkChanges{}, newest.Error
	}
	change, err := s.linksAfter(ctx, p, linked.UserID, said)
	if newest.RowsAffected == 0 {
		change.after = common(change.after, change.before)
	}
	return change, err
}

// linksAfter writes nothing. Where the provider's list is unknown, the user keeps what
// they had from it, except for what gives a permission.
func (s *Service) linksAfter(ctx context.Context, p *record, userID string, said attestation) (c linkChanges, err error) {
	if c.policy, err = s.RBAC.Policy(ctx); err != nil {
		return c, err
	}
	if c.before, err = rbac.MappedLinks(ctx, p.source(), userID); err != nil {
		return c, err
	}
	c.after = said.Links
	if said.RolesUnknown {
		c.after.RoleIDs = slices.DeleteFunc(slices.Clone(c.before.RoleIDs),
			func(id string) bool { return c.policy.Access([]string{id}, nil).IsAdmin() })
	}
	if said.GroupsUnknown {
		c.after.GroupIDs = slices.DeleteFunc(slices.Clone(c.before.GroupIDs),
			func(id string) bool { return c.policy.Access(nil, []string{id}).IsAdmin() })
	}
	c.after = common(c.after, p.mappable())
	return c, nil
}

// applyMappings makes the roles and groups that a user has from this provider those that it
// gives now. It needs the realm's lock. It spares nobody: a realm outlives that because
// the last-admin rule holds on to an admin whose role is not from a provider.
func (s *Service) applyMappings(ctx context.Context, p *record, linked *identity, user *users.User, said attestation) error {
	change, err := s.planLinks(ctx, p, linked, said)
	if err != nil {
		return err
	}
	if !said.RolesUnknown && !said.GroupsUnknown {
		return s.storeLinks(ctx, p, user, change, "")
	}
	if lost := change.before.Without(change.after); change.policy.Access(lost.RoleIDs, lost.GroupIDs).IsAdmin() {
		if err := s.Outbox.Notify(ctx, user.Email, "Your admin rights were withdrawn", p.unknownGroupsNotice()); err != nil {
			return err
		}
	}
	return s.storeLinks(ctx, p, user, change, connector.GroupsUnknown)
}

// storeLinks makes and audits a change, if it is one. The reason may be empty.
func (s *Service) storeLinks(ctx context.Context, p *record, user *users.User, change linkChanges, why connector.Reason) error {
	if change.none() {
		return nil
	}
	if err := s.setMapped(ctx, p, user.ID, change.after); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{
		Action: "user.map_roles", Target: user.Target(), Reason: string(why),
		Changes: audit.Diff(new(change.policy.Names(change.before)), new(change.policy.Names(change.after))),
	})
}

// setMapped also tells the history of each group and role that the user has joined or left by it.
func (s *Service) setMapped(ctx context.Context, p *record, userID string, links rbac.Links) error {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	before, err := rbac.LinksOf(ctx, userID)
	if err != nil {
		return err
	}
	if err := rbac.SetMapped(ctx, p.source(), userID, links); err != nil {
		return err
	}
	after, err := rbac.LinksOf(ctx, userID)
	if err != nil {
		return err
	}
	return policy.RecordLinks(ctx, userID, before[userID], after[userID])
}

func (p *record) unknownGroupsNotice() string {
	return p.Name + " did not list all of your groups, so you have no admin rights from it for now. Your other access is as it " +
		"was. Tell an admin."
}

package rbac

import (
	"context"
	"slices"

	"realmgate/internal/dbpool"
	"realmgate/tenancy"
)

// batch is the state of one call of Batch.
type batch struct {
	// policy is read once, and then kept in step with each edit.
	policy *Policy
	edited bool
}

type batchKey struct{ realmID string }

func batchIn(ctx context.Context) *batch {
	b, _ := ctx.Value(batchKey(keyIn(ctx))).(*batch)
	return b
}

// Batch runs work in which many roles and groups are created, updated and deleted, at a
// cost that does not grow with the size of the policy. All rules hold for each edit.
//
// It needs an open transaction. work must not add or delete users, change the policy by
// another way than those six methods, or undo an edit that changed something. Within it,
// Access.Can answers as it did at the start.
func (s *Service) Batch(ctx context.Context, work func(ctx context.Context) error) error {
	b := &batch{}
	err := work(context.WithValue(ctx, batchKey(keyIn(ctx)), b))
	if err != nil || !b.edited || !pausesTally(ctx) {
		return err
	}
	if err := tenancy.DB(ctx).Exec("SET LOCAL realmgate.rehearsal = 'off'").Error; err != nil {
		return err
	}
	return tenancy.DB(ctx).Exec("UPDATE directory_tally SET policy_revision = policy_revision + 1").Error
}

// pausesTally reports whether a batch moves the policy's revision once, in place of the triggers:
// PostgreSQL takes quadratic time to rewrite one row again and again in a transaction.
func pausesTally(ctx context.Context) bool {
	return tenancy.Dialect(ctx) == dbpool.Postgres && !tenancy.Rehearsing(ctx)
}

func (b *batch) current(ctx context.Context) (*Policy, error) {
	if b.policy == nil {
		if err := tenancy.Lock(ctx); err != nil {
			return nil, err
		}
		policy, err := loadPolicy(ctx)
		if err != nil {
			return nil, err
		}
		policy.batched, b.policy = true, policy
	}
	return b.policy, nil
}

// edit asks the last-admin rule only about a group that gives the admin role. No other
// edit can take that role from anybody, or add to what its holders have.
func (b *batch) edit(ctx context.Context, s *Service, groupRef string, edit func(context.Context, *Policy) error) error {
	policy, err := b.current(ctx)
	if err != nil {
		return err
	}
	// A savepoint that is rolled back takes the setting with it, so each edit repeats it.
	if b.edited = true; pausesTally(ctx) {
		if err := tenancy.DB(ctx).Exec("SET LOCAL realmgate.rehearsal = 'on'").Error; err != nil {
			return err
		}
	}
	group, _ := policy.FindGroup(groupRef)
	if group == nil || !slices.Contains(policy.Access(nil, []string{group.ID}).Roles, policy.RoleNamed(Admin)) {
		return edit(ctx, policy)
	}
	// The rule may refuse an edit that the policy has already followed.
	defer func() { b.policy = nil }()
	return s.KeepAdmin(ctx, edit)
}

// putRole has a batch's policy follow a role that was stored. Like its three
// neighbours, it leaves a shared policy alone.
func (p *Policy) putRole(role Role) {
	if !p.batched {
		return
	}
	kept := p.roles[role.ID]
	if kept == nil {
		kept = &Role{}
	}
	delete(p.rolesByName, kept.NameKey)
	role.later = kept.later
	*kept = role // in place, since the roles that include it point to it
	p.roles[role.ID], p.rolesByName[role.NameKey], p.before = kept, kept, nil
}

func (p *Policy) putGroup(group Group) {
	if !p.batched {
		return
	}
	if old := p.groups[group.ID]; old != nil {
		delete(p.groupsByName, old.NameKey)
	}
	p.groups[group.ID], p.groupsByName[group.NameKey], p.before = &group, &group, nil
}

func (p *Policy) dropRole(role *Role) {
	if p.batched {
		p.unlink(role.step())
		delete(p.roles, role.ID)
		delete(p.rolesByName, role.NameKey)
	}
}

func (p *Policy) dropGroup(group *Group) {
	if p.batched {
		p.unlink(group.step())
		delete(p.groups, group.ID)
		delete(p.groupsByName, group.NameKey)
	}
}

// unlink takes a role or group out of those that give it.
func (p *Policy) unlink(gone Step) {
	for _, giver := range p.givers()[gone] {
		if group := p.groups[giver.ID]; group != nil {
			group.RoleIDs, group.ParentIDs = without(group.RoleIDs, []string{gone.ID}), without(group.ParentIDs, []string{gone.ID})
		} else if role := p.roles[giver.ID]; role != nil {
			role.IncludedIDs = without(role.IncludedIDs, []string{gone.ID})
			p.linkIncluded(role)
		}
	}
}

// givers is stepsBefore, which a batch keeps from one deletion to the next. It may then
// name steps that are gone.
func (p *Policy) givers() map[Step][]Step {
	if !p.batched {
		return p.stepsBefore()
	}
	if p.before == nil {
		p.before = p.stepsBefore()
	}
	return p.before
}

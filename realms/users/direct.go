package users

import (
	"context"

	"realmgate/rbac"
	"realmgate/tenancy/audit"
)

// EditDirect changes the roles and groups that a user has whatever a provider says.
// Unlike in Edit, alter sees none that only a provider gives: naming one makes it
// last, and leaving one out doesn't take it away.
func (s *Service) EditDirect(ctx context.Context, id string, alter func(*rbac.Membership)) error {
	return s.rbac.KeepAdmin(ctx, func(ctx context.Context, policy *rbac.Policy) error {
		user, _, err := s.Manageable(ctx, id)
		if err != nil {
			return err
		}
		held, err := rbac.DirectLinks(ctx, id)
		if err != nil {
			return err
		}
		wanted := policy.Names(held)
		alter(&wanted)
		links, err := policy.Resolve(wanted)
		if err != nil {
			return err
		}
		if err := policy.RelinkDirect(ctx, id, held, links); err != nil {
			return err
		}
		if err := s.notePromotion(ctx, policy, id, links.Without(held)); err != nil {
			return err
		}
		if err := policy.RecordLinks(ctx, id, held, links); err != nil {
			return err
		}
		diff := audit.Diff(new(policy.Names(held)), new(policy.Names(links)))
		return audit.Record(ctx, audit.Entry{Action: "user.update", Target: user.Target(), Changes: diff})
	})
}

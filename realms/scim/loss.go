package scim

import (
	"context"
	"slices"

	"realmgate/internal/text"
	"realmgate/rbac"
)

// lossOf says what deleting a directory takes from people. It gives names only to a caller who may see groups.
func (s *Service) lossOf(ctx context.Context, d *directory) (string, error) {
	if !rbac.Can(ctx, rbac.GroupRead) {
		return "Its groups are deleted, and their members lose the roles that they gave.", nil
	}
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return "", err
	}
	var groups, given []string
	for _, group := range d.groups(policy) {
		gives := policy.Names(group.Links())
		groups, given = append(groups, group.Name), append(append(given, gives.Roles...), gives.Groups...)
	}
	if len(groups) == 0 {
		return "It has no groups.", nil
	}
	loss := "These groups are deleted: " + text.Some(groups, int64(len(groups))) + "."
	if given = slices.Compact(slices.Sorted(slices.Values(given))); len(given) > 0 {
		loss += " Unless they have it another way, their members lose: " + text.Some(given, int64(len(given))) + "."
	}
	return loss, nil
}

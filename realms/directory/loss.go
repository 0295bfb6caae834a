package directory

import (
	"context"
	"fmt"
	"strings"

	"realmgate/internal/paging"
	"realmgate/rbac"
)

// lossOf says whom deleting a role or a group would affect. It gives names only to a
// caller who may see users.
func (s *Service) lossOf(ctx context.Context, asked question) (string, error) {
	const named = 5
	page, err := s.holders(ctx, asked, paging.Query{Limit: named})
	if err != nil || page.TotalCount == 0 {
		return "Nobody is affected.", err
	}
	if !rbac.Can(ctx, rbac.UserRead) {
		return fmt.Sprintf("It is taken from all who have it, who number %d.", page.TotalCount), nil
	}
	names := make([]string, len(page.Items))
	for i, h := range page.Items {
		if names[i] = h.Name; h.Kind == "client" {
			names[i] = "the client " + h.Name
		}
	}
	loss := "It is taken from " + strings.Join(names, ", ")
	if more := page.TotalCount - int64(len(names)); more > 0 {
		loss += fmt.Sprintf(" and %d more", more)
	}
	if caller := rbac.From(ctx); len(asked.paths(rbac.Membership{Roles: caller.RoleNames(), Groups: caller.GroupNames()})) > 0 {
		return loss + ". You are one of them.", nil
	}
	return loss + ".", nil
}

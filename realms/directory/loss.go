package directory

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// lossOf says whom deleting a role or a group would affect. It gives names only to a
// caller who may see users.
func (s *Service) lossOf(ctx context.Context, asked question) (string, error) {
	page, err := s.holders(ctx, asked, paging.Query{Limit: text.MostNamed})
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
	loss := "It is taken from " + text.Some(names, page.TotalCount)
	if caller := rbac.From(ctx); len(asked.paths(rbac.Membership{Roles: caller.RoleNames(), Groups: caller.GroupNames()})) > 0 {
		return loss + ". You are one of them.", nil
	}
	return loss + ".", nil
}

var errOwnLoss = problem.Conflict("User.NotConfirmed",
	"Nothing is saved yet. This takes permissions from your own account, so confirm it first.")

// ownLoss is what a change to the caller's own roles and groups takes from them.
type ownLoss struct {
	rbac.Membership
	Path string
	Lost []string
}

// Confirmation is what the form posts back, so that it confirms this loss and no other.
func (l ownLoss) Confirmation() string { return strings.Join(l.Lost, " ") }

// postAccess makes the change to see what it costs the caller, and undoes it unless they have confirmed that.
func (s *Service) postAccess(ctx context.Context, v *routes.Visit) error {
	id, caller := v.Param("id"), rbac.From(ctx)
	loss := ownLoss{Membership: rbac.Membership{Roles: v.List("Roles"), Groups: v.List("Groups")}, Path: userPath(id, "/access")}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.Users.EditDirect(ctx, id, func(m *rbac.Membership) { *m = loss.Membership }); err != nil || id != caller.UserID {
			return err
		}
		left, err := s.RBAC.ForUser(ctx, id)
		if loss.Lost = caller.Beyond(left); err == nil && len(loss.Lost) > 0 && v.Field("Loses") != loss.Confirmation() {
			return errOwnLoss
		}
		return err
	})
	switch {
	case errors.Is(err, errOwnLoss):
		return v.RenderFailure(err, "users/confirm_access", loss)
	case slices.Contains(loss.Lost, string(rbac.UserRead)):
		loss.Path = "/account"
	}
	return v.Finish(err, loss.Path, "The roles and groups are saved.")
}

package realms

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/invites"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// ResendInvite gives a realm's first admin a new link in place of the last.
func (s *Service) ResendInvite(ctx context.Context, slug string) (invites.Invite, error) {
	return s.InviteFirstAdmin(ctx, slug, users.Profile{})
}

// InviteFirstAdmin invites the first admin of a realm that still waits for one, and ends
// any earlier link. Without an email it is for whoever was invited last.
func (s *Service) InviteFirstAdmin(ctx context.Context, slug string, admin users.Profile) (invite invites.Invite, err error) {
	if admin != (users.Profile{}) {
		// It may open an account that exists, in a realm that holds data.
		if err := rbac.RequireRecentSignIn(ctx); err != nil {
			return invite, err
		}
	}
	err = s.changeInvite(ctx, slug, "realm.resend_invite", func(inRealm context.Context) (err error) {
		if !tenancy.Current(inRealm).Active {
			return problem.Conflict("Realm.Inactive", "The realm %s is deactivated, so its links don't work. Reactivate it first.", slug)
		}
		invite, err = s.invites.InviteFirst(inRealm, admin)
		return err
	})
	return invite, err
}

// CancelInvite ends the invite of a realm's first admin. Another can be made later.
func (s *Service) CancelInvite(ctx context.Context, slug string) error {
	return s.changeInvite(ctx, slug, "realm.cancel_invite", s.invites.CancelFirst)
}

func (s *Service) changeInvite(ctx context.Context, slug, action string, change func(inRealm context.Context) error) error {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return err
	}
	inRealm, err := s.Operate(ctx, slug)
	if err != nil {
		return err
	}
	// The tenant's own record is written with the change. No transaction spans two realms.
	if err := change(inRealm); err != nil {
		return err
	}
	s.refreshNote(inRealm)
	return audit.Record(ctx, audit.Entry{Action: action, Target: target(tenancy.Current(inRealm))})
}

func (s *Service) firstAdmin(ctx context.Context, slug string) (invites.FirstAdmin, error) {
	inRealm, err := s.Operate(ctx, slug)
	if err != nil {
		return invites.FirstAdmin{}, err
	}
	return s.invites.FirstAdmin(inRealm)
}

package mfa

import (
	"context"
	"net/url"
	"time"

	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	resetAction  = "security.factors_reset"
	unlockAction = "security.unlock"
)

// Reset deletes a user's factors and recovery codes, ends their sessions, refresh
// tokens and any sign-in under way, since a lost device may hold those too, and lifts
// a lock that wrong codes have caused.
func (s *Service) Reset(ctx context.Context, userID string) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	return s.administer(ctx, resetAction, userID, func(ctx context.Context, user *users.User) error {
		if err := s.Users.Admission().Apply(ctx, admission.Change{Event: admission.FactorsReset, UserID: userID}); err != nil {
			return err
		}
		return s.Outbox.Notify(ctx, user.Email, "Your second factors were reset", "An admin removed the second factors and recovery codes of your account "+user.UserName+".")
	})
}

// Unlock lifts the lock that failed sign-ins have put on a user.
func (s *Service) Unlock(ctx context.Context, userID string) error {
	return s.administer(ctx, unlockAction, userID, func(ctx context.Context, _ *users.User) error {
		return s.Limits.Release(ctx, userID, limits.Password, limits.SecondFactor)
	})
}

// administer makes and audits a change, for a caller who may manage the user. Only
// the operator, who can let an admin back in, may take the last one's only passkey.
func (s *Service) administer(ctx context.Context, action, userID string, change func(context.Context, *users.User) error) error {
	run := func(ctx context.Context, _ *rbac.Policy) error {
		user, _, err := s.Users.Manageable(ctx, userID)
		if err != nil {
			return err
		}
		if err := change(ctx, user); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: action, Target: user.Target()})
	}
	if p := rbac.From(ctx); p == nil || p.Credential != rbac.Operator {
		return s.RBAC.KeepAdmin(ctx, run)
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		return run(ctx, nil)
	})
}

// Panel is this package's card on the admin's page of a user.
func (s *Service) Panel(ctx context.Context, user *users.User) (*users.Panel, error) {
	status, err := s.StatusOf(ctx, user.ID)
	if err != nil {
		return nil, err
	}
	when := func(prefix string, t *time.Time, otherwise string) string {
		if t == nil {
			return otherwise
		}
		return prefix + t.Format("2 Jan 2006, 15:04 UTC")
	}
	panel := &users.Panel{Title: "Sign-in protection", Facts: []users.Fact{
		{Label: "Lockout", Value: when("Locked until ", status.LockedUntil, "Not locked")},
		{Label: "Recovery codes", Value: when("Created ", status.RecoveryCodesCreatedAt, "None")},
	}}
	for _, factor := range status.Factors {
		panel.Facts = append(panel.Facts, users.Fact{Label: "Second factor", Value: factor.Name + ", " + when("last used ", factor.LastUsedAt, "not used yet")})
	}
	if len(status.Factors) == 0 {
		panel.Facts = append(panel.Facts, users.Fact{Label: "Second factor", Value: "None"})
	}
	if status.Required {
		panel.Hint = "This realm requires a second factor of this account."
	}
	if status.LockedUntil != nil {
		panel.Actions = append(panel.Actions, users.Action{Label: "Unlock", Path: userPage(user.ID) + "/unlock"})
	}
	if len(status.Factors) > 0 || status.RecoveryCodesCreatedAt != nil {
		// A factor that is added after the page was opened changes the question, which is then asked again.
		var added string
		for _, factor := range status.Factors {
			added += factor.Name + when(" was added ", &factor.CreatedAt, "") + ". "
		}
		panel.Actions = append(panel.Actions, users.Action{
			Label: "Reset second factors", Path: userPage(user.ID) + "/reset-factors", Question: "Reset the second factors of " + user.UserName + "?",
			Hint: added + "Their factors and recovery codes are deleted, and they are signed out everywhere. " +
				"Make sure that it is really them who asks.",
		})
	}
	return panel, nil
}

func userPage(id string) string { return "/admin/users/" + url.PathEscape(id) }

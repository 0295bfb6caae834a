package sessions

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/apitokens"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errNotFound = problem.NotFound("Session.NotFound", "There is no such session. It may have ended already.")

// Lasting is access that a sign-in gave and that can outlive its session, such as
// refresh tokens. Both functions run in the open transaction.
type Lasting struct {
	EndOfUser func(ctx context.Context, userID string) error
	EndAll    func(ctx context.Context) error
}

// Ended counts what a revocation ended.
type Ended struct {
	Sessions  int64
	APITokens int64 `json:"ApiTokens"`
}

// OnSignOutEverywhere adds what RevokeAllOf and RevokeEverything also end. Call it before serving.
func (s *Service) OnSignOutEverywhere(l Lasting) { s.lasting = append(s.lasting, l) }

// Revoke ends anybody's session. It takes nothing from the account, so it is
// allowed on more powerful ones too.
func (s *Service) Revoke(ctx context.Context, id string) error {
	return s.revoke(ctx, id, func(*Session) bool { return true })
}

// RevokeOwn ends one of the caller's sessions.
func (s *Service) RevokeOwn(ctx context.Context, id string) error {
	if err := rbac.RequireWholeAccount(ctx); err != nil {
		return err
	}
	return s.revoke(ctx, id, func(session *Session) bool { return session.UserID == rbac.From(ctx).UserID })
}

func (s *Service) revoke(ctx context.Context, id string, visible func(*Session) bool) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		session, err := s.Get(ctx, id)
		if err != nil {
			return err
		}
		if session == nil || !visible(session) {
			return errNotFound
		}
		if err := s.End(ctx, id); err != nil {
			return err
		}
		return s.record(ctx, "session.revoke", session.UserID, audit.Diff(&struct {
			ID string `json:"SessionId"`
		}{id}, nil))
	})
}

// RevokeOthers ends the caller's sessions, except the one that is calling.
func (s *Service) RevokeOthers(ctx context.Context) error {
	if err := rbac.RequireWholeAccount(ctx); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		p := rbac.From(ctx)
		if err := s.EndAllOf(ctx, p.UserID, p.CredentialID); err != nil {
			return err
		}
		return s.record(ctx, "session.revoke_others", p.UserID, nil)
	})
}

// RevokeAllOf ends a user's sessions and refresh tokens. Their API tokens stay.
func (s *Service) RevokeAllOf(ctx context.Context, userID string) (ended Ended, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		if err := liveSessions(ctx).Where("user_id = ?", userID).Count(&ended.Sessions).Error; err != nil {
			return err
		}
		if err := s.EndAllOf(ctx, userID, ""); err != nil {
			return err
		}
		if err := s.EndLastingOf(ctx, userID); err != nil {
			return err
		}
		return s.record(ctx, "user.revoke_sessions", userID, audit.Diff(nil, &ended))
	})
	return ended, err
}

// EndLastingOf ends all of a user's Lasting access in the open transaction,
// whichever session gave it.
func (s *Service) EndLastingOf(ctx context.Context, userID string) error {
	for _, l := range s.lasting {
		if err := l.EndOfUser(ctx, userID); err != nil {
			return err
		}
	}
	return nil
}

// RevokeEverything ends every session and refresh token of the realm, the
// caller's included, and if asked every API token.
func (s *Service) RevokeEverything(ctx context.Context, withAPITokens bool) (ended Ended, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) (err error) {
		if err = tenancy.Lock(ctx); err == nil && withAPITokens {
			ended.APITokens, err = apitokens.RevokeAll(ctx)
		}
		if err != nil {
			return err
		}
		if err := liveSessions(ctx).Count(&ended.Sessions).Error; err != nil {
			return err
		}
		// Each Lasting ends all of its own, so no listener needs to hear of each session.
		if err := tenancy.DB(ctx).Exec("DELETE FROM sessions").Error; err != nil {
			return err
		}
		for _, l := range s.lasting {
			if err := l.EndAll(ctx); err != nil {
				return err
			}
		}
		realm := tenancy.Current(ctx)
		return audit.Record(ctx, audit.Entry{
			Action: "session.revoke_all", Target: audit.Target{Type: "realm", ID: realm.ID, Name: realm.Slug}, Changes: audit.Diff(nil, &ended),
		})
	})
	return ended, err
}

func (s *Service) record(ctx context.Context, action, userID string, changes []audit.Change) error {
	user, err := s.users.Get(ctx, userID)
	if err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: action, Target: user.Target(), Changes: changes})
}

package sessions

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/apitokens"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errNotFound = problem.NotFound("Session.NotFound", "There is no such session. It may have ended already.")

// mostCounted bounds the count of a realm-wide revocation, which must not take longer in a larger realm.
const mostCounted = 1000

// Ended counts what a revocation ended.
type Ended struct {
	Sessions  int64
	APITokens int64 `json:"ApiTokens"`
	// MoreSessions is set if the realm had too many to count, and Sessions is a lower bound.
	MoreSessions bool `json:",omitempty"`
}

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
		if err := s.admission.Apply(ctx, admission.Change{Event: admission.SignedOutEverywhere, UserID: userID}); err != nil {
			return err
		}
		return s.record(ctx, "user.revoke_sessions", userID, audit.Diff(nil, &ended))
	})
	return ended, err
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
		if ended.Sessions, ended.MoreSessions, err = countNewest(ctx); err != nil {
			return err
		}
		if err := s.admission.Apply(ctx, admission.Change{Event: admission.RealmRevoked}); err != nil {
			return err
		}
		realm := tenancy.Current(ctx)
		return audit.Record(ctx, audit.Entry{
			Action: "session.revoke_all", Target: audit.Target{Type: "realm", ID: realm.ID, Name: realm.Slug}, Changes: audit.Diff(nil, &ended),
		})
	})
	return ended, err
}

// countNewest counts the live ones among the newest sessions, and reports whether there are older ones.
func countNewest(ctx context.Context) (live int64, more bool, err error) {
	var n struct{ Live, Seen int64 }
	err = tenancy.DB(ctx).Raw(`SELECT COUNT(*) FILTER (WHERE expires_at > ? AND `+admission.AfterMark("newest")+`) AS live, COUNT(*) AS seen
		FROM (SELECT expires_at, epoch FROM sessions ORDER BY created_at DESC LIMIT ?) AS newest`, tenancy.Now(ctx), mostCounted+1).Scan(&n).Error
	return min(n.Live, mostCounted), n.Seen > mostCounted, err
}

func (s *Service) record(ctx context.Context, action, userID string, changes []audit.Change) error {
	user, err := s.users.Get(ctx, userID)
	if err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: action, Target: user.Target(), Changes: changes})
}

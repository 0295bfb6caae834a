package admission

import (
	"context"
	"fmt"
	"slices"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/realms/limits"
	"realmgate/tenancy"
)

// sessionBatch keeps a statement's parameters few: SQLite's driver binds in quadratic time.
const sessionBatch = 200

// Change is an event, and whom it concerns.
type Change struct {
	Event Event
	// UserID is needed by every event but SignedOut, ProviderOff and RealmRevoked.
	UserID string
	// ProviderID is for Unlinked and ProviderOff.
	ProviderID string
	// SessionID is the session that SignedOut ends, or that the change is made in.
	SessionID string
}

// EndedSession is a session that a change ends.
type EndedSession struct{ ID, UserID string }

// EndedSessions is a batch of them.
type EndedSessions []EndedSession

// IDs returns the IDs of the sessions.
func (all EndedSessions) IDs() []string {
	ids := make([]string, len(all))
	for i, session := range all {
		ids[i] = session.ID
	}
	return ids
}

// Ending is credentials of one kind that are about to end.
type Ending struct {
	Change
	Kind Kind
	// Sessions is set for that kind, unless the event is RealmRevoked.
	Sessions EndedSessions
}

// Observe has hear called in the transaction that ends sessions or offline grants, just
// before it does. It is for programs that embed the server. Call it before serving.
func (s *Service) Observe(hear func(context.Context, Ending) error) {
	s.observers = append(s.observers, hear)
}

func (s *Service) announce(ctx context.Context, e Ending) error {
	for _, hear := range s.observers {
		if err := hear(ctx, e); err != nil {
			return err
		}
	}
	return nil
}

// Apply ends what the table says that a change ends, in the open transaction if there
// is one. The caller checks the right, makes the change itself, and writes the audit record.
func (s *Service) Apply(ctx context.Context, c Change) error {
	if err := c.check(); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.prepare(ctx, c); err != nil {
			return err
		}
		for _, kind := range columns {
			if err := s.end(ctx, c, kind); err != nil {
				return err
			}
		}
		switch c.Event {
		case RealmRevoked:
			return s.moveMark(ctx)
		case PasswordReset, AdminRecovered:
			return s.config.Limits.Release(ctx, c.UserID, limits.Password)
		case FactorsReset:
			return s.config.Limits.Release(ctx, c.UserID, limits.SecondFactor)
		case Promoted:
			_, err := s.Tell(ctx, c.UserID)
			return err
		}
		return nil
	})
}

// EndGrantsOf ends all of a user's grants and nothing else, which no event does.
func (s *Service) EndGrantsOf(ctx context.Context, userID string) error {
	c := Change{Event: SignedOutEverywhere, UserID: userID}
	if err := c.check(); err != nil {
		return err
	}
	return s.end(ctx, c, OfflineGrants)
}

// check keeps a missing ID from widening a change to everybody.
func (c Change) check() error {
	_, complete := table[c.Event]
	switch c.Event {
	case RealmRevoked:
	case SignedOut:
		complete = c.SessionID != ""
	case ProviderOff:
		complete = c.ProviderID != ""
	case Unlinked:
		complete = c.ProviderID != "" && c.UserID != ""
	default:
		complete = complete && c.UserID != "" && c.ProviderID == ""
	}
	if !complete {
		return fmt.Errorf("admission: the change %q is unknown, or does not say whom it concerns", c.Event)
	}
	return nil
}

// prepare waits for the sign-ins under way that the change must end; see Admit.
func (s *Service) prepare(ctx context.Context, c Change) error {
	switch c.Event {
	case SignedOut, RealmRevoked, Promoted:
		return nil
	case ProviderOff:
		return lockRow(ctx, "providers", c.ProviderID, "NO KEY UPDATE")
	case Unlinked:
		// Without the link, nothing would show whose an account is whose owner was never recorded.
		var issuer string
		if err := tenancy.DB(ctx).Raw("SELECT issuer FROM providers WHERE id = ?", c.ProviderID).Scan(&issuer).Error; err != nil {
			return err
		}
		if err := RecordOwner(ctx, c.UserID, issuer); err != nil {
			return err
		}
	}
	return lockRow(ctx, "users", c.UserID, "NO KEY UPDATE")
}

func (s *Service) end(ctx context.Context, c Change, kind Kind) error {
	does := effectOn(c.Event, kind)
	switch {
	case does == stays || does == capped:
		return nil
	case c.Event == RealmRevoked && kind == SupportAccess: // one row at most
		return tenancy.DB(ctx).Exec("DELETE FROM support_grants").Error
	case c.Event == RealmRevoked: // the mark ends them
		return s.announce(ctx, Ending{Change: c, Kind: kind})
	}
	switch kind {
	case Sessions:
		return s.endSessions(ctx, c, does, c.rows(ctx))
	case Grants: // they end with their session, and otherwise with the offline ones
		return nil
	case OfflineGrants:
		if err := s.announce(ctx, Ending{Change: c, Kind: kind}); err != nil || s.config.Apps == nil {
			return err
		}
		return s.config.Apps.EndGrants(ctx, c.UserID, c.ProviderID)
	}
	return endRows(ctx, c, kind, does)
}

// rows selects those of the user whom a change concerns, or everybody's.
func (c Change) rows(ctx context.Context) *gorm.DB {
	if c.UserID == "" {
		return tenancy.DB(ctx)
	}
	return tenancy.DB(ctx).Where("user_id = ?", c.UserID)
}

// endRows is end for the kinds of which no app has to hear.
func endRows(ctx context.Context, c Change, kind Kind, does effect) error {
	rows := c.rows(ctx)
	switch kind {
	case Invites:
		return rows.Table("invites").Where("accepted_at IS NULL AND revoked_at IS NULL").UpdateColumn("revoked_at", tenancy.Now(ctx)).Error
	case EmailChanges: // the rows stay, since they count towards a limit
		return rows.Table("email_changes").Where("pending").UpdateColumn("pending", false).Error
	}
	return narrow(rows, c, kind, does).Table(tables[kind]).Delete(nil).Error
}

// tables has the kinds that end by being deleted.
var tables = map[Kind]string{
	PendingSignIns: "pending_logins", APITokens: "api_tokens", MailedLinks: "mailed_links",
	Factors: "factors", RecoveryCodes: "recovery_codes", Identities: "identities", SupportAccess: "support_grants",
}

// narrow selects the part of a user's credentials that an effect is about.
func narrow(rows *gorm.DB, c Change, kind Kind, does effect) *gorm.DB {
	const issuer = "(SELECT issuer FROM providers WHERE id = ?)"
	switch {
	case does == ends:
		return rows
	case does == lone:
		return rows.Where("NOT EXISTS (SELECT 1 FROM factors WHERE factors.user_id = ?)", c.UserID)
	case does == others:
		return rows.Where("id <> ?", c.SessionID)
	case c.Event == SignedOut:
		return rows.Where("id = ?", c.SessionID)
	case kind == PendingSignIns:
		return rows.Where("claim LIKE ?", `%"ProviderID":"`+c.ProviderID+`"%`)
	case kind == Identities:
		return rows.Where("issuer = "+issuer, c.ProviderID)
	case kind == APITokens:
		// Version 1.0 recorded no provider. Its tokens came of this one if their user has no other way in.
		return rows.Where(`provider_id = ? OR (provider_id IS NULL
			AND EXISTS (SELECT 1 FROM users WHERE users.id = api_tokens.user_id AND password_hash = '')
			AND (SELECT COUNT(*) = 1 AND MIN(issuer) = `+issuer+` FROM identities WHERE identities.user_id = api_tokens.user_id))`,
			c.ProviderID, c.ProviderID)
	}
	return rows.Where("provider_id = ?", c.ProviderID)
}

func (s *Service) endSessions(ctx context.Context, c Change, does effect, rows *gorm.DB) error {
	ended, err := lockSessions(narrow(rows, c, Sessions, does))
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(ended, sessionBatch) {
		if err := s.announce(ctx, Ending{Change: c, Kind: Sessions, Sessions: batch}); err != nil {
			return err
		}
		if err := s.deleteSessions(ctx, batch, false); err != nil {
			return err
		}
	}
	return nil
}

// lockSessions waits for whatever is being stored on the authority of these sessions.
func lockSessions(rows *gorm.DB) (found []EndedSession, err error) {
	err = rows.Table("sessions").Select("id", "user_id").Clauses(clause.Locking{Strength: "UPDATE"}).Find(&found).Error
	return found, err
}

func (s *Service) deleteSessions(ctx context.Context, ended EndedSessions, offline bool) error {
	if err := tenancy.DB(ctx).Exec("DELETE FROM sessions WHERE id IN ?", ended.IDs()).Error; err != nil || s.config.Apps == nil {
		return err
	}
	return s.config.Apps.EndSessions(ctx, ended, offline)
}

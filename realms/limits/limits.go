// Package limits slows guessing and floods down, by rules that each realm sets.
//
// Failures are counted in the realm's database, so all nodes share them. There
// are three ways to use a counter, from the cheapest to the strictest:
//
//	Blocked, then Fail   no SQL unless the attempt fails; for secrets too long to guess
//	Check, then Fail     one read; parallel attempts can pass the limit by a few
//	Attempt              counts first and gives back; parallel attempts can't pass it
//
// Count outside the transaction of the attempt, whose rollback would undo it.
package limits

import (
	"cmp"
	"context"
	"encoding/base64"
	"strings"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/ratelimit"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/settings"
	"realmgate/tenancy"
)

const (
	updateAction = "limits.update"

	// MaxCounters is about the most rows that a realm's counters take.
	MaxCounters = 20_000
	// keysPerNode bounds each of the two tables in memory, across all realms.
	keysPerNode  = 20_000
	writeTimeout = 10 * time.Second
)

// Key is one counter: a limit, and whom it counts.
type Key struct {
	Limit   Limit
	Subject string
	// UserID lets Release clear the counter along with that account's lock, as long
	// as every failure in the window names the same account.
	UserID string
}

// ByAddress returns the counter of the request's client address.
func ByAddress(ctx context.Context, limit Limit) Key {
	return Key{Limit: limit, Subject: ratelimit.Subject(web.From(ctx).ClientIP)}
}

// ByUser returns the counter of an account.
func ByUser(limit Limit, userID string) Key {
	return Key{Limit: limit, Subject: userID, UserID: userID}
}

// id is keyed, since a subject can be a password that was typed as a name.
func (k Key) id(ctx context.Context) (string, error) {
	key, err := tenancy.Key(ctx)
	return base64.RawURLEncoding.EncodeToString(key.MAC("limit", []byte(string(k.Limit)+" "+k.Subject))[:18]), err
}

func (k Key) local(ctx context.Context) string {
	return tenancy.Current(ctx).ID + " " + string(k.Limit) + " " + k.Subject
}

type counter struct {
	Hits      int
	ExpiresAt time.Time
}

// Service applies the current realm's limits.
type Service struct {
	tenant, system *settings.Section[Settings]
	// exhausted remembers the shared counters that this node has seen used up.
	exhausted *ratelimit.Table
	requests  *ratelimit.Table
}

// NewService returns a Service.
func NewService() *Service {
	return &Service{tenant: newSection(100), system: newSection(5), exhausted: ratelimit.NewTable(keysPerNode), requests: ratelimit.NewTable(keysPerNode)}
}

// Blocked refuses, without SQL, a caller whom this node has seen use up a limit.
// Another node learns of it at the caller's first failure there.
func (s *Service) Blocked(ctx context.Context, k Key) error {
	rule, err := s.rule(ctx, k.Limit)
	if err != nil {
		return err
	}
	return s.exhausted.Check(k.local(ctx), rule, tenancy.Now(ctx))
}

// Check refuses a caller who has used up one of the limits.
func (s *Service) Check(ctx context.Context, keys ...Key) error {
	usedUp := counters(ctx).Where("FALSE")
	for _, k := range keys {
		rule, err := s.rule(ctx, k.Limit)
		if err != nil {
			return err
		}
		id, err := k.id(ctx)
		if err != nil {
			return err
		}
		usedUp = usedUp.Or("id = ? AND hits >= ?", id, rule.Max)
	}
	var ends []time.Time
	if err := usedUp.Pluck("expires_at", &ends).Error; err != nil {
		return err
	}
	var wait time.Duration
	for _, end := range ends {
		wait = max(wait, end.Sub(tenancy.Now(ctx)))
	}
	if wait > 0 {
		return ratelimit.Exceeded(wait)
	}
	return nil
}

// Fail counts a failure, or a request of which each one counts. If that is one
// too many, it returns the 429 to answer with in place of the failure.
func (s *Service) Fail(ctx context.Context, keys ...Key) error {
	ctx, cancel := detached(ctx)
	defer cancel()
	var wait time.Duration
	for _, k := range keys {
		rule, c, err := s.count(ctx, k)
		if err != nil {
			return err
		}
		if c.Hits >= rule.Max && len(k.Subject) < 100 {
			s.exhausted.Note(k.local(ctx), c.Hits, c.ExpiresAt)
		}
		if c.Hits > rule.Max {
			wait = max(wait, c.ExpiresAt.Sub(tenancy.Now(ctx)), 1)
		}
	}
	if wait > 0 {
		return ratelimit.Exceeded(wait)
	}
	return nil
}

// Attempt runs try unless the limit is used up. Only an attempt that turns out
// wrong, without an error, stays counted.
func (s *Service) Attempt(ctx context.Context, k Key, try func() (right bool, err error)) (bool, error) {
	if err := s.Check(ctx, k); err != nil {
		return false, err
	}
	rule, c, err := s.count(ctx, k)
	if err != nil {
		return false, err
	}
	right := false
	if c.Hits > rule.Max {
		err = ratelimit.Exceeded(c.ExpiresAt.Sub(tenancy.Now(ctx)))
	} else if right, err = try(); !right && err == nil {
		return false, nil
	}
	ctx, cancel := detached(ctx)
	defer cancel()
	id, _ := k.id(ctx) // count has used the same key
	// If this fails, the caller merely has one attempt less.
	counters(ctx).Where("id = ? AND hits > 0", id).UpdateColumn("hits", gorm.Expr("hits - 1"))
	return right, err
}

// Clear forgets a counter's failures. Blocked does not learn of it.
func (s *Service) Clear(ctx context.Context, k Key) error {
	id, err := k.id(ctx)
	if err != nil {
		return err
	}
	return tenancy.DB(ctx).Exec("DELETE FROM limit_counters WHERE id = ?", id).Error
}

// LimitAdminAPI is a routes.Check. It counts the admin API's requests, and apart from those every
// other change that an admin makes. It does so on each node alone, so it costs no SQL.
func (s *Service) LimitAdminAPI(ctx context.Context, route routes.Route) error {
	p := rbac.From(ctx)
	k := Key{Limit: APIPerToken, Subject: cmp.Or(p.CredentialID, p.UserID, p.ClientID, string(p.Credential))}
	if !strings.HasPrefix(route.Path, "/api/admin/") {
		if !route.Changes || route.SignsOut() || !p.IsAdmin() {
			return nil
		}
		k.Subject += " changes"
	}
	if p.Credential == rbac.Session {
		k.Limit = APIPerSession
	}
	rule, err := s.rule(ctx, k.Limit)
	if err != nil {
		return err
	}
	return s.requests.Take(k.local(ctx), rule, tenancy.Now(ctx))
}

func (s *Service) count(ctx context.Context, k Key) (rule ratelimit.Rule, c counter, err error) {
	if rule, err = s.rule(ctx, k.Limit); err != nil {
		return rule, c, err
	}
	id, err := k.id(ctx)
	if err != nil {
		return rule, c, err
	}
	now := tenancy.Now(ctx)
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		err := tenancy.DB(ctx).Exec(`INSERT INTO limit_counters AS c (id, hits, user_id, expires_at) VALUES (?, 1, ?, ?)
			ON CONFLICT (id) DO UPDATE SET
				user_id = CASE WHEN c.expires_at > ? AND c.user_id <> excluded.user_id THEN '' ELSE excluded.user_id END,
				hits = CASE WHEN c.expires_at > ? THEN c.hits + 1 ELSE 1 END,
				expires_at = CASE WHEN c.expires_at > ? THEN c.expires_at ELSE excluded.expires_at END`,
			id, k.UserID, now.Add(rule.Window()), now, now, now).Error
		if err != nil {
			return err
		}
		return counters(ctx).Where("id = ?", id).Take(&c).Error
	})
	// One new counter in 64 makes room, and no caller can tell which.
	if err == nil && c.Hits == 1 && id[0] == 'A' && !tenancy.InTx(ctx) {
		_ = trim(ctx) // the next one tries again
	}
	return rule, c, err
}

// trim deletes the counters that have run out, and then those with the fewest
// failures until MaxCounters are left.
func trim(ctx context.Context) error {
	db := tenancy.DB(ctx)
	if err := db.Exec("DELETE FROM limit_counters WHERE expires_at <= ?", tenancy.Now(ctx)).Error; err != nil {
		return err
	}
	var rows int64
	if err := counters(ctx).Count(&rows).Error; err != nil || rows <= MaxCounters {
		return err
	}
	return db.Exec("DELETE FROM limit_counters WHERE id IN (SELECT id FROM limit_counters ORDER BY hits, expires_at LIMIT ?)", rows-MaxCounters).Error
}

func counters(ctx context.Context) *gorm.DB { return tenancy.DB(ctx).Table("limit_counters") }

// detached keeps a caller from escaping the count by hanging up.
func detached(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
}

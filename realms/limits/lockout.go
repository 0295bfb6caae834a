package limits

import (
	"context"
	"time"

	"realmgate/internal/ratelimit"
	"realmgate/tenancy"
)

// Secret is what was guessed at. Each has its own count, so that knowing or
// resetting the password buys no more guesses at the second factor.
type Secret string

// The secrets whose failures lock an account.
const (
	Password     Secret = "password"
	SecondFactor Secret = "second-factor"
)

// LockedUntil returns when an account's lock ends, or nil if it has none.
func (s *Service) LockedUntil(ctx context.Context, userID string, secrets ...Secret) (*time.Time, error) {
	rule, err := s.rule(ctx, Lockout)
	if err != nil {
		return nil, err
	}
	var ends []time.Time
	err = tenancy.DB(ctx).Table("lockouts").Where("user_id = ? AND secret IN ? AND hits >= ? AND expires_at > ?", userID, secrets, rule.Max, tenancy.Now(ctx)).
		Order("expires_at DESC").Pluck("expires_at", &ends).Error
	if err != nil || len(ends) == 0 {
		return nil, err
	}
	return new(ends[0].UTC()), nil
}

// Strike counts a failure against an account, and reports whether it was the one
// that locks it. While the lock lasts it counts nothing and returns a 429, so
// that further guesses don't prolong the lock. Failures are forgotten once a
// whole window has passed without one.
func (s *Service) Strike(ctx context.Context, userID string, secret Secret) (locks bool, err error) {
	rule, err := s.rule(ctx, Lockout)
	if err != nil {
		return false, err
	}
	now := tenancy.Now(ctx)
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		counted := tenancy.DB(ctx).Exec(`INSERT INTO lockouts AS l (user_id, secret, hits, expires_at) VALUES (?, ?, 1, ?)
			ON CONFLICT (user_id, secret) DO UPDATE SET expires_at = excluded.expires_at,
				hits = CASE WHEN l.expires_at > ? THEN l.hits + 1 ELSE 1 END
			WHERE l.hits < ? OR l.expires_at <= ?`, userID, secret, now.Add(rule.Window()), now, rule.Max, now)
		if counted.Error != nil {
			return counted.Error
		}
		var c counter
		if err := tenancy.DB(ctx).Table("lockouts").Where("user_id = ? AND secret = ?", userID, secret).Take(&c).Error; err != nil {
			return err
		}
		if counted.RowsAffected == 0 {
			return ratelimit.Exceeded(c.ExpiresAt.Sub(now))
		}
		locks = c.Hits >= rule.Max
		return nil
	})
	return locks, err
}

// Forgive forgets an account's failures at these secrets.
func (s *Service) Forgive(ctx context.Context, userID string, secrets ...Secret) error {
	return tenancy.DB(ctx).Exec("DELETE FROM lockouts WHERE user_id = ? AND secret IN ?", userID, secrets).Error
}

// Release is Forgive, and also clears the counters whose failures were all aimed
// at the account, so that its owner can sign in from where they are.
func (s *Service) Release(ctx context.Context, userID string, secrets ...Secret) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Exec("DELETE FROM limit_counters WHERE user_id = ?", userID).Error; err != nil {
			return err
		}
		return s.Forgive(ctx, userID, secrets...)
	})
}

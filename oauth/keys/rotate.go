package keys

import (
	"context"
	"slices"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// maxPublishedRetired bounds the key set, which every client downloads.
const maxPublishedRetired = 10

var errJustRotated = problem.Conflict("Key.Changed", "The keys were changed at the same moment by someone else. Look at them again before you repeat this.")

// Rotate retires the active key of an algorithm, or of all for "", in favour of
// the next one. Tokens that the old key signed stay valid.
func (s *Service) Rotate(ctx context.Context, only Algorithm) error {
	algorithms := Algorithms()
	if only != "" {
		if err := checkAlgorithm(only); err != nil {
			return err
		}
		algorithms = []Algorithm{only}
	}
	return s.change(ctx, func(ctx context.Context, all rows) error {
		for _, alg := range algorithms {
			if all.publishedRetired(alg, tenancy.Now(ctx)) >= maxPublishedRetired {
				return problem.Conflict("Key.TooMany",
					"%d retired %s keys are still published. Wait until one expires, or revoke one.", maxPublishedRetired, alg)
			}
			if err := all.rotate(ctx, alg); err != nil {
				return err
			}
		}
		return nil
	})
}

// Revoke deletes a key, so that all it signed is refused at once. If it was the
// active one, the next key takes over.
func (s *Service) Revoke(ctx context.Context, keyID string) error {
	return s.change(ctx, func(ctx context.Context, all rows) error {
		i := slices.IndexFunc(all, func(row *signingKey) bool { return row.ID == keyID })
		if i < 0 {
			return problem.NotFound("Key.NotFound", "There is no key with the ID %q.", text.Clip(keyID, 80))
		}
		key := all[i]
		if key.State == Next && (key.inKMS() || all.find(key.Algorithm, Active).inKMS()) && !byOperator(ctx) {
			return errOperatorOnly(key.Algorithm)
		}
		tenancy.Changed(ctx)
		if err := tenancy.DB(ctx).Delete(key).Error; err != nil {
			return err
		}
		entry := audit.Entry{Action: "key.revoke", Target: key.target()}
		if key.State == Active {
			var err error
			if entry.Changes, err = all.promote(ctx, key.Algorithm); err != nil {
				return err
			}
		}
		return audit.Record(ctx, entry)
	})
}

// change is locked for an admin's change, for which the next keys must be ready.
func (s *Service) change(ctx context.Context, fn func(ctx context.Context, all rows) error) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	if _, err := s.readWithNextKeys(ctx); err != nil {
		return err
	}
	return locked(ctx, fn)
}

func (all rows) rotate(ctx context.Context, alg Algorithm) error {
	err := tenancy.DB(ctx).Exec(
		"UPDATE signing_keys SET state = ?, retired_at = ?, private_key = NULL, kms_key = '' WHERE algorithm = ? AND state = ?",
		Retired, tenancy.Now(ctx), alg, Active).Error
	if err != nil {
		return err
	}
	changes, err := all.promote(ctx, alg)
	if err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: "key.rotate", Target: all.find(alg, Next).target(), Changes: changes})
}

// promote activates the next key, once the active one is out of the way.
func (all rows) promote(ctx context.Context, alg Algorithm) ([]audit.Change, error) {
	old, next := all.find(alg, Active), all.find(alg, Next)
	switch {
	case next == nil && old.inKMS():
		return nil, errOperatorOnly(alg)
	case next == nil:
		return nil, errJustRotated
	}
	type signer struct{ ActiveKey string }
	var before *signer
	if old != nil {
		before = &signer{old.ID}
	}
	tenancy.Changed(ctx)
	err := tenancy.DB(ctx).Model(&signingKey{ID: next.ID}).Updates(signingKey{State: Active, ActivatedAt: new(tenancy.Now(ctx))}).Error
	return audit.Diff(before, &signer{next.ID}), err
}

func (all rows) publishedRetired(alg Algorithm, now time.Time) (count int) {
	for _, row := range all {
		if row.Algorithm == alg && row.State == Retired && row.published(now) {
			count++
		}
	}
	return count
}

func checkAlgorithm(alg Algorithm) error {
	if !slices.Contains(Algorithms(), alg) {
		return problem.Invalid("Request.Invalid", "The algorithm must be RS256 or ES256.").On("Algorithm")
	}
	return nil
}

func errOperatorOnly(alg Algorithm) error {
	return problem.Conflict("Key.InKms", "The %s key is held in a key management service, and only the operator can provide the next one.", alg)
}

package keys

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"realmgate/tenancy"
)

// keySet renders a realm's public keys, and again when one's time runs out.
type keySet struct {
	rows     rows
	rendered atomic.Pointer[rendering]
}

type rendering struct {
	json []byte
	// until is when the first retired key leaves the set, or zero.
	until time.Time
}

// JWKS returns the realm's public keys as a JSON Web Key Set. The bytes are
// shared and must not be changed. Call it outside transactions: the first call
// in a realm generates its next keys.
func (s *Service) JWKS(ctx context.Context) ([]byte, error) {
	set, err := s.published.Get(ctx)
	if err != nil {
		return nil, err
	}
	current := set.rendered.Load()
	if current == nil || (!current.until.IsZero() && !tenancy.Now(ctx).Before(current.until)) {
		if current, err = render(set.rows, tenancy.Now(ctx)); err != nil {
			return nil, err
		}
		set.rendered.Store(current)
	}
	return current.json, nil
}

func (s *Service) loadKeySet(ctx context.Context) (*keySet, error) {
	all, err := s.readWithNextKeys(ctx)
	all.sortForUse()
	return &keySet{rows: all}, err
}

// readWithNextKeys is readRows, after giving a next key to each algorithm that
// lacks one. Where the active key is in a KMS, that is left to the operator.
func (s *Service) readWithNextKeys(ctx context.Context) (rows, error) {
	all, err := readRows(ctx)
	if err != nil {
		return nil, err
	}
	var fresh rows
	for _, alg := range Algorithms() {
		if all.wantsNext(alg) {
			row, err := s.generateRow(ctx, alg)
			if err != nil {
				return nil, err
			}
			fresh = append(fresh, row)
		}
	}
	if len(fresh) == 0 {
		return all, nil
	}
	err = locked(ctx, func(ctx context.Context, all rows) error {
		fresh = slices.DeleteFunc(fresh, func(row *signingKey) bool { return !all.wantsNext(row.Algorithm) })
		if len(fresh) == 0 {
			return nil
		}
		return addMissing(ctx, fresh...)
	})
	if err != nil {
		return nil, err
	}
	return readRows(ctx)
}

func (all rows) wantsNext(alg Algorithm) bool {
	return all.find(alg, Next) == nil && !all.find(alg, Active).inKMS()
}

// locked runs fn in a transaction in which no one else changes the keys.
func locked(ctx context.Context, fn func(ctx context.Context, all rows) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		all, err := readRows(ctx)
		if err != nil {
			return err
		}
		return fn(ctx, all)
	})
}

func render(all rows, now time.Time) (*rendering, error) {
	var set jose.JSONWebKeySet
	var result rendering
	for _, row := range all {
		if !row.published(now) {
			continue
		}
		public, err := x509.ParsePKIXPublicKey(row.PublicKey)
		if err != nil {
			return nil, err
		}
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: public, KeyID: row.ID, Algorithm: string(row.Algorithm), Use: "sig"})
		if row.RetiredAt != nil {
			if end := row.RetiredAt.Add(publishedFor); result.until.IsZero() || end.Before(result.until) {
				result.until = end
			}
		}
	}
	var err error
	result.json, err = json.Marshal(set)
	return &result, err
}

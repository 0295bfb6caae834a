package keys

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"sync"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

// rows is all of a realm's keys, the newest first.
type rows []*signingKey

func readRows(ctx context.Context) (rows, error) {
	var all rows
	err := tenancy.DB(ctx).Order("created_at DESC, id").Find(&all).Error
	return all, err
}

// find returns the next or the active key of an algorithm, or nil.
func (all rows) find(alg Algorithm, state State) *signingKey {
	for _, row := range all {
		if row.Algorithm == alg && row.State == state {
			return row
		}
	}
	return nil
}

// ring is a realm's keys as they are cached. Each half of a key is parsed on
// first use, since most realms use one key out of several.
type ring struct {
	byID   map[string]*parsedKey
	active map[Algorithm]*parsedKey
}

type parsedKey struct {
	*signingKey
	public  func() (crypto.PublicKey, error)
	private func() (crypto.Signer, error)
}

func (s *Service) loadRing(ctx context.Context) (*ring, error) {
	realmKey, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	all, err := readRows(ctx)
	if err != nil {
		return nil, err
	}
	r := &ring{byID: make(map[string]*parsedKey, len(all)), active: map[Algorithm]*parsedKey{}}
	for _, row := range all {
		key := &parsedKey{
			signingKey: row,
			public:     sync.OnceValues(func() (crypto.PublicKey, error) { return x509.ParsePKIXPublicKey(row.PublicKey) }),
			private:    sync.OnceValues(func() (crypto.Signer, error) { return s.open(row, realmKey) }),
		}
		r.byID[row.ID] = key
		if row.State == Active {
			r.active[row.Algorithm] = key
		}
	}
	return r, nil
}

// open returns the private key. Parsing also precomputes an RSA key's CRT values.
func (s *Service) open(k *signingKey, realmKey seal.Key) (crypto.Signer, error) {
	encoded, err := realmKey.Open(k.purpose(), k.PrivateKey)
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(encoded)
	if err != nil {
		return nil, err
	}
	if private, ok := parsed.(*rsa.PrivateKey); ok {
		return s.signer.Adopt(private)
	}
	signer, ok := parsed.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("key %s is a %T, which can't sign", k.ID, parsed)
	}
	return signer, nil
}

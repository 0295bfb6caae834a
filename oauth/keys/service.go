package keys

import (
	"context"
	"crypto"
	"sync"

	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

// KMS is a service that signs with keys which never leave it.
type KMS interface {
	// PublicKey returns the public half of a key.
	PublicKey(ctx context.Context, key string) (crypto.PublicKey, error)
	// Sign signs a SHA-256 digest. An ECDSA signature is in ASN.1.
	Sign(ctx context.Context, key string, alg Algorithm, digest []byte) ([]byte, error)
}

// Service works on the keys of the context's realm.
type Service struct {
	kms       KMS
	ring      *tenancy.Slot[*ring]
	published *tenancy.Slot[*keySet]
}

// New returns a service. With a nil kms, keys that are held there can't sign.
func New(kms KMS) *Service {
	return &Service{kms: kms, ring: tenancy.NewSlot(loadRing), published: tenancy.NewSlot(loadKeySet)}
}

// Seed gives a realm an active key for each algorithm that has none. It takes
// as long as an RSA key does, so call it outside transactions, or use Prepare.
func (s *Service) Seed(ctx context.Context) error { return s.Prepare()(ctx) }

// Prepare starts to generate a realm's first keys in the background, so that
// its database can be made meanwhile. The result waits for them and does what
// Seed does. Use it for one realm only.
func (s *Service) Prepare() func(ctx context.Context) error {
	slow := sync.OnceValues(func() (crypto.Signer, error) { return generate(RS256) })
	go slow() //nolint:errcheck // the second call gets the same result
	return func(ctx context.Context) error {
		private, err := slow()
		if err != nil {
			return err
		}
		rs, err := sealedRow(ctx, RS256, private)
		if err != nil {
			return err
		}
		es, err := generateRow(ctx, ES256)
		if err != nil {
			return err
		}
		for _, row := range []*signingKey{rs, es} {
			row.State, row.ActivatedAt = Active, &row.CreatedAt
		}
		return tenancy.Tx(ctx, func(ctx context.Context) error { return addMissing(ctx, rs, es) })
	}
}

// addMissing stores each row unless its algorithm has a key in that state.
func addMissing(ctx context.Context, rows ...*signingKey) error {
	tenancy.Changed(ctx)
	return tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(rows).Error
}

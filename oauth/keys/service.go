package keys

import (
	"context"
	"crypto"
	"crypto/rsa"

	"gorm.io/gorm/clause"

	"realmgate/internal/libcrypto"
	"realmgate/realms/settings"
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
	signer    libcrypto.Signer
	newRSAKey func() (*rsa.PrivateKey, error)
	ring      *tenancy.Slot[*ring]
	published *tenancy.Slot[*keySet]
	schedule  *settings.Section[Schedule]
}

// New returns a service. With a nil kms, keys that are held there can't sign.
func New(kms KMS, newRSAKey func() (*rsa.PrivateKey, error)) *Service {
	s := &Service{
		kms: kms, newRSAKey: newRSAKey,
		schedule: settings.NewSection("keys", func() Schedule { return Schedule{RotateEveryDays: 90} }),
	}
	s.ring, s.published = tenancy.NewSlot(s.loadRing), tenancy.NewSlot(s.loadKeySet)
	return s
}

// SignWith chooses what makes RS256 signatures, if not Go. Call it before the first.
func (s *Service) SignWith(signer libcrypto.Signer) { s.signer = signer }

// Seed gives a realm an active key for each algorithm that has none. It takes
// as long as an RSA key does, so call it outside transactions.
func (s *Service) Seed(ctx context.Context) error {
	var first rows
	for _, alg := range Algorithms() {
		row, err := s.generateRow(ctx, alg)
		if err != nil {
			return err
		}
		row.State, row.ActivatedAt = Active, &row.CreatedAt
		first = append(first, row)
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error { return addMissing(ctx, first...) })
}

// addMissing stores each row unless its algorithm has a key in that state.
func addMissing(ctx context.Context, rows ...*signingKey) error {
	tenancy.Changed(ctx)
	return tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(rows).Error
}

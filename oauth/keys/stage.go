package keys

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"slices"

	"realmgate/internal/problem"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errNotOperator = problem.Forbidden("Key.OperatorOnly", "Only the operator can choose where a realm's keys are held.")

// StageKMS publishes a key in the KMS as the next key of its algorithm. It
// signs from the next rotation, which the schedule makes a day later. The
// context's actor must be the operator.
func (s *Service) StageKMS(ctx context.Context, kmsKey string) error {
	if !byOperator(ctx) {
		return errNotOperator
	}
	row, err := s.probe(ctx, kmsKey)
	if err != nil {
		return problem.Invalid("Key.KmsRefused", "The KMS key can't be used: %v.", err).On("KmsKey")
	}
	return stage(ctx, row)
}

// StageLocal is the way back from StageKMS: it makes a generated key the next one.
func (s *Service) StageLocal(ctx context.Context, alg Algorithm) error {
	if !byOperator(ctx) {
		return errNotOperator
	}
	if err := checkAlgorithm(alg); err != nil {
		return err
	}
	row, err := s.generateRow(ctx, alg)
	if err != nil {
		return err
	}
	return stage(ctx, row)
}

// probe has the key sign once, so that a missing permission shows now and not
// when the realm depends on it.
func (s *Service) probe(ctx context.Context, kmsKey string) (*signingKey, error) {
	if s.kms == nil {
		return nil, errNoKMS
	}
	public, err := s.kms.PublicKey(ctx, kmsKey)
	if err != nil {
		return nil, err
	}
	alg, ok := algorithmOf(public)
	if !ok {
		return nil, errors.New("it must be an RSA key of 2048 to 4096 bits, or an ECC_NIST_P256 key")
	}
	row, err := newRow(ctx, alg, public)
	if err != nil {
		return nil, err
	}
	row.KMSKey = kmsKey
	digest := sha256.Sum256([]byte("realmgate key check"))
	signature, err := s.signInKMS(ctx, row, digest[:])
	if err == nil && !signedBy(public, digest[:], signature) {
		err = errors.New("its signature does not match its public key")
	}
	return row, err
}

func algorithmOf(public crypto.PublicKey) (Algorithm, bool) {
	switch key := public.(type) {
	case *rsa.PublicKey:
		return RS256, key.N.BitLen() >= rsaBits && key.N.BitLen() <= 2*rsaBits
	case *ecdsa.PublicKey:
		return ES256, key.Curve == elliptic.P256()
	}
	return "", false
}

// stage replaces the next key, which has never signed.
func stage(ctx context.Context, row *signingKey) error {
	return locked(ctx, func(ctx context.Context, all rows) error {
		if slices.ContainsFunc(all, func(known *signingKey) bool { return known.ID == row.ID }) {
			return problem.Conflict("Key.Exists", "The realm has this key already, or has retired it. Choose another.").On("KmsKey")
		}
		if err := tenancy.DB(ctx).Where("algorithm = ? AND state = ?", row.Algorithm, Next).Delete(&signingKey{}).Error; err != nil {
			return err
		}
		if err := addMissing(ctx, row); err != nil {
			return err
		}
		changes := audit.Diff(nil, &struct{ InKms bool }{row.inKMS()})
		return audit.Record(ctx, audit.Entry{Action: "key.stage", Target: row.target(), Changes: changes})
	})
}

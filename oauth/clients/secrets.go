package clients

import (
	"context"
	"crypto/subtle"
	"sync/atomic"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxOverlapSeconds = 30 * 24 * 60 * 60
	maxSecretLength   = 1024
)

// SecretInfo describes a secret without revealing it.
type SecretInfo struct {
	CreatedAt  time.Time
	ExpiresAt  *time.Time `doc:"Set on the previous secret during a rotation."`
	IsImported bool       `doc:"It was chosen elsewhere and may be weak."`
}

// storedSecret holds the SHA-256 of a generated secret, or the password hash of
// an imported one.
type storedSecret struct {
	SecretInfo
	Hash string `stored:"key"`
	// learned is the SHA-256 of an imported secret that has passed its slow hash.
	// It lives only in memory.
	learned atomic.Pointer[string]
}

func (s *storedSecret) validAt(now time.Time) bool {
	return s.ExpiresAt == nil || now.Before(*s.ExpiresAt)
}

// ImportedSecret is a secret that was chosen elsewhere, hashed for storage.
type ImportedSecret struct{ hash string }

// HashSecret prepares an imported secret. It is slow, so call it outside a transaction.
func (s *Service) HashSecret(ctx context.Context, plain string) (ImportedSecret, error) {
	if plain == "" || len(plain) > maxSecretLength {
		return ImportedSecret{}, refuse(true, "ClientSecret", "A client secret has 1 to 1,024 characters.")
	}
	hash, err := s.hasher.Hash(ctx, plain)
	return ImportedSecret{hash}, err
}

// VerifySecret reports whether plain is one of the client's valid secrets. For an
// imported secret it is slow until the first match on a Client from Lookup.
func (s *Service) VerifySecret(ctx context.Context, c *Client, plain string) (bool, error) {
	sum, now := secret.Hash(plain), tenancy.Now(ctx)
	var slow []*storedSecret
	for _, stored := range c.secrets {
		known := &stored.Hash
		if stored.IsImported {
			known = stored.learned.Load()
		}
		switch {
		case !stored.validAt(now):
		case known == nil:
			slow = append(slow, stored)
		case subtle.ConstantTimeCompare([]byte(*known), []byte(sum)) == 1:
			return true, nil
		}
	}
	for _, stored := range slow {
		matches, err := s.hasher.Verify(ctx, plain, stored.Hash)
		if matches {
			stored.learned.Store(&sum)
		}
		if matches || err != nil {
			return matches, err
		}
	}
	return false, nil
}

// RotateSecret gives a client a new secret. The current one stays valid for
// overlapSeconds, and any older one ends now.
func (s *Service) RotateSecret(ctx context.Context, clientID string, overlapSeconds int) (WithSecret, error) {
	if err := between("OverlapSeconds", overlapSeconds, 0, maxOverlapSeconds); err != nil {
		return WithSecret{}, err
	}
	return s.setSecret(ctx, clientID, ImportedSecret{}, seconds(overlapSeconds))
}

// SetSecret replaces a client's secrets with an imported one.
func (s *Service) SetSecret(ctx context.Context, clientID string, imported ImportedSecret) error {
	_, err := s.setSecret(ctx, clientID, imported, 0)
	return err
}

func (s *Service) setSecret(ctx context.Context, clientID string, imported ImportedSecret, overlap time.Duration) (WithSecret, error) {
	var plain string
	client, err := s.change(ctx, clientID, "client.rotate_secret", func(ctx context.Context, r *row, _ *Config) ([]audit.Change, error) {
		if r.Config.Authentication != AuthSecret {
			return nil, problem.Invalid("Client.NoSecret", "This client does not authenticate with a secret.")
		}
		plain = r.replaceSecret(tenancy.Now(ctx), imported, overlap)
		if overlap == 0 && r.Config.JWKS == "" && r.Config.JWKSURI == "" {
			r.Ceiling = nil // nothing is left that an earlier admin knew
		}
		r.Ceiling = r.Ceiling.Lower(callersCeiling(ctx))
		return []audit.Change{audit.SecretChanged("ClientSecret")}, nil
	})
	if err != nil {
		return WithSecret{}, err
	}
	return WithSecret{Client: client, ClientSecret: plain}, nil
}

// EndRotation makes the previous secret invalid ahead of its time.
func (s *Service) EndRotation(ctx context.Context, clientID string) error {
	_, err := s.change(ctx, clientID, "client.revoke_secret", func(_ context.Context, r *row, _ *Config) ([]audit.Change, error) {
		if len(r.Secrets) < 2 {
			return nil, nil
		}
		r.Secrets = r.Secrets[:1]
		return []audit.Change{audit.SecretChanged("PreviousSecret")}, nil
	})
	return err
}

// replaceSecret returns the secret that it generated, or "" for an imported one.
func (r *row) replaceSecret(now time.Time, imported ImportedSecret, overlap time.Duration) (plain string) {
	next := &storedSecret{SecretInfo: SecretInfo{CreatedAt: now, IsImported: imported.hash != ""}, Hash: imported.hash}
	if !next.IsImported {
		plain = secret.New()
		next.Hash = secret.Hash(plain)
	}
	secrets := []*storedSecret{next}
	if overlap > 0 && len(r.Secrets) > 0 {
		r.Secrets[0].ExpiresAt = new(now.Add(overlap))
		secrets = append(secrets, r.Secrets[0])
	}
	r.Secrets = secrets
	return plain
}

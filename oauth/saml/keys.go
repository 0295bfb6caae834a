package saml

import (
	"context"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/internal/samlkit"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// keyState is where a key stands in a rollover. The metadata lists keys in every state.
type keyState string

const (
	nextKey     keyState = "next"
	activeKey   keyState = "active"
	previousKey keyState = "previous"

	maxKeys = 4
)

var errNoKey = problem.NotFound("SamlKey.NotFound", "There is no such SAML key.")

// samlKey is a signing key as admins see it. Apps pin its certificate, so nothing replaces it on a schedule.
type samlKey struct {
	ID          string `json:"Id"`
	State       keyState
	Certificate string `doc:"In PEM."`
	Fingerprint string `doc:"The SHA-256 of the certificate."`
	CreatedAt   time.Time
	ExpiresAt   time.Time
}

type keyRow struct {
	ID        string
	EntityID  string
	State     keyState
	SealedKey []byte
	CreatedAt time.Time

	private     *rsa.PrivateKey
	certificate *x509.Certificate
}

func (keyRow) TableName() string { return "saml_keys" }

func (k *keyRow) purpose() string { return "saml-key:" + k.ID }

func (k *keyRow) shown() samlKey {
	return samlKey{
		ID: k.ID, State: k.State, Certificate: encodeCertificate(k.certificate), CreatedAt: k.CreatedAt.UTC(), ExpiresAt: k.certificate.NotAfter,
		Fingerprint: strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(k.certificate.Raw)), " ", ":"),
	}
}

func (k *keyRow) record(ctx context.Context, action string) error {
	tenancy.Changed(ctx)
	target := audit.Target{Type: "saml_key", ID: k.ID, Name: k.shown().Fingerprint}
	return audit.Record(ctx, audit.Entry{Action: action, Target: target})
}

// ring is a realm's keys, the active one first. It is empty until SAML is first used.
type ring []*keyRow

func loadRing(ctx context.Context) (keys ring, err error) {
	realmKey, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	if err := tenancy.DB(ctx).Order("state, created_at, id").Find(&keys).Error; err != nil {
		return nil, err
	}
	for _, k := range keys {
		opened, err := realmKey.Open(k.purpose(), k.SealedKey)
		if err == nil {
			k.private, k.certificate, err = samlkit.ParseKey(string(opened))
		}
		if err != nil {
			return nil, fmt.Errorf("open the SAML key %s: %w", k.ID, err)
		}
	}
	return keys, nil
}

// keys makes the first key when it is needed, which spares a realm without SAML that work.
func (s *Service) keys(ctx context.Context) (ring, error) {
	keys, err := s.ring.Get(ctx)
	if err != nil || len(keys) > 0 {
		return keys, err
	}
	if tenancy.InTx(ctx) { // waiting for another request, which needs the lock that we may hold, would never end
		err = seed(ctx)
	} else {
		_, err, _ = s.seeding.Do(tenancy.Current(ctx).ID, func() (any, error) { return nil, seed(context.WithoutCancel(ctx)) })
	}
	if err != nil {
		return nil, err
	}
	return loadRing(ctx)
}

func seed(ctx context.Context) error {
	k, err := generateKey(ctx, activeKey, tenancy.PrimaryOrigin(ctx)+pathMetadata)
	if err != nil {
		return err
	}
	return withKeys(ctx, func(ctx context.Context, keys ring) error {
		if tenancy.Changed(ctx); len(keys) > 0 {
			return nil
		}
		return tenancy.DB(ctx).Create(k).Error
	})
}

func generateKey(ctx context.Context, state keyState, entityID string) (*keyRow, error) {
	realmKey, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	k := &keyRow{ID: uuid.NewString(), EntityID: entityID, State: state, CreatedAt: tenancy.Now(ctx)}
	encoded, err := samlkit.NewKey(tenancy.Current(ctx).Slug, k.CreatedAt)
	if err != nil {
		return nil, err
	}
	k.SealedKey = realmKey.Seal(k.purpose(), []byte(encoded))
	k.private, k.certificate, err = samlkit.ParseKey(encoded)
	return k, err
}

func withKeys(ctx context.Context, fn func(context.Context, ring) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		keys, err := loadRing(ctx)
		if err != nil {
			return err
		}
		return fn(ctx, keys)
	})
}

func (s *Service) listKeys(ctx context.Context) ([]samlKey, error) {
	keys, err := s.keys(ctx)
	shown := make([]samlKey, len(keys))
	for i, k := range keys {
		shown[i] = k.shown()
	}
	return shown, err
}

// addKey publishes a key that signs nothing yet, so that apps can learn it first.
func (s *Service) addKey(ctx context.Context) (samlKey, error) {
	keys, err := s.keys(ctx)
	if err != nil {
		return samlKey{}, err
	}
	if err := keys.checkRoom(); err != nil {
		return samlKey{}, err
	}
	k, err := generateKey(ctx, nextKey, keys[0].EntityID)
	if err != nil {
		return samlKey{}, err
	}
	return k.shown(), withKeys(ctx, func(ctx context.Context, keys ring) error {
		if err := keys.checkRoom(); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Create(k).Error; err != nil {
			return err
		}
		return k.record(ctx, "saml_key.create")
	})
}

func (keys ring) checkRoom() error {
	if len(keys) >= maxKeys {
		return problem.Conflict("SamlKey.TooMany", "A realm can have %d SAML keys. Delete one that no longer signs.", maxKeys)
	}
	return nil
}

// activateKey signs with a key from now on. Activating the previous one undoes a rollover.
func activateKey(ctx context.Context, id string) error {
	return withKey(ctx, id, func(ctx context.Context, k *keyRow) error {
		err := tenancy.DB(ctx).Exec("UPDATE saml_keys SET state = CASE WHEN id = ? THEN ? ELSE ? END WHERE id = ? OR state = ?",
			k.ID, activeKey, previousKey, k.ID, activeKey).Error
		if err != nil {
			return err
		}
		return k.record(ctx, "saml_key.activate")
	})
}

func deleteKey(ctx context.Context, id string) error {
	return withKey(ctx, id, func(ctx context.Context, k *keyRow) error {
		if k.State == activeKey {
			return problem.Conflict("SamlKey.Active", "This key signs. Add another and activate that first.")
		}
		if err := tenancy.DB(ctx).Delete(k).Error; err != nil {
			return err
		}
		return k.record(ctx, "saml_key.delete")
	})
}

func withKey(ctx context.Context, id string, fn func(context.Context, *keyRow) error) error {
	return withKeys(ctx, func(ctx context.Context, keys ring) error {
		at := slices.IndexFunc(keys, func(k *keyRow) bool { return k.ID == id })
		if at < 0 {
			return errNoKey
		}
		if err := rbac.RequireRecentSignIn(ctx); err != nil {
			return err
		}
		return fn(ctx, keys[at])
	})
}

package mfa

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

const (
	ceremonySeal     = "mfa-ceremony"
	ceremonyLifetime = 30 * time.Minute
)

var errCeremony = problem.Invalid("Mfa.CeremonyExpired", "This form has expired or was already used. Try again.")

type purpose string

const (
	addTOTP    purpose = "add-totp"
	addPasskey purpose = "add-passkey"
	usePasskey purpose = "use-passkey"
)

type ceremony struct {
	ID      string
	Purpose purpose
	// UserID is empty for a sign-in by passkey alone.
	UserID    string
	ExpiresAt time.Time
	Seed      []byte                `json:",omitempty"`
	Session   *webauthn.SessionData `json:",omitempty"`
}

func (c ceremony) seal(ctx context.Context) (string, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return "", err
	}
	c.ID, c.ExpiresAt = uuid.NewString(), tenancy.Now(ctx).Add(ceremonyLifetime)
	plain, err := json.Marshal(c)
	return base64.RawURLEncoding.EncodeToString(key.Seal(ceremonySeal, plain)), err
}

func openCeremony(ctx context.Context, token, userID string, purposes ...purpose) (c ceremony, err error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return c, err
	}
	sealed, _ := base64.RawURLEncoding.DecodeString(token)
	plain, err := key.Open(ceremonySeal, sealed)
	if err != nil || json.Unmarshal(plain, &c) != nil ||
		c.UserID != userID || !slices.Contains(purposes, c.Purpose) || !tenancy.Now(ctx).Before(c.ExpiresAt) {
		return ceremony{}, errCeremony
	}
	return c, nil
}

// openUnspent reports whether a ceremony can still be finished.
func openUnspent(ctx context.Context, token, userID string, p purpose) (c ceremony, usable bool, err error) {
	if c, err = openCeremony(ctx, token, userID, p); errors.Is(err, errCeremony) {
		return c, false, nil
	} else if err != nil {
		return c, false, err
	}
	var spent int64
	err = tenancy.DB(ctx).Table("spent_ceremonies").Where("id = ?", c.ID).Count(&spent).Error
	return c, spent == 0, err
}

func (c ceremony) spend(ctx context.Context) error {
	return once(tenancy.DB(ctx).Exec("INSERT INTO spent_ceremonies (id, expires_at) VALUES (?, ?) ON CONFLICT DO NOTHING", c.ID, c.ExpiresAt), errCeremony)
}

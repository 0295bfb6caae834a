package mfa

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"strings"
	"time"
	"unicode"

	"github.com/google/uuid"
	"gorm.io/gorm/clause"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	codesAction = "security.recovery_codes_create"
	// recoveryMethod is the amr value of a code.
	recoveryMethod = "recovery"
	codesPerSet    = 10
	codeLength     = 12
	// codeAlphabet has 32 characters, so a random byte picks one without bias.
	codeAlphabet = "ABCDEFGHJKLMNPQRSTUVWXYZ23456789"
)

type codeSet struct {
	UserID string `gorm:"primaryKey"`
	SetID  string
	// Hashes are Argon2id, each under its code's selector.
	Hashes    map[string]string `gorm:"serializer:json"`
	Ceiling   rbac.Ceiling
	CreatedAt time.Time
}

func (codeSet) TableName() string { return "recovery_codes" }

// selector is one keyed byte of a code. It picks the hash to compare with, so that
// an attempt costs one hash and not ten, and takes as long without any codes.
func selector(ctx context.Context, code string) (string, error) {
	key, err := tenancy.Key(ctx)
	return hex.EncodeToString(key.MAC("recovery-code", []byte(code))[:1]), err
}

// newCodes replaces a user's recovery codes, and returns them for the only time.
func (s *Service) newCodes(ctx context.Context, user *users.User) ([]string, error) {
	set := codeSet{
		UserID: user.ID, SetID: uuid.NewString(), Hashes: map[string]string{}, Ceiling: rbac.From(ctx).Ceiling, CreatedAt: tenancy.Now(ctx),
	}
	var codes []string
	for len(codes) < codesPerSet {
		code := randomCode()
		under, err := selector(ctx, compact(code))
		if err != nil {
			return nil, err
		}
		if set.Hashes[under] != "" {
			continue
		}
		if set.Hashes[under], err = s.Hasher.Hash(ctx, compact(code)); err != nil {
			return nil, err
		}
		codes = append(codes, code)
	}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := holdSignIn(ctx, user); err != nil {
			return err
		}
		replace := clause.OnConflict{
			Columns: []clause.Column{{Name: "user_id"}}, DoUpdates: clause.AssignmentColumns([]string{"set_id", "hashes", "ceiling", "created_at"}),
		}
		if err := tenancy.DB(ctx).Clauses(replace).Create(&set).Error; err != nil {
			return err
		}
		if err := s.Outbox.Notify(ctx, user.Email, "You have new recovery codes", "New recovery codes were made for your account "+user.UserName+". Any earlier ones are void."); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: codesAction, Target: user.Target(), Changes: []audit.Change{audit.SecretChanged("RecoveryCodes")}})
	})
	if err != nil {
		return nil, err
	}
	return codes, nil
}

// holdSignIn refuses a caller whose password or session has ended since the request
// began, and keeps both until the transaction ends. It locks in the order of a reset.
func holdSignIn(ctx context.Context, user *users.User) error {
	var held []string
	err := tenancy.DB(ctx).Table("users").Where("id = ? AND password_hash = ?", user.ID, user.PasswordHash).
		Clauses(clause.Locking{Strength: "SHARE"}).Pluck("id", &held).Error
	if err != nil || len(held) == 0 {
		return cmp.Or[error](err, rbac.ErrAnonymous)
	}
	return admission.HoldSession(ctx, rbac.From(ctx).CredentialID)
}

// CheckRecoveryCode is Check for a recovery code. It does the same work for the
// zero User. Spending the code voids the whole set, which is also why one set
// can't both recover the password and stand in for the factor.
func (s *Service) CheckRecoveryCode(ctx context.Context, user *users.User, typed string) (Passed, error) {
	set, err := codesOf(ctx, user.ID)
	if err != nil {
		return Passed{}, err
	}
	if set == nil {
		set = &codeSet{}
	}
	under, err := selector(ctx, compact(typed))
	if err != nil {
		return Passed{}, err
	}
	switch right, err := s.Hasher.Verify(ctx, compact(typed), set.Hashes[under]); {
	case err != nil:
		return Passed{}, err
	case !right:
		return Passed{}, ErrWrongCode
	}
	return Passed{Kind: RecoveryCode, Method: recoveryMethod, Ceiling: set.Ceiling, Spend: func(ctx context.Context) error {
		if err := once(tenancy.DB(ctx).Where("user_id = ? AND set_id = ?", user.ID, set.SetID).Delete(&codeSet{}), ErrWrongCode); err != nil {
			return err
		}
		if err := s.Outbox.Notify(ctx, user.Email, "A recovery code was used", "A recovery code was used to get into your account "+user.UserName+". The others are void."); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "security.recovery_code_use", Target: user.Target()})
	}}, nil
}

func codesOf(ctx context.Context, userID string) (*codeSet, error) {
	var found []*codeSet
	if err := tenancy.DB(ctx).Where("user_id = ?", userID).Find(&found).Error; err != nil || len(found) == 0 {
		return nil, err
	}
	return found[0], nil
}

func randomCode() string {
	var code [codeLength]byte
	rand.Read(code[:])
	for i, b := range code {
		code[i] = codeAlphabet[int(b)%len(codeAlphabet)]
	}
	return string(code[:4]) + "-" + string(code[4:8]) + "-" + string(code[8:])
}

// compact drops what typing or pasting may change in a code: case, width, spaces and dashes.
func compact(typed string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Dash, unicode.Cf) {
			return -1
		}
		return r
	}, text.Fold(typed))
}

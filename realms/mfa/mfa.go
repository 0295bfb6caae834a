// Package mfa keeps a person's second factors and recovery codes, and checks them.
//
// Adding a factor or using a passkey takes two requests. What the second must know
// of the first travels through the client as a sealed ceremony, so that showing a
// form writes nothing. A ceremony is recorded when it succeeds, and works only once.
package mfa

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/storedjson"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/login/policy"
	"realmgate/realms/outbox"
	"realmgate/realms/sessions"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	addAction     = "security.factor_add"
	maxFactors    = 20
	maxNameLength = 60
)

// Kind is a way to pass the second step.
type Kind string

// The kinds. A recovery code only stands in for one of the others.
const (
	TOTP         Kind = "totp"
	Passkey      Kind = "passkey"
	RecoveryCode Kind = "recovery-code"
)

// The answers to something that is not right, or was used before.
var (
	ErrWrongCode    = problem.Unauthorized("Mfa.InvalidCode", "The code is not right, or was already used.")
	ErrWrongPasskey = problem.Unauthorized("Mfa.InvalidPasskey", "The passkey was not accepted. Try again, or use another way.")
)

// Factor is a second factor as it is shown.
type Factor struct {
	ID         string `json:"Id"`
	Kind       Kind   `enum:"totp,passkey"`
	Name       string
	Domain     string `doc:"The only host on which a passkey works."`
	CreatedAt  time.Time
	LastUsedAt *time.Time
}

type factorRow struct {
	storedjson.Origin `gorm:"-"`

	Factor
	UserID  string
	Counter int64
	Ceiling rbac.Ceiling

	SealedSeed    []byte
	Algorithm     string
	Digits        int
	PeriodSeconds int

	CredentialKey *string
	Credential    *webauthn.Credential `gorm:"serializer:stored"`
}

func (factorRow) TableName() string { return "factors" }

// method is the factor's amr value, from RFC 8176.
func (f *factorRow) method() string {
	switch {
	case f.Kind == TOTP:
		return "otp"
	case f.Credential.Flags.BackupEligible:
		return "swk"
	}
	return "hwk"
}

func (f *factorRow) summary() *struct{ Kind, Name string } {
	return &struct{ Kind, Name string }{string(f.Kind), f.Name}
}

// Config is what a Service needs.
type Config struct {
	Users    *users.Service
	RBAC     *rbac.Service
	Sessions *sessions.Service
	Settings *settings.Service
	Policy   *policy.Service
	Limits   *limits.Service
	Hasher   *password.Hasher
	Outbox   *outbox.Service
}

// Service manages the factors of the current realm's users.
type Service struct{ Config }

// NewService returns a Service.
func NewService(config Config) *Service { return &Service{config} }

// Kinds returns the ways in which a user can pass the second step. It is empty
// for a user without a factor, whether or not they have recovery codes.
func (s *Service) Kinds(ctx context.Context, userID string) ([]Kind, error) {
	kinds := []Kind{}
	if err := factorsOf(ctx, userID).Distinct().Order("kind DESC").Pluck("kind", &kinds).Error; err != nil || len(kinds) == 0 {
		return kinds, err
	}
	set, err := codesOf(ctx, userID)
	if set != nil {
		kinds = append(kinds, RecoveryCode)
	}
	return kinds, err
}

// Answer is one of: a Code, a RecoveryCode, or a Ceremony with its Credential.
type Answer struct {
	Code         string          `doc:"From an authenticator app."`
	RecoveryCode string          `doc:"Using it voids the other recovery codes."`
	Ceremony     string          `doc:"From the passkey challenge."`
	Credential   json.RawMessage `doc:"The browser's PublicKeyCredential, as JSON."`
}

// Passed is an answer that is right, and that counts once Spend has succeeded.
type Passed struct {
	Kind Kind
	// Method is the amr value.
	Method string
	// Ceiling is that of the sign-in in which the passkey or the recovery code was made.
	Ceiling rbac.Ceiling
	// Spend belongs in the transaction of what the answer allows. Of several
	// requests with the same answer, it succeeds for one.
	Spend func(ctx context.Context) error
}

// Check looks at an answer and changes nothing. It is slow, and limits nothing:
// call it outside a transaction, and count its failures.
func (s *Service) Check(ctx context.Context, user *users.User, a Answer) (Passed, error) {
	switch {
	case a.Ceremony != "":
		return s.checkPasskey(ctx, user, a)
	case a.RecoveryCode != "":
		return s.CheckRecoveryCode(ctx, user, a.RecoveryCode)
	}
	return checkTOTP(ctx, user, a.Code)
}

// Enrolment finishes adding a factor: an app by its Code, or a passkey by its Credential.
type Enrolment struct {
	Ceremony   string `required:"true" doc:"From the setup or the challenge."`
	Name       string
	Code       string
	Credential json.RawMessage `doc:"The browser's PublicKeyCredential, as JSON."`
}

// Enrol adds a factor that the user has shown to work, and returns it with its amr
// value. The caller has checked the right to do this.
func (s *Service) Enrol(ctx context.Context, user *users.User, e Enrolment) (Factor, string, error) {
	return s.EnrolUnder(ctx, user, e, admission.CeilingOf(ctx, user.ID))
}

// EnrolUnder is Enrol during a sign-in that has no session yet, and that has this ceiling.
func (s *Service) EnrolUnder(ctx context.Context, user *users.User, e Enrolment, ceiling rbac.Ceiling) (Factor, string, error) {
	if err := text.Line("Name", "Name", &e.Name, maxNameLength); err != nil {
		return Factor{}, "", err
	}
	c, err := openCeremony(ctx, e.Ceremony, user.ID, addTOTP, addPasskey)
	if err != nil {
		return Factor{}, "", err
	}
	var row *factorRow
	if c.Purpose == addTOTP {
		row, err = confirmTOTP(ctx, c, e.Code)
	} else {
		row, err = s.confirmPasskey(ctx, user, c, e.Credential)
	}
	if err != nil {
		return Factor{}, "", err
	}
	row.Name, row.Ceiling = cmp.Or(e.Name, row.Name), ceiling
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := c.spend(ctx); err != nil {
			return err
		}
		if err := insert(ctx, user, row); err != nil {
			return err
		}
		return s.announce(ctx, user, row, "added", "to")
	})
	return row.Factor, row.method(), err
}

// announce leaves the factor's name out of the mail, since an intruder may have chosen it.
func (s *Service) announce(ctx context.Context, user *users.User, row *factorRow, done, preposition string) error {
	what := "A passkey"
	if row.Kind == TOTP {
		what = "An authenticator app"
	}
	return s.Outbox.Notify(ctx, user.Email, "A second factor was "+done, fmt.Sprintf("%s was %s %s your account %s.", what, done, preposition, user.UserName))
}

func insert(ctx context.Context, user *users.User, row *factorRow) error {
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	var held, same int64
	if err := factorsOf(ctx, user.ID).Count(&held).Error; err != nil {
		return err
	}
	if held >= maxFactors {
		return problem.Conflict("Mfa.TooManyFactors", "An account can have %d second factors. Remove one first.", maxFactors)
	}
	if row.CredentialKey != nil {
		if err := tenancy.DB(ctx).Model(&factorRow{}).Where("credential_key = ?", *row.CredentialKey).Count(&same).Error; err != nil {
			return err
		}
	}
	if same > 0 {
		return problem.Conflict("Mfa.PasskeyKnown", "This passkey was already added.")
	}
	row.ID, row.UserID, row.CreatedAt = uuid.NewString(), user.ID, tenancy.Now(ctx)
	if err := tenancy.DB(ctx).Create(row).Error; err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: addAction, Target: user.Target(), Changes: audit.Diff(nil, row.summary())})
}

func factorsOf(ctx context.Context, userID string) *gorm.DB {
	return tenancy.DB(ctx).Model(&factorRow{}).Where("user_id = ?", userID)
}

func load(ctx context.Context, userID string, kinds ...Kind) ([]*factorRow, error) {
	var rows []*factorRow
	err := factorsOf(ctx, userID).Order("created_at, id").Find(&rows).Error
	return slices.DeleteFunc(rows, func(row *factorRow) bool { return !slices.Contains(kinds, row.Kind) }), err
}

// once returns refusal unless a conditional write changed exactly one row.
func once(write *gorm.DB, refusal error) error {
	if write.Error == nil && write.RowsAffected != 1 {
		return refusal
	}
	return write.Error
}

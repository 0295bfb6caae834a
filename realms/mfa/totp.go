package mfa

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base32"
	"net/url"
	"strings"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/hotp"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	seedSeal  = "totp-seed"
	seedBytes = 20
	// drift is how many time steps an authenticator's clock may be off.
	drift = 1
)

var algorithms = map[string]otp.Algorithm{"SHA1": otp.AlgorithmSHA1, "SHA256": otp.AlgorithmSHA256, "SHA512": otp.AlgorithmSHA512}

// TOTPSetup is what an authenticator app needs. Nothing is stored until a code
// from the app comes back with the Ceremony.
type TOTPSetup struct {
	Ceremony string
	Secret   string `doc:"Base32, for typing."`
	URI      string `json:"Uri" doc:"The otpauth:// address, for a QR code."`
}

// BeginTOTP makes a seed. Given the Ceremony of an earlier setup that is still
// good, it returns that one again, so that a mistyped code needs no new scan.
func (s *Service) BeginTOTP(ctx context.Context, user *users.User, earlier string) (TOTPSetup, error) {
	setup := TOTPSetup{Ceremony: earlier}
	c, usable, err := openUnspent(ctx, earlier, user.ID, addTOTP)
	if err != nil {
		return TOTPSetup{}, err
	}
	if !usable {
		c = ceremony{Purpose: addTOTP, UserID: user.ID, Seed: make([]byte, seedBytes)}
		rand.Read(c.Seed)
		if setup.Ceremony, err = c.seal(ctx); err != nil {
			return TOTPSetup{}, err
		}
	}
	brand, err := s.Settings.Brand(ctx)
	if err != nil {
		return TOTPSetup{}, err
	}
	// Apps split the label at a colon, and some show a plus for a space.
	escape := func(name string) string {
		return strings.ReplaceAll(url.QueryEscape(text.Clip(strings.ReplaceAll(name, ":", " "), 48)), "+", "%20")
	}
	setup.Secret = inBase32(c.Seed)
	setup.URI = "otpauth://totp/" + escape(brand.Name) + ":" + escape(user.UserName) + "?secret=" + setup.Secret + "&issuer=" + escape(brand.Name)
	return setup, nil
}

// ImportTOTP gives a user a factor from another system, in the open transaction
// if there is one. The seed is raw bytes, and the algorithm SHA1, SHA256 or SHA512.
// A seed that the user already has is left alone. The caller has checked the right
// to do this.
func (s *Service) ImportTOTP(ctx context.Context, userID string, seed []byte, algorithm string, digits, periodSeconds int) error {
	if _, known := algorithms[algorithm]; !known || len(seed) < 10 || len(seed) > 256 || digits < 6 || digits > 8 || periodSeconds < 10 || periodSeconds > 300 {
		return problem.Invalid("Mfa.UnsupportedTotp", "A TOTP factor needs SHA1, SHA256 or SHA512, a seed of 10 to 256 bytes, 6 to 8 digits and a period of 10 to 300 seconds.")
	}
	row, err := newTOTP(ctx, seed)
	if err != nil {
		return err
	}
	row.Algorithm, row.Digits, row.PeriodSeconds = algorithm, digits, periodSeconds
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		user, err := s.Users.Get(ctx, userID)
		if err != nil {
			return err
		}
		held, err := load(ctx, userID, TOTP)
		if err != nil {
			return err
		}
		for _, other := range held {
			if theirs, err := other.seed(ctx); err != nil || bytes.Equal(theirs, seed) {
				return err
			}
		}
		return insert(ctx, user, row)
	})
}

// newTOTP uses the only parameters that every app understands.
func newTOTP(ctx context.Context, seed []byte) (*factorRow, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	return &factorRow{
		Factor: Factor{Kind: TOTP, Name: "Authenticator app"}, SealedSeed: key.Seal(seedSeal, seed), Algorithm: "SHA1", Digits: 6, PeriodSeconds: 30,
	}, nil
}

func confirmTOTP(ctx context.Context, c ceremony, code string) (*factorRow, error) {
	row, err := newTOTP(ctx, c.Seed)
	if err != nil {
		return nil, err
	}
	if row.Counter, err = row.stepOf(ctx, code); err == nil && row.Counter == 0 {
		err = problem.Invalid(ErrWrongCode.Code, "The code is not right. Type the one that the app shows now, and check the phone's clock.").On("Code")
	}
	return row, err
}

func checkTOTP(ctx context.Context, user *users.User, code string) (Passed, error) {
	rows, err := load(ctx, user.ID, TOTP)
	if err != nil {
		return Passed{}, err
	}
	for _, row := range rows {
		step, err := row.stepOf(ctx, code)
		if err != nil {
			return Passed{}, err
		}
		if step > row.Counter {
			return Passed{Kind: TOTP, Method: row.method(), Spend: func(ctx context.Context) error {
				return once(factorsOf(ctx, user.ID).Where("id = ? AND counter < ?", row.ID, step).
					Updates(factorRow{Counter: step, Factor: Factor{LastUsedAt: new(tenancy.Now(ctx))}}), ErrWrongCode)
			}}, nil
		}
	}
	return Passed{}, ErrWrongCode
}

// stepOf returns the latest time step around now that has this code, or 0.
func (f *factorRow) stepOf(ctx context.Context, code string) (found int64, err error) {
	seed, err := f.seed(ctx)
	if err != nil {
		return 0, err
	}
	code, now := compact(code), tenancy.Now(ctx).Unix()/int64(f.PeriodSeconds)
	for step := now - drift; step <= now+drift; step++ {
		//nolint:gosec // the step is positive
		want, err := hotp.GenerateCodeCustom(inBase32(seed), uint64(step), hotp.ValidateOpts{Digits: otp.Digits(f.Digits), Algorithm: algorithms[f.Algorithm]})
		if err != nil {
			return 0, err
		}
		if secret.Equal(want, code) {
			found = step
		}
	}
	return found, nil
}

func (f *factorRow) seed(ctx context.Context) ([]byte, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	return key.Open(seedSeal, f.SealedSeed)
}

func inBase32(seed []byte) string {
	return base32.StdEncoding.WithPadding(base32.NoPadding).EncodeToString(seed)
}

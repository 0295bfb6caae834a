package export

import (
	"cmp"
	"encoding/base32"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"realmgate/internal/password"
)

var errUnreadable = errors.New("Its data in the export is damaged.")

// Credential is a password, an OTP seed or something else to sign in with. Any
// version may hold either the two JSON strings or the older flat fields.
type Credential struct {
	Type           string
	SecretData     string
	CredentialData string

	HashedSaltedValue string
	Salt              string
	parameters

	// Value is a password in the clear, as files written by hand have it.
	Value     string
	Temporary bool
}

type parameters struct {
	Algorithm            string
	HashIterations       int
	SubType              string
	Digits, Period       int
	SecretEncoding       string
	AdditionalParameters Attributes
}

type secretData struct{ Value, Salt string }

func (c Credential) unpack() (secret secretData, params parameters, err error) {
	if c.SecretData == "" {
		return secretData{Value: cmp.Or(c.HashedSaltedValue, c.Value), Salt: c.Salt}, c.parameters, nil
	}
	if json.Unmarshal([]byte(c.SecretData), &secret) != nil || json.Unmarshal([]byte(c.CredentialData), &params) != nil {
		return secret, params, errUnreadable
	}
	return secret, params, nil
}

// PasswordHash returns a password credential in a form that password.Hasher
// verifies. Its error is a sentence that says why there is none.
func (c Credential) PasswordHash() (string, error) {
	secret, params, err := c.unpack()
	switch {
	case err != nil:
		return "", err
	case secret.Value == "":
		return "", errors.New("The export holds no hash for it.")
	case params.Algorithm == "bcrypt":
		return secret.Value, password.CheckHash(secret.Value)
	}
	digest, isPBKDF2 := map[string]password.Digest{
		"pbkdf2": password.SHA1, "pbkdf2-sha256": password.SHA256, "pbkdf2-sha512": password.SHA512,
	}[params.Algorithm]
	if !isPBKDF2 && params.Algorithm != "argon2" {
		return "", fmt.Errorf("Its algorithm, %.40q, is not supported.", params.Algorithm)
	}
	salt, saltErr := base64.RawStdEncoding.DecodeString(strings.TrimRight(secret.Salt, "="))
	key, keyErr := base64.RawStdEncoding.DecodeString(strings.TrimRight(secret.Value, "="))
	switch {
	case saltErr != nil || keyErr != nil:
		return "", errUnreadable
	case isPBKDF2:
		return password.PBKDF2{Digest: digest, Iterations: params.HashIterations, Salt: salt, Key: key}.Encode()
	}
	return params.argon2(salt, key)
}

// argon2 fills in Keycloak's defaults for the parameters that are missing.
func (p parameters) argon2(salt, key []byte) (string, error) {
	extra := p.AdditionalParameters
	if version := cmp.Or(extra.First("version"), "1.3"); version != "1.3" {
		return "", fmt.Errorf("Argon2 version %.10q is not supported.", version)
	}
	memory, memoryErr := strconv.Atoi(cmp.Or(extra.First("memory"), "7168"))
	lanes, lanesErr := strconv.Atoi(cmp.Or(extra.First("parallelism"), "1"))
	if memoryErr != nil || lanesErr != nil {
		return "", errUnreadable
	}
	return password.Argon2{
		Variant:   password.Variant("argon2" + cmp.Or(extra.First("type"), "id")),
		MemoryKiB: memory, Passes: p.HashIterations, Lanes: lanes, Salt: salt, Key: key,
	}.Encode()
}

// IsOTP reports whether the credential belongs to an authenticator app.
func (c Credential) IsOTP() bool { return c.Type == "otp" || c.Type == "totp" || c.Type == "hotp" }

// TOTP is what an authenticator app shares with the server.
type TOTP struct {
	Secret []byte
	// Algorithm is SHA1, SHA256 or SHA512.
	Algorithm             string
	Digits, PeriodSeconds int
}

// TOTP returns an OTP credential's seed, or a sentence that says why it can't be used.
func (c Credential) TOTP() (TOTP, error) {
	secret, params, err := c.unpack()
	if err != nil {
		return TOTP{}, err
	}
	if c.Type == "hotp" || params.SubType == "hotp" {
		return TOTP{}, errors.New("Counter-based codes (HOTP) are not supported.")
	}
	// The key is the text's own bytes, unless it says otherwise.
	seed := TOTP{
		Secret: []byte(secret.Value), Algorithm: strings.TrimPrefix(cmp.Or(params.Algorithm, "HmacSHA1"), "Hmac"),
		Digits: cmp.Or(params.Digits, 6), PeriodSeconds: cmp.Or(params.Period, 30),
	}
	if strings.EqualFold(params.SecretEncoding, "BASE32") {
		seed.Secret, err = base32.StdEncoding.WithPadding(base32.NoPadding).DecodeString(strings.ToUpper(strings.TrimRight(secret.Value, "=")))
	}
	if err != nil || len(seed.Secret) == 0 {
		return TOTP{}, errUnreadable
	}
	return seed, nil
}

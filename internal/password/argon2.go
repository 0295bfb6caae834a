package password

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"

	"golang.org/x/crypto/argon2"
)

const (
	maxArgon2MemoryKiB = 64 * 1024
	maxArgon2Lanes     = 8
	// maxArgon2Work bounds memory times passes.
	maxArgon2Work   = 10 * maxArgon2MemoryKiB
	maxArgon2Passes = 64
)

// Variant is a member of the Argon2 family.
type Variant string

// The variants that can be verified.
const (
	Argon2i  Variant = "argon2i"
	Argon2id Variant = "argon2id"
)

// Argon2 is a hash made by Argon2 version 1.3, as raw parameters.
type Argon2 struct {
	Variant                  Variant
	MemoryKiB, Passes, Lanes int
	Salt, Key                []byte
}

// Encode returns the string that Verify takes, or the error of CheckHash.
func (a Argon2) Encode() (string, error) {
	if err := a.check(); err != nil {
		return "", unusable(err)
	}
	return fmt.Sprintf("$%s$v=19$m=%d,t=%d,p=%d$%s", a.Variant, a.MemoryKiB, a.Passes, a.Lanes, encodeSaltAndKey(a.Salt, a.Key)), nil
}

func parseArgon2(parts []string) (a Argon2, err error) {
	if len(parts) != 5 || parts[1] != "v=19" {
		return a, errors.New("an Argon2 hash must be of version 1.3 and look like $argon2id$v=19$m=19456,t=2,p=1$salt$key")
	}
	a.Variant = Variant(parts[0])
	if err := parseParameters(parts[2], map[string]*int{"m": &a.MemoryKiB, "t": &a.Passes, "p": &a.Lanes}); err != nil {
		return a, err
	}
	a.Salt, a.Key, err = decodeSaltAndKey(parts[3], parts[4])
	return a, err
}

func (a Argon2) check() error {
	if a.Variant != Argon2i && a.Variant != Argon2id {
		return errors.New("of the Argon2 variants only argon2i and argon2id are supported")
	}
	return cmp.Or(
		within("number of lanes", a.Lanes, 1, maxArgon2Lanes),
		within("memory in KiB", a.MemoryKiB, 8*a.Lanes, maxArgon2MemoryKiB),
		within("number of passes", a.Passes, 1, min(maxArgon2Passes, maxArgon2Work/max(a.MemoryKiB, 1))),
		checkSaltAndKey(a.Salt, a.Key),
	)
}

func (a Argon2) load() load { return load{cores: a.Lanes, memoryKiB: a.MemoryKiB} }

func (a Argon2) matches(password string) (bool, error) {
	derive := argon2.IDKey
	if a.Variant == Argon2i {
		derive = argon2.Key
	}
	//nolint:gosec // check has bounded every number.
	key := derive([]byte(password), a.Salt, uint32(a.Passes), uint32(a.MemoryKiB), uint8(a.Lanes), uint32(len(a.Key)))
	return subtle.ConstantTimeCompare(key, a.Key) == 1, nil
}

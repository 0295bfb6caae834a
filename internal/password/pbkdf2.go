package password

import (
	"crypto/pbkdf2"
	"crypto/sha1" //nolint:gosec // Only verifies imported hashes, as an HMAC.
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"errors"
	"fmt"
	"hash"
	"strings"
)

// Digest is the hash function inside PBKDF2.
type Digest string

// The digests that can be verified.
const (
	SHA1   Digest = "sha1"
	SHA256 Digest = "sha256"
	SHA512 Digest = "sha512"
)

// function returns the digest and its bound on iterations times key blocks. Each
// bound admits OWASP's iteration count with a key of 64 bytes.
func (d Digest) function() (newHash func() hash.Hash, maxWork int) {
	switch d {
	case SHA1:
		return sha1.New, 6_000_000
	case SHA256:
		return sha256.New, 4_000_000
	case SHA512:
		return sha512.New, 2_000_000
	}
	return nil, 0
}

// PBKDF2 is a hash made by PBKDF2, as raw parameters. The length of the derived
// key is that of Key.
type PBKDF2 struct {
	Digest     Digest
	Iterations int
	Salt, Key  []byte
}

// Encode returns the string that Verify takes, or the error of CheckHash.
func (p PBKDF2) Encode() (string, error) {
	if err := p.check(); err != nil {
		return "", unusable(err)
	}
	return fmt.Sprintf("$pbkdf2-%s$i=%d,l=%d$%s", p.Digest, p.Iterations, len(p.Key), encodeSaltAndKey(p.Salt, p.Key)), nil
}

func parsePBKDF2(parts []string) (p PBKDF2, err error) {
	if len(parts) != 4 {
		return p, errors.New("a PBKDF2 hash must look like $pbkdf2-sha256$i=600000$salt$key")
	}
	p.Digest = Digest(strings.TrimPrefix(parts[0], "pbkdf2-"))
	if parts[0] == "pbkdf2" {
		p.Digest = SHA1
	}
	if p.Salt, p.Key, err = decodeSaltAndKey(parts[2], parts[3]); err != nil {
		return p, err
	}
	parameters, length := parts[1], len(p.Key)
	if !strings.Contains(parameters, "=") {
		parameters = "i=" + parameters
	}
	if err := parseParameters(parameters, map[string]*int{"i": &p.Iterations, "l": &length}); err != nil {
		return p, err
	}
	if length != len(p.Key) {
		return p, fmt.Errorf("its key has %d bytes, not the %d that it declares", len(p.Key), length)
	}
	return p, nil
}

func (p PBKDF2) check() error {
	newHash, maxWork := p.Digest.function()
	if newHash == nil {
		return errors.New("PBKDF2 is supported with sha1, sha256 and sha512 only")
	}
	if err := checkSaltAndKey(p.Salt, p.Key); err != nil {
		return err
	}
	blockSize := newHash().Size()
	blocks := (len(p.Key) + blockSize - 1) / blockSize
	return within("number of iterations", p.Iterations, 1, maxWork/blocks)
}

func (PBKDF2) load() load { return load{cores: 1} }

func (p PBKDF2) matches(password string) (bool, error) {
	newHash, _ := p.Digest.function()
	key, err := pbkdf2.Key(newHash, password, p.Salt, p.Iterations, len(p.Key))
	return subtle.ConstantTimeCompare(key, p.Key) == 1, err
}

// Package libcrypto makes RSA signatures with the system's OpenSSL 3, which is about
// twice as fast as Go and gives the same bytes. It loads the library without cgo, and
// only in a Linux build with the tag libcrypto, since that makes the binary dynamic.
package libcrypto

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/big"
	"sync"
)

// Mode is the value of the setting SIGNER.
type Mode string

// Auto, like the zero Mode, takes the library if it loads and passes its check.
const (
	Auto    Mode = "auto"
	Go      Mode = "go"
	Library Mode = "libcrypto"
)

// Signer is what makes a process's RS256 signatures.
type Signer struct {
	// Name is "go", or "libcrypto" with the library's version.
	Name string
	// Reason says why Auto fell back to Go.
	Reason error

	library *library
}

// Choose returns the signer for a mode. It fails only if the library is demanded.
func Choose(mode Mode) (Signer, error) {
	if mode == Go {
		return Signer{Name: string(Go)}, nil
	}
	lib, err := checked()
	switch {
	case err == nil:
		return Signer{Name: fmt.Sprintf("%s (%s)", Library, lib.version), library: lib}, nil
	case mode == Library:
		return Signer{}, fmt.Errorf("REALMGATE_SIGNER is libcrypto, but %w", err)
	}
	return Signer{Name: string(Go), Reason: err}, nil
}

// Adopt returns a signer of SHA-256 digests with PKCS #1 v1.5 for the key. The library's
// copy of the key is wiped and freed once the result can no longer be reached.
func (s Signer) Adopt(key *rsa.PrivateKey) (crypto.Signer, error) {
	if s.library == nil {
		return key, nil
	}
	return s.library.adopt(key)
}

var checked = sync.OnceValues(func() (*library, error) {
	lib, err := load()
	if err != nil {
		return nil, err
	}
	if err := agreesWithGo(lib.adopt); err != nil {
		return nil, fmt.Errorf("%s failed its check: %w", lib.version, err)
	}
	return lib, nil
})

func agreesWithGo(adopt func(*rsa.PrivateKey) (crypto.Signer, error)) error {
	key, digest := sampleKey(), sha256.Sum256(nil)
	expected, err := key.Sign(nil, digest[:], crypto.SHA256)
	if err != nil {
		return err
	}
	adopted, err := adopt(key)
	if err != nil {
		return err
	}
	got, err := adopted.Sign(nil, digest[:], crypto.SHA256)
	if err == nil && !bytes.Equal(got, expected) {
		err = errors.New("its signature differs from Go's")
	}
	return err
}

// sampleKey is no secret, and spares the start the search for primes. Its own are the
// first after 13 and 15 times 2^1020.
func sampleKey() *rsa.PrivateKey {
	const exponent = 65537
	near := func(top, offset int64) *big.Int {
		n := new(big.Int).Lsh(big.NewInt(top), 1020)
		return n.Add(n, big.NewInt(offset))
	}
	p, q := near(13, 1125), near(15, 1627)
	totient := new(big.Int).Mul(near(13, 1124), near(15, 1626))
	key := &rsa.PrivateKey{
		PublicKey: rsa.PublicKey{N: new(big.Int).Mul(p, q), E: exponent},
		D:         new(big.Int).ModInverse(big.NewInt(exponent), totient), Primes: []*big.Int{p, q},
	}
	key.Precompute()
	return key
}

// Package seal encrypts and authenticates small values under a 256-bit key.
// Every use names a purpose, and each purpose has its own derived key, so a
// value made for one column or protocol is useless in another.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
)

// KeySize is the length of a Key in bytes.
const KeySize = 32

// ErrCorrupt means that a value was sealed under another key or purpose, or
// was changed afterwards.
var ErrCorrupt = errors.New("seal: wrong key or damaged value")

// Key is a master key or a realm key.
type Key [KeySize]byte

// NewKey returns a random key.
func NewKey() Key {
	var k Key
	rand.Read(k[:])
	return k
}

// Seal encrypts with AES-256-GCM under a random nonce.
func (k Key) Seal(purpose string, plaintext []byte) []byte {
	return k.aead(purpose).Seal(nil, nil, plaintext, nil) //nolint:gosec // the AEAD draws the nonce itself
}

// Open reverses Seal.
func (k Key) Open(purpose string, sealed []byte) ([]byte, error) {
	plaintext, err := k.aead(purpose).Open(nil, nil, sealed, nil)
	if err != nil {
		return nil, fmt.Errorf("%w (%s)", ErrCorrupt, purpose)
	}
	return plaintext, nil
}

// Reseal moves a value from under an old key to this one. What the old key can't
// open is returned as it is, no more readable than before.
func (k Key) Reseal(old Key, purpose string, sealed []byte) []byte {
	plaintext, err := old.Open(purpose, sealed)
	if err != nil {
		return sealed
	}
	return k.Seal(purpose, plaintext)
}

// Wrap seals another key.
func (k Key) Wrap(purpose string, inner Key) []byte { return k.Seal(purpose, inner[:]) }

// Unwrap reverses Wrap.
func (k Key) Unwrap(purpose string, wrapped []byte) (Key, error) {
	raw, err := k.Open(purpose, wrapped)
	if err != nil {
		return Key{}, err
	}
	if len(raw) != KeySize {
		return Key{}, ErrCorrupt
	}
	return Key(raw), nil
}

// MAC returns the HMAC-SHA256 of a message. Compare it with hmac.Equal.
func (k Key) MAC(purpose string, message []byte) []byte {
	mac := hmac.New(sha256.New, k.derive("mac:"+purpose))
	mac.Write(message)
	return mac.Sum(nil)
}

// String keeps the key out of formatted output.
func (Key) String() string { return "[key]" }

// LogValue keeps the key out of logs.
func (k Key) LogValue() slog.Value { return slog.StringValue(k.String()) }

func (k Key) derive(label string) []byte {
	return must(hkdf.Expand(sha256.New, k[:], label, KeySize))
}

func (k Key) aead(purpose string) cipher.AEAD {
	return must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(k.derive("seal:" + purpose)))))
}

// must is for constructors that fail only on sizes, which are constants here.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

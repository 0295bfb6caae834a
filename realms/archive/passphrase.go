package archive

import (
	"crypto/rand"
	"sync"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"realmgate/internal/seal"
)

const (
	// The format's version fixes the cost, so that a file can't dictate it.
	passphrasePasses, passphraseKiB, passphraseLanes = 3, 64 << 10, 4

	maxDerivedKeys = 64
)

// deriver turns passphrases into keys, one at a time and each once. All archives
// that it locks share a salt, so a thousand of them cost one derivation.
type deriver struct {
	mu   sync.Mutex
	salt []byte
	keys map[[2]string]seal.Key // by passphrase and salt
}

func (d *deriver) ownSalt() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.salt == nil {
		d.salt = []byte(rand.Text())
	}
	return d.salt
}

func (d *deriver) derive(passphrase string, salt []byte) seal.Key {
	d.mu.Lock()
	defer d.mu.Unlock()
	id := [2]string{passphrase, string(salt)}
	key, known := d.keys[id]
	if !known {
		if d.keys == nil || len(d.keys) >= maxDerivedKeys {
			d.keys = map[[2]string]seal.Key{}
		}
		key = seal.Key(argon2.IDKey(norm.NFC.Bytes([]byte(passphrase)), salt, passphrasePasses, passphraseKiB, passphraseLanes, seal.KeySize))
		d.keys[id] = key
	}
	return key
}

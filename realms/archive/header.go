package archive

import (
	"crypto/rand"
	"iter"
	"time"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
)

const (
	keyPurpose    = "archive-key"
	minPassphrase = 12
	// The format's version fixes the cost, so that a file can't dictate it.
	passphrasePasses, passphraseKiB, passphraseLanes = 3, 64 << 10, 4
)

// header is the first frame, and the only one that is readable without a key.
type header struct {
	Slug    string
	TakenAt time.Time
	// The archive's own key, wrapped by the master key and maybe by a passphrase.
	ByMaster     []byte
	ByPassphrase []byte `json:",omitempty"`
	Salt         []byte `json:",omitempty"`
}

func checkPassphrase(passphrase string) error {
	if passphrase != "" && utf8.RuneCountInString(passphrase) < minPassphrase {
		return problem.Invalid("Archive.PassphraseShort", "The passphrase guards every secret of the realm. Use at least %d characters.", minPassphrase)
	}
	return nil
}

func (h *header) lock(key, master seal.Key, passphrase string) {
	h.ByMaster = master.Wrap(keyPurpose, key)
	if passphrase != "" {
		h.Salt = []byte(rand.Text())
		h.ByPassphrase = h.derive(passphrase).Wrap(keyPurpose, key)
	}
}

// unlock insists that a passphrase, if given, is the right one even where the
// master key would do, so that a drill proves that it works.
func (h *header) unlock(masters iter.Seq[seal.Key], passphrase string) (seal.Key, error) {
	if passphrase != "" && h.ByPassphrase != nil {
		key, err := h.derive(passphrase).Unwrap(keyPurpose, h.ByPassphrase)
		if err != nil {
			return key, problem.Invalid("Archive.PassphraseWrong", "The passphrase is not the one that this archive was made with.")
		}
		return key, nil
	}
	for master := range masters {
		if key, err := master.Unwrap(keyPurpose, h.ByMaster); err == nil {
			return key, nil
		}
	}
	if h.ByPassphrase != nil {
		return seal.Key{}, problem.Invalid("Archive.PassphraseNeeded", "The archive was made under another master key. Give its passphrase.")
	}
	return seal.Key{}, problem.Invalid("Archive.KeyUnknown", "The archive was made under another master key and without a passphrase. "+
		"Set that key as REALMGATE_PREVIOUS_MASTER_KEY, or back up again with a passphrase.")
}

func (h *header) derive(passphrase string) seal.Key {
	return seal.Key(argon2.IDKey(norm.NFC.Bytes([]byte(passphrase)), h.Salt, passphrasePasses, passphraseKiB, passphraseLanes, seal.KeySize))
}

package archive

import (
	"iter"
	"time"
	"unicode/utf8"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
)

const (
	keyPurpose    = "archive-key"
	minPassphrase = 12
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

// CheckPassphrase refuses a passphrase that is too weak to lock an archive with. "" is none.
func CheckPassphrase(passphrase string) error {
	if passphrase != "" && utf8.RuneCountInString(passphrase) < minPassphrase {
		return problem.Invalid("Archive.PassphraseShort", "The passphrase guards every secret of the realm. Use at least %d characters.", minPassphrase)
	}
	return nil
}

func (h *header) lock(key, master seal.Key, passphrase string, d *deriver) {
	h.ByMaster = master.Wrap(keyPurpose, key)
	if passphrase != "" {
		h.Salt = d.ownSalt()
		h.ByPassphrase = d.derive(passphrase, h.Salt).Wrap(keyPurpose, key)
	}
}

// unlock insists that a passphrase, if given, is the right one even where the
// master key would do, so that a drill proves that it works.
func (h *header) unlock(masters iter.Seq[seal.Key], passphrase string, d *deriver) (seal.Key, error) {
	if passphrase != "" && h.ByPassphrase != nil {
		key, err := d.derive(passphrase, h.Salt).Unwrap(keyPurpose, h.ByPassphrase)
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

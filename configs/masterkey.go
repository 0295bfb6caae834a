package configs

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"realmgate/internal/durable"
	"realmgate/internal/seal"
)

// nextSuffix marks the successor of the generated key while a rotation runs.
const nextSuffix = ".next"

// EnsureMasterKey fills in the development master key when none was set. The
// key is generated once and kept in the data folder.
func (s *Settings) EnsureMasterKey() (err error) {
	if s.MasterKey == nil {
		s.MasterKeyPath = filepath.Join(s.DataDir, "master.key")
		s.MasterKey, err = keptKey(s.MasterKeyPath)
	}
	return err
}

// MasterKeys yields every master key that this process may use. The generated
// key is read again, so that a running server follows its rotation.
func (s *Settings) MasterKeys() iter.Seq[seal.Key] {
	return func(yield func(seal.Key) bool) {
		if !yield(*s.MasterKey) || (s.PreviousMasterKey != nil && !yield(*s.PreviousMasterKey)) || s.MasterKeyPath == "" {
			return
		}
		for _, path := range []string{s.MasterKeyPath + nextSuffix, s.MasterKeyPath} {
			if key, err := readKey(path); err == nil && !yield(*key) {
				return
			}
		}
	}
}

// ReplaceGeneratedKey has rotate switch to a new generated key. That key is on
// disk before rotate runs, so an interruption loses nothing.
func (s *Settings) ReplaceGeneratedKey(rotate func(next seal.Key) error) error {
	next, err := keptKey(s.MasterKeyPath + nextSuffix)
	if err == nil {
		err = rotate(*next)
	}
	if err != nil {
		return err
	}
	return os.Rename(s.MasterKeyPath+nextSuffix, s.MasterKeyPath)
}

func keptKey(path string) (*seal.Key, error) {
	key, err := readKey(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = writeNewKey(path); err == nil {
			key, err = readKey(path)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("development master key %s: %w", path, err)
	}
	return key, nil
}

func readKey(path string) (*seal.Key, error) {
	content, err := readText(path)
	if err != nil {
		return nil, err
	}
	return parseKey(strings.TrimSpace(string(content)))
}

// writeNewKey links a finished file into place, so that processes which start
// together all end up with the first one's key.
func writeNewKey(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".master-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	key := seal.NewKey()
	_, err = file.WriteString(base64.StdEncoding.EncodeToString(key[:]) + "\n")
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Link(file.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return durable.SyncFolder(filepath.Dir(path))
}

package configs

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"realmgate/internal/seal"
)

// EnsureMasterKey fills in the development master key when none was set. The
// key is generated once and kept in the data folder.
func (s *Settings) EnsureMasterKey() error {
	if s.MasterKey != nil {
		return nil
	}
	path := filepath.Join(s.DataDir, "master.key")
	content, err := readText(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = writeNewKey(path); err == nil {
			content, err = readText(path)
		}
	}
	if err == nil {
		s.MasterKey, err = parseKey(strings.TrimSpace(string(content)))
	}
	if err != nil {
		return fmt.Errorf("development master key %s: %w", path, err)
	}
	return nil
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
	return nil
}

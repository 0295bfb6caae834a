// Package durable makes changes to files outlast a power cut.
package durable

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// SyncFolder puts the names in a folder on disk, which syncing a new file does
// not. It succeeds where the system or the folder's permissions don't allow it.
func SyncFolder(path string) error {
	folder, err := os.Open(path) //nolint:gosec // it is only synced
	if err == nil {
		defer folder.Close()
		err = folder.Sync()
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}

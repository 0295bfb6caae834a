package testenv

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// stockVersion must change with the arguments of initdb.
const stockVersion = 1

// initializeFromStock is initialize at a small part of its cost: it copies the
// folder of an earlier run from the user's cache, or leaves one there. All copies
// share a password and a system identifier, so private servers don't use it.
func (c *cluster) initializeFromStock() error {
	stock, err := c.stockPath()
	if err != nil {
		return c.initialize()
	}
	if password, err := os.ReadFile(filepath.Join(stock, "password")); err == nil {
		if c.copyIn(filepath.Join(stock, "data")) == nil {
			c.password = string(password)
			return nil
		}
		if err := os.RemoveAll(c.data()); err != nil {
			return err
		}
	}
	if err := c.initialize(); err != nil {
		return err
	}
	c.saveAs(stock)
	return nil
}

// stockPath differs for each build of PostgreSQL.
func (c *cluster) stockPath() (string, error) {
	cache, cacheErr := os.UserCacheDir()
	program, programErr := os.Stat(filepath.Join(c.binaries, "postgres"))
	if err := errors.Join(cacheErr, programErr); err != nil {
		return "", err
	}
	build := sha256.Sum256(fmt.Append(nil, stockVersion, c.binaries, program.Size(), program.ModTime().Unix()))
	return filepath.Join(cache, "realmgate-test-postgres", fmt.Sprintf("%x", build[:8])), nil
}

func (c *cluster) copyIn(data string) error {
	if err := errors.Join(os.CopyFS(c.data(), os.DirFS(data)), os.Chmod(c.data(), 0o700)); err != nil {
		return err
	}
	return filepath.WalkDir(c.data(), func(path string, _ fs.DirEntry, err error) error { return errors.Join(err, c.handOver(path)) })
}

// saveAs puts the folder in place whole or not at all. Failing costs only time.
func (c *cluster) saveAs(stock string) {
	_ = os.MkdirAll(filepath.Dir(stock), 0o700)
	draft, err := os.MkdirTemp(filepath.Dir(stock), "draft-")
	if err != nil {
		return
	}
	defer os.RemoveAll(draft)
	if os.CopyFS(draft, os.DirFS(c.dir)) == nil {
		_ = os.Rename(draft, stock)
	}
}

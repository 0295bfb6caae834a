package dbpool

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"time"

	"realmgate/internal/problem"
)

const (
	// scratchDir lies inside the engine's folder, where no catalog looks.
	scratchDir = "scratch"
	// scratchAge is longer than any copy is used.
	scratchAge = time.Hour
)

// InScratchCopy runs fn in a transaction on a copy of a SQLite database, and then throws
// the copy away. Neither making the copy nor writing to it holds up the original's writers.
func (d Database) InScratchCopy(ctx context.Context, fn func(*sql.Tx) error) error {
	engine, ok := d.pool.engine.(sqliteEngine)
	if !ok {
		return errors.New("only a SQLite database has a scratch copy")
	}
	if err := engine.clearScratch(); err != nil {
		return problem.Unavailable(err)
	}
	scratch := d.pool.Database(filepath.Join(scratchDir, rand.Text()))
	defer func() { _ = scratch.Drop(context.WithoutCancel(ctx)) }()
	if _, err := d.ExecContext(ctx, "VACUUM INTO ?", engine.path(scratch.name)); err != nil {
		return err
	}
	tx, err := scratch.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	// Where an open file can be unlinked, not even a crash leaves it behind from here on.
	_ = engine.drop(ctx, d.pool, scratch.name)
	return fn(tx)
}

// clearScratch makes the folder, and removes what a process that died has left in it.
func (e sqliteEngine) clearScratch() error {
	dir := filepath.Join(e.dir, scratchDir)
	left, _ := os.ReadDir(dir)
	for _, entry := range left {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > scratchAge {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
	return os.MkdirAll(dir, 0o700)
}

package dbpool

import (
	"bytes"
	"compress/flate"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"realmgate/internal/durable"
)

// image is the file of a small SQLite database, compressed to be kept in memory.
// It is to SQLite what a template is to PostgreSQL.
type image struct{ packed []byte }

// KeepImage has the engine remember a SQLite database as it is now, for CreateFromImage.
func (d Database) KeepImage(ctx context.Context) error {
	engine, ok := d.pool.engine.(sqliteEngine)
	if !ok {
		return errors.New("only a SQLite database has an image")
	}
	rows, err := d.QueryContext(ctx, "SELECT data FROM sqlite_dbpage ORDER BY pgno")
	if err != nil {
		return err
	}
	defer rows.Close()
	var packed bytes.Buffer
	packer, err := flate.NewWriter(&packed, flate.BestSpeed)
	for err == nil && rows.Next() {
		var page []byte
		if err = rows.Scan(&page); err == nil {
			_, err = packer.Write(page)
		}
	}
	if err := errors.Join(err, rows.Err(), packer.Close()); err != nil {
		return err
	}
	engine.image.Store(&image{packed.Bytes()})
	return nil
}

// CreateFromImage is Create for a SQLite database that starts as a copy of the kept image. The file
// gets its name only when it is whole. Without an image, or without hard links, it returns ErrTemplate.
func (d Database) CreateFromImage() error {
	engine, ok := d.pool.engine.(sqliteEngine)
	if !ok || engine.image.Load() == nil {
		return ErrTemplate
	}
	whole := engine.path(filepath.Join(scratchDir, rand.Text()))
	defer func() { _ = os.Remove(whole) }()
	if err := errors.Join(engine.clearScratch(), engine.image.Load().writeTo(whole)); err != nil {
		return errors.Join(ErrTemplate, err)
	}
	switch err := os.Link(whole, engine.path(d.name)); {
	case errors.Is(err, fs.ErrExist):
		return ErrExists
	case err != nil:
		return errors.Join(ErrTemplate, err)
	}
	return durable.SyncFolder(engine.dir)
}

func (i *image) writeTo(path string) error {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600) //nolint:gosec // the name is our own
	if err != nil {
		return err
	}
	_, err = io.Copy(file, flate.NewReader(bytes.NewReader(i.packed))) //nolint:gosec // this process has packed it
	return errors.Join(err, file.Sync(), file.Close())
}

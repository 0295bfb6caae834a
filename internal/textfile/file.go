// Package textfile opens the files that people hand in. Whatever encoding and
// line ending a file was saved with, it reads as UTF-8 with "\n", as often as
// needed and without being held in memory.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"

	"realmgate/internal/problem"
	"realmgate/internal/spool"
)

// The bounds on any input.
const (
	MaxBytes = 256 << 20
	MaxDepth = 64
)

// ErrTooLarge refuses more than MaxBytes of input.
var ErrTooLarge = problem.New(http.StatusRequestEntityTooLarge, "File.TooLarge",
	"The input is larger than 256 MB. Split it and import the parts one after another.")

// File is a text file. Close it after use.
type File struct {
	// Name is for messages, and may be empty.
	Name string
	Size int64

	content io.ReaderAt
	closer  io.Closer
}

// Open opens a file on disk. A pipe is spooled first.
func Open(path string) (*File, error) {
	f, err := os.Open(path) //nolint:gosec // The operator names the file.
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	switch {
	case err != nil:
	case info.IsDir():
		err = fmt.Errorf("%s is a folder; name the files in it", path)
	case info.Size() > MaxBytes:
		err = ErrTooLarge
	case info.Mode().IsRegular():
		return &File{Name: filepath.Base(path), Size: info.Size(), content: f, closer: f}, nil
	default:
		defer f.Close()
		return Spool(filepath.Base(path), f)
	}
	return nil, errors.Join(err, f.Close())
}

// Spool copies a stream to a temporary file.
func Spool(name string, r io.Reader) (*File, error) {
	f, err := spool.Copy(io.LimitReader(r, MaxBytes+1))
	if err != nil {
		return nil, err
	}
	if f.Size > MaxBytes {
		_ = f.Close()
		return nil, ErrTooLarge
	}
	return &File{Name: name, Size: f.Size, content: f, closer: f}, nil
}

// New wraps content that the caller keeps open.
func New(name string, content io.ReaderAt, size int64) *File {
	return &File{Name: name, Size: size, content: content}
}

// FromBytes wraps content that is in memory.
func FromBytes(name string, content []byte) *File {
	return New(name, bytes.NewReader(content), int64(len(content)))
}

// Raw returns the bytes as they were saved.
func (f *File) Raw() io.Reader { return io.NewSectionReader(f.content, 0, f.Size) }

// Close releases the file.
func (f *File) Close() error {
	if f.closer == nil {
		return nil
	}
	return f.closer.Close()
}

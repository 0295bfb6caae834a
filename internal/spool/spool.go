// Package spool turns a stream into a file, for input that is read more than once.
package spool

import (
	"errors"
	"io"
	"os"
)

// File is a temporary file that only this process can read and that is gone after Close.
type File struct {
	*os.File
	Size     int64
	unlinked bool
}

// Copy reads a stream to its end, and returns the file at its start.
func Copy(r io.Reader) (*File, error) {
	return Write(func(w io.Writer) error {
		_, err := io.Copy(w, r)
		return err
	})
}

// Write keeps what fill writes, and returns the file at its start.
func Write(fill func(io.Writer) error) (*File, error) {
	temporary, err := os.CreateTemp("", "realmgate-")
	if err != nil {
		return nil, err
	}
	// Where an open file can be unlinked, not even a crash leaves it behind.
	f := &File{File: temporary, unlinked: os.Remove(temporary.Name()) == nil}
	if err = fill(temporary); err == nil {
		f.Size, err = temporary.Seek(0, io.SeekCurrent)
	}
	if err == nil {
		_, err = f.Seek(0, io.SeekStart)
	}
	if err != nil {
		_ = f.Close()
		return nil, err
	}
	return f, nil
}

// Close removes the file.
func (f *File) Close() error {
	err := f.File.Close()
	if !f.unlinked {
		err = errors.Join(err, os.Remove(f.Name()))
	}
	return err
}

package blob

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"realmgate/internal/durable"
)

const (
	partialPrefix = ".partial-"
	// abandonedAfter is how long a partial file lies untouched before it counts as a dead process's.
	abandonedAfter = 10 * time.Minute
	// hangLimit gives up on a file system that hangs. A write also gets time for its size, at slowestRate bytes a second.
	hangLimit   = 2 * time.Minute
	slowestRate = 100 << 10
)

var errHangs = errors.New("the file system does not answer")

// folder is a Store on a file system.
type folder string

func (f folder) Address(name string) string {
	return filepath.Join(string(f), filepath.FromSlash(name))
}

func (f folder) Put(ctx context.Context, name string, content io.ReaderAt, size int64) error {
	return await(ctx, hangLimit+time.Duration(size/slowestRate)*time.Second, func() error {
		path := f.Address(name)
		dir := filepath.Dir(path)
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		removeAbandoned(dir)
		file, err := os.CreateTemp(dir, partialPrefix)
		if err != nil {
			return err
		}
		defer os.Remove(file.Name())
		if _, err = io.Copy(file, io.NewSectionReader(content, 0, size)); err == nil {
			err = file.Sync()
		}
		if err := errors.Join(err, file.Close(), ctx.Err()); err != nil {
			return err
		}
		if err := os.Rename(file.Name(), path); err != nil {
			return err
		}
		return errors.Join(durable.SyncFolder(dir), durable.SyncFolder(filepath.Dir(dir)))
	})
}

func removeAbandoned(dir string) {
	entries, _ := os.ReadDir(dir) // writing there reports what is wrong
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), partialPrefix) {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

func (f folder) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	var file *os.File
	err := await(ctx, hangLimit, func() (err error) {
		file, err = os.Open(f.Address(name))
		return err
	})
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (f folder) List(ctx context.Context, sub string, found func(Object)) error {
	var entries []fs.DirEntry
	var files []Object
	err := await(ctx, hangLimit, func() (err error) {
		if entries, err = os.ReadDir(f.Address(sub)); err != nil {
			return ignoreMissing(err)
		}
		for _, entry := range entries {
			if entry.IsDir() || strings.HasPrefix(entry.Name(), partialPrefix) {
				continue
			}
			name := strings.TrimPrefix(sub+"/"+entry.Name(), "/")
			info, err := os.Stat(f.Address(name))
			if ignoreMissing(err) != nil {
				return err
			}
			if err == nil && info.Mode().IsRegular() {
				files = append(files, Object{Name: name, Size: info.Size()})
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, file := range files {
		found(file)
	}
	for _, entry := range entries {
		// At the top of a file system, lost+found is not ours to read.
		if entry.IsDir() && entry.Name() != "lost+found" && !strings.HasPrefix(entry.Name(), ".") {
			if err := f.List(ctx, strings.TrimPrefix(sub+"/"+entry.Name(), "/"), found); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f folder) Delete(ctx context.Context, name string) error {
	return await(ctx, hangLimit, func() error {
		if err := ignoreMissing(os.Remove(f.Address(name))); err != nil {
			return err
		}
		if strings.Contains(name, "/") {
			_ = os.Remove(filepath.Dir(f.Address(name))) // it goes only if it is empty
		}
		return nil
	})
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// await stops waiting when ctx ends or the limit has passed, since a call to a
// network file system that hangs can't be interrupted.
func await(ctx context.Context, limit time.Duration, work func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, limit, errHangs)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Package blob keeps files in a folder or in an S3 bucket, behind one interface.
//
// A name is a path with forward slashes, relative to the store.
package blob

import (
	"context"
	"io"
	"strings"
)

// Object is one stored file.
type Object struct {
	Name string
	Size int64
}

// Store is a folder, or a prefix in a bucket.
type Store interface {
	// Put stores a file whole or not at all, and replaces one of the same name.
	Put(ctx context.Context, name string, content io.ReaderAt, size int64) error
	// Get fails with fs.ErrNotExist for a name that is not stored.
	Get(ctx context.Context, name string) (io.ReadCloser, error)
	// List calls found for each file in a folder and below it, in no set order. The
	// folder "" is the whole store, and one that does not exist is empty.
	List(ctx context.Context, folder string, found func(Object)) error
	// Delete succeeds for a name that is not stored.
	Delete(ctx context.Context, name string) error
	// Address is how an operator names a file or folder of the store.
	Address(name string) string
}

// Open returns the store at a folder's path or at s3://bucket/prefix. It does not touch it.
func Open(address string, s3 S3) (Store, error) {
	if err := CheckAddress(address); err != nil {
		return nil, err
	}
	if IsS3(address) {
		return openBucket(address, s3)
	}
	return folder(address), nil
}

// OpenFile splits s3://bucket/prefix/name into a store and a name in it.
func OpenFile(address string, s3 S3) (store Store, name string, err error) {
	_, key, err := splitS3(address)
	if err != nil {
		return nil, "", err
	}
	if key == "" || strings.HasSuffix(address, "/") {
		return nil, "", errNoFile
	}
	cut := strings.LastIndexByte(address, '/')
	store, err = Open(address[:cut], s3)
	return store, address[cut+1:], err
}

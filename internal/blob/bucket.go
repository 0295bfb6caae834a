package blob

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

const (
	defaultEndpoint = "https://s3.amazonaws.com"
	defaultRegion   = "us-east-1"
	defaultStall    = 30 * time.Second
	attempts        = 3
)

// bucket is a Store in S3.
type bucket struct {
	client       *minio.Client
	name, prefix string
}

func openBucket(address string, s3 S3) (Store, error) {
	name, prefix, err := splitS3(address)
	if err != nil {
		return nil, err
	}
	if s3.AccessKey == "" || s3.SecretKey == "" {
		return nil, ErrNoCredentials
	}
	endpoint, err := url.Parse(cmp.Or(s3.Endpoint, defaultEndpoint))
	if err != nil {
		return nil, err
	}
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds: credentials.NewStaticV4(s3.AccessKey, s3.SecretKey, ""), Secure: endpoint.Scheme == "https",
		Region: cmp.Or(s3.Region, defaultRegion), Transport: newTransport(cmp.Or(s3.Stall, defaultStall)), MaxRetries: attempts,
	})
	if err != nil {
		return nil, fmt.Errorf("REALMGATE_BACKUP_S3_ENDPOINT: %w", err)
	}
	return &bucket{client: client, name: name, prefix: prefix}, nil
}

func (b *bucket) key(name string) string { return path.Join(b.prefix, name) }

func (b *bucket) Address(name string) string { return s3Scheme + path.Join(b.name, b.key(name)) }

func (b *bucket) Put(ctx context.Context, name string, content io.ReaderAt, size int64) error {
	// A bucket with object lock takes nothing without its MD5.
	options := minio.PutObjectOptions{ContentType: "application/octet-stream", SendContentMd5: true}
	_, err := b.client.PutObject(ctx, b.name, b.key(name), io.NewSectionReader(content, 0, size), size, options)
	return b.explain("write", name, err)
}

func (b *bucket) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	body, _, _, err := minio.Core{Client: b.client}.GetObject(ctx, b.name, b.key(name), minio.GetObjectOptions{})
	return body, b.explain("read", name, err)
}

func (b *bucket) List(ctx context.Context, folder string, found func(Object)) error {
	options := minio.ListObjectsOptions{Prefix: strings.TrimPrefix(b.key(folder)+"/", "/"), Recursive: true}
	for object := range b.client.ListObjectsIter(ctx, b.name, options) {
		if object.Err != nil {
			return b.explain("list", folder, object.Err)
		}
		if !strings.HasSuffix(object.Key, "/") {
			found(Object{Name: strings.TrimPrefix(strings.TrimPrefix(object.Key, b.prefix), "/"), Size: object.Size})
		}
	}
	return b.explain("list", folder, context.Cause(ctx)) // the library ends a cancelled list as if it were whole
}

func (b *bucket) Delete(ctx context.Context, name string) error {
	return b.explain("delete", name, b.client.RemoveObject(ctx, b.name, b.key(name), minio.RemoveObjectOptions{}))
}

func (b *bucket) explain(verb, name string, err error) error {
	switch code := minio.ToErrorResponse(err).Code; {
	case err == nil:
		return nil
	case code == minio.NoSuchKey:
		err = fs.ErrNotExist
	case code != "":
		err = fmt.Errorf("%s: %w", code, err)
	}
	return fmt.Errorf("%s %s: %w", verb, b.Address(name), err)
}

// newTransport limits silence and not the whole transfer, whose length follows the file's.
func newTransport(stall time.Duration) *http.Transport {
	return &http.Transport{
		Proxy: http.ProxyFromEnvironment, DisableCompression: true, MaxIdleConnsPerHost: 16, IdleConnTimeout: stall / 2,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := (&net.Dialer{Timeout: stall}).DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return impatientConn{conn, stall}, nil
		},
	}
}

// impatientConn fails once no byte has moved in either direction for a while.
type impatientConn struct {
	net.Conn
	stall time.Duration
}

func (c impatientConn) Read(into []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.stall)) // it fails only on a closed connection
	return c.Conn.Read(into)
}

func (c impatientConn) Write(data []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.stall))
	return c.Conn.Write(data)
}

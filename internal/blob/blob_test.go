package blob_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/blob"
	"realmgate/internal/testenv/s3test"
)

func open(t *testing.T, address string, s3 blob.S3) blob.Store {
	store, err := blob.Open(address, s3)
	require.NoError(t, err)
	return store
}

func put(ctx context.Context, store blob.Store, name, content string) error {
	return store.Put(ctx, name, strings.NewReader(content), int64(len(content)))
}

func list(t *testing.T, store blob.Store, folder string) (objects []blob.Object) {
	require.NoError(t, store.List(t.Context(), folder, func(o blob.Object) { objects = append(objects, o) }))
	return objects
}

type brokenSource struct{}

func (brokenSource) ReadAt([]byte, int64) (int, error) { return 0, errors.New("the source broke") }

func checkStore(t *testing.T, store blob.Store) {
	ctx := t.Context()
	require.Empty(t, list(t, store, ""))
	large := make([]byte, 17<<20) // more than one part
	_, _ = rand.Read(large)
	require.NoError(t, errors.Join(put(ctx, store, "a/one", "old"), put(ctx, store, "a/one", "1"), put(ctx, store, "ab/twö +", "22"),
		store.Put(ctx, "large", bytes.NewReader(large), int64(len(large)))))
	require.Error(t, store.Put(ctx, "a/one", brokenSource{}, 10))

	assert.Equal(t, []blob.Object{{Name: "a/one", Size: 1}}, list(t, store, "a"))
	assert.ElementsMatch(t, []blob.Object{{Name: "a/one", Size: 1}, {Name: "ab/twö +", Size: 2}, {Name: "large", Size: 17 << 20}},
		list(t, store, ""))
	file, err := store.Get(ctx, "large")
	require.NoError(t, err)
	read, err := io.ReadAll(file)
	require.NoError(t, errors.Join(err, file.Close()))
	assert.True(t, bytes.Equal(large, read))

	require.NoError(t, errors.Join(store.Delete(ctx, "a/one"), store.Delete(ctx, "a/one")))
	_, err = store.Get(ctx, "a/one")
	require.ErrorIs(t, err, fs.ErrNotExist)
	assert.Empty(t, list(t, store, "a"))

	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	require.ErrorIs(t, store.List(cancelled, "", func(blob.Object) {}), context.Canceled)
}

func TestFolder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "not", "yet")
	store := open(t, dir, blob.S3{})
	checkStore(t, store)

	abandoned := filepath.Join(dir, "ab", ".partial-1")
	require.NoError(t, os.WriteFile(abandoned, nil, 0o600))
	assert.Len(t, list(t, store, "ab"), 1)
	require.NoError(t, put(t.Context(), store, "ab/three", "3"))
	require.FileExists(t, abandoned, "another process may be writing it")
	require.NoError(t, os.Chtimes(abandoned, time.Time{}, time.Now().Add(-time.Hour)))
	require.NoError(t, put(t.Context(), store, "ab/three", "3"))
	require.NoFileExists(t, abandoned)
}

func TestBucket(t *testing.T) {
	server := s3test.New(t)
	require.NoError(t, put(t.Context(), open(t, server.Bucket+"/site-2", server.Owner), "neighbour", "x"))
	checkStore(t, open(t, server.Bucket+"/site/", server.Owner))
	assert.Len(t, list(t, open(t, server.Bucket, server.Reader), ""), 3)

	wrongKey := server.Owner
	wrongKey.SecretKey = "hunter2"
	require.ErrorContains(t, put(t.Context(), open(t, server.Bucket, server.Reader), "a", "x"), "write s3://backups/a: AccessDenied")
	require.ErrorContains(t, put(t.Context(), open(t, server.Bucket, wrongKey), "a", "x"), "SignatureDoesNotMatch")
	require.ErrorContains(t, open(t, "s3://absent", server.Owner).List(t.Context(), "", func(blob.Object) {}), "NoSuchBucket")
}

func TestSilentBucketIsGivenUp(t *testing.T) {
	release := make(chan struct{})
	silent := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer silent.Close()
	defer close(release)
	store := open(t, "s3://backups", blob.S3{Endpoint: silent.URL, AccessKey: "a", SecretKey: "b", Stall: 20 * time.Millisecond})
	require.ErrorContains(t, put(t.Context(), store, "a", "x"), "timeout")
}

func TestFullBucketSaysSo(t *testing.T) {
	full := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		_, _ = io.Copy(io.Discard, req.Body)
		w.WriteHeader(http.StatusInsufficientStorage)
		_, _ = io.WriteString(w, "<Error><Code>StorageFull</Code><Message>No room is left.</Message></Error>")
	}))
	defer full.Close()
	store := open(t, "s3://backups", blob.S3{Endpoint: full.URL, AccessKey: "a", SecretKey: "b"})
	require.ErrorContains(t, put(t.Context(), store, "a", "x"), "StorageFull: No room is left.")
}

func TestBucketTakesNoCredentialsFromElsewhere(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "ambient")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "ambient")
	_, err := blob.Open("s3://backups", blob.S3{})
	require.ErrorIs(t, err, blob.ErrNoCredentials)
}

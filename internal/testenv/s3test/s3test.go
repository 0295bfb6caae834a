// Package s3test runs a real S3 server, SeaweedFS, on loopback.
package s3test

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/stretchr/testify/require"

	"realmgate/internal/blob"
)

const (
	programVariable = "REALMGATE_TEST_WEED"
	startTimeout    = 2 * time.Minute

	identities = `{"identities": [
		{"name": "owner", "credentials": [{"accessKey": "owner", "secretKey": %[1]q}], "actions": ["Admin", "Read", "Write", "List"]},
		{"name": "reader", "credentials": [{"accessKey": "reader", "secretKey": %[1]q}], "actions": ["Read", "List"]}]}`
)

// Server is an S3 server with one empty bucket.
type Server struct {
	// Owner may do anything, and Reader may only read and list.
	Owner, Reader blob.S3
	// Bucket is s3://<name>.
	Bucket string
}

// New starts a server for this test, or skips the test. A start takes seconds,
// so share one between subtests.
func New(t testing.TB) *Server {
	t.Helper()
	program, dir, secret := find(t), t.TempDir(), rand.Text()
	config := filepath.Join(dir, "identities.json")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, identities, secret), 0o600))
	args := []string{
		"server", "-s3", "-dir=" + dir, "-s3.config=" + config, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false",
		"-master.peers=none", "-master.volumeSizeLimitMB=256", "-volume.max=20", "-volume.minFreeSpace=0", "-s3.port.iceberg=0",
		"-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock",
	}
	ports := freePorts(t, 8)
	for i, part := range []string{"s3", "master", "volume", "filer"} {
		args = append(args, "-"+part+".port="+ports[2*i], "-"+part+".port.grpc="+ports[2*i+1])
	}
	log, err := os.Create(filepath.Join(dir, "log"))
	require.NoError(t, err)
	server := exec.Command(program, args...)
	server.Dir, server.Env, server.Stdout, server.Stderr = dir, []string{"HOME=" + dir, "TMPDIR=" + dir}, log, log
	require.NoError(t, server.Start())
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
		_ = log.Close()
	})

	host := "127.0.0.1:" + ports[0]
	if err := makeBucket(t.Context(), host, secret, "backups"); err != nil {
		output, _ := os.ReadFile(log.Name())
		t.Fatalf("SeaweedFS did not start: %v\n%s", err, output[max(len(output)-3000, 0):])
	}
	return &Server{
		Owner:  blob.S3{Endpoint: "http://" + host, AccessKey: "owner", SecretKey: secret},
		Reader: blob.S3{Endpoint: "http://" + host, AccessKey: "reader", SecretKey: secret},
		Bucket: "s3://backups",
	}
}

// Settings returns the NAME=value settings with which a deployment reaches a server.
func Settings(s3 blob.S3) []string {
	return []string{"BACKUP_S3_ENDPOINT=" + s3.Endpoint, "BACKUP_S3_ACCESS_KEY=" + s3.AccessKey, "BACKUP_S3_SECRET_KEY=" + s3.SecretKey}
}

func find(t testing.TB) string {
	t.Helper()
	program, err := exec.LookPath(cmp.Or(os.Getenv(programVariable), "weed"))
	if err == nil {
		return program
	}
	reason := "weed is not installed (conda-forge package seaweedfs); put it on PATH, or name it in " + programVariable
	if ci, _ := strconv.ParseBool(os.Getenv("CI")); ci {
		t.Fatal(reason + "; with CI=true nothing may be skipped")
	}
	t.Skip(reason)
	return ""
}

func freePorts(t testing.TB, count int) (ports []string) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close()
		ports = append(ports, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
	}
	return ports
}

// makeBucket returns once the bucket has taken a file, which needs every part of the server.
func makeBucket(ctx context.Context, host, secret, name string) error {
	client, err := minio.New(host, &minio.Options{Creds: credentials.NewStaticV4("owner", secret, ""), Region: "us-east-1", MaxRetries: 1})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for ; ; time.Sleep(100 * time.Millisecond) {
		_ = client.MakeBucket(ctx, name, minio.MakeBucketOptions{}) // writing shows whether it exists
		if _, err = client.PutObject(ctx, name, "probe", strings.NewReader("probe"), 5, minio.PutObjectOptions{}); err == nil {
			return client.RemoveObject(ctx, name, "probe", minio.RemoveObjectOptions{})
		}
		if ctx.Err() != nil {
			return err
		}
	}
}

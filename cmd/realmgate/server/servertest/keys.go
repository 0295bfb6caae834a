package servertest

import (
	"crypto/rsa"
	"crypto/x509"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"

	"realmgate/oauth/keys"
)

var keysTaken atomic.Int64

// stockKey returns an RSA key that no other realm of this process has. Generating
// one is most of what a realm costs, so the keys are kept in the user's cache for
// other packages and later runs. The built binary's tests use none of them.
func stockKey() (*rsa.PrivateKey, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return keys.NewRSAKey()
	}
	path := filepath.Join(cache, "realmgate-test-keys", strconv.FormatInt(keysTaken.Add(1), 10))
	stored, _ := os.ReadFile(path)
	if key, err := x509.ParsePKCS1PrivateKey(stored); err == nil {
		return key, nil
	}
	key, err := keys.NewRSAKey()
	if err == nil && os.MkdirAll(filepath.Dir(path), 0o700) == nil {
		_ = os.WriteFile(path, x509.MarshalPKCS1PrivateKey(key), 0o600) // a torn file is replaced by the next reader
	}
	return key, err
}

//go:build libcrypto && linux && (amd64 || arm64)

package libcrypto

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"os"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func loaded(t testing.TB) Signer {
	if _, err := load(); err != nil && os.Getenv("CI") != "true" {
		t.Skip(err, "(Debian package libssl3)")
	}
	signer, err := Choose(Library)
	require.NoError(t, err)
	return signer
}

func TestSignaturesAreGosOwn(t *testing.T) {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	adopted, err := loaded(t).Adopt(private)
	require.NoError(t, err)
	require.IsType(t, &key{}, adopted)
	assert.True(t, private.PublicKey.Equal(adopted.Public()))
	var signers sync.WaitGroup
	for thread := range byte(8) {
		signers.Go(func() {
			for n := range byte(40) {
				digest := sha256.Sum256([]byte{thread, n})
				expected, _ := private.Sign(nil, digest[:], crypto.SHA256)
				got, err := adopted.Sign(nil, digest[:], crypto.SHA256)
				assert.NoError(t, err)
				assert.Equal(t, expected, got)
			}
		})
	}
	signers.Wait()
	for _, options := range []crypto.SignerOpts{crypto.SHA1, &rsa.PSSOptions{Hash: crypto.SHA256}} {
		_, err := adopted.Sign(nil, make([]byte, sha256.Size), options)
		assert.Error(t, err)
	}
}

func TestAKeyIsFreedWithItsLastUser(t *testing.T) {
	signer := loaded(t)
	for range 5 {
		require.NoError(t, agreesWithGo(signer.Adopt))
	}
	kept, err := signer.Adopt(sampleKey())
	require.NoError(t, err)
	require.Eventually(t, func() bool { runtime.GC(); return signer.library.keys.Load() == 1 }, time.Minute, 10*time.Millisecond)
	_, err = kept.Sign(nil, make([]byte, sha256.Size), crypto.SHA256)
	assert.NoError(t, err)
}

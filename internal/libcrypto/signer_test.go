package libcrypto

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheCheckCatchesAWrongSignature(t *testing.T) {
	require.NoError(t, sampleKey().Validate())
	assert.ErrorContains(t, agreesWithGo(func(*rsa.PrivateKey) (crypto.Signer, error) { return rsa.GenerateKey(rand.Reader, 1024) }), "differs")
}

func TestWithoutTheLibrary(t *testing.T) {
	original := checked
	defer func() { checked = original }()
	checked = func() (*library, error) { return nil, assert.AnError }

	_, err := Choose(Library)
	assert.ErrorIs(t, err, assert.AnError)
	for mode, reason := range map[Mode]error{Auto: assert.AnError, Go: nil} {
		signer, err := Choose(mode)
		require.NoError(t, err)
		assert.Equal(t, Signer{Name: "go", Reason: reason}, signer)
		private := sampleKey()
		adopted, err := signer.Adopt(private)
		require.NoError(t, err)
		assert.Same(t, private, adopted)
	}
}

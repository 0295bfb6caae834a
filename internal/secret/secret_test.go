package secret_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/internal/secret"
)

func TestSecrets(t *testing.T) {
	value := secret.New()
	assert.Regexp(t, `^[A-Za-z0-9_-]{43}$`, value)
	assert.True(t, secret.Equal(value, value))
	assert.False(t, secret.Equal(value, secret.New()))
	assert.False(t, secret.Equal(value, value[:42]))
	// Stored hashes must stay valid, so the function is pinned to the FIPS 180 vector.
	assert.Equal(t, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad", secret.Hash("abc"))
}

package seal_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/seal"
)

func TestOpenNeedsTheKeyThePurposeAndEveryByte(t *testing.T) {
	key, value := seal.NewKey(), []byte("a stored secret")
	sealed := key.Seal("a", value)
	assert.NotEqual(t, sealed, key.Seal("a", value))
	opened, err := key.Open("a", sealed)
	require.NoError(t, err)
	assert.Equal(t, value, opened)

	refused := func(_ []byte, err error) { assert.ErrorIs(t, err, seal.ErrCorrupt) }
	refused(key.Open("b", sealed))
	refused(seal.NewKey().Open("a", sealed))
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		refused(key.Open("a", changed))
		refused(key.Open("a", sealed[:i]))
	}
}

func TestWrap(t *testing.T) {
	outer, inner := seal.NewKey(), seal.NewKey()
	unwrapped, err := outer.Unwrap("a", outer.Wrap("a", inner))
	require.NoError(t, err)
	assert.Equal(t, inner, unwrapped)
	_, err = outer.Unwrap("a", outer.Seal("a", []byte("short")))
	assert.ErrorIs(t, err, seal.ErrCorrupt)
	assert.Equal(t, "[key] [key]", fmt.Sprint(inner, &inner))
}

func TestMAC(t *testing.T) {
	key, message := seal.NewKey(), []byte("m")
	mac := key.MAC("a", message)
	assert.Equal(t, mac, key.MAC("a", message))
	assert.NotContains(t, [][]byte{key.MAC("b", message), key.MAC("a", nil), seal.NewKey().MAC("a", message)}, mac)
}

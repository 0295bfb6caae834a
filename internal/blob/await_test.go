package blob

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

func TestAFileSystemThatHangsIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck := make(chan error)
		defer close(stuck)
		require.ErrorIs(t, await(t.Context(), hangLimit, func() error { return <-stuck }), errHangs)
	})
}

package userlist

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/text"
)

// FuzzForeignCell holds that what another system exported stays storable, and that an expiry which has passed stays so.
func FuzzForeignCell(f *testing.F) {
	for _, cell := range []string{"X'c3a4';X'00'", "/Date(1582977600000)/", "132274512000000000", "2/3/2020 1:00 PM"} {
		f.Add(cell)
	}
	now := time.Date(2020, 2, 29, 0, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, cell string) {
		require.True(t, !text.Storable(cell) || text.Storable(decodeDirectory(cell)))
		if passed, _ := hasPassed(cell, now); passed {
			later, _ := hasPassed(cell, now.AddDate(1, 0, 0))
			require.True(t, later)
		}
	})
}

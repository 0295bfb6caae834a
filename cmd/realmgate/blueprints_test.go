package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func TestABlueprintIsReadInTheEncodingsOfWindows(t *testing.T) {
	const blueprint = `Roles: [{Name: Prüfer, Description: "For ${realm.slug}"}]`
	path := filepath.Join(t.TempDir(), "saas.yaml")
	for _, saved := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), charmap.Windows1252} {
		content, err := saved.NewEncoder().Bytes([]byte(blueprint))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, content, 0o600))
		read, err := readBlueprint(path)
		require.NoError(t, err)
		require.Equal(t, blueprint, read)
	}
}

package archive

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// DeclaredTables reads the names from the migrations, and so does not share a
// mistake with the code that reads the database's catalog.
func DeclaredTables(t *testing.T) []string {
	files, err := filepath.Glob("../../migrations/realm/*.sql")
	require.NoError(t, err)
	names := map[string]bool{}
	for _, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		for _, match := range regexp.MustCompile(`(?i)CREATE TABLE (\w+)`).FindAllSubmatch(content, -1) {
			names[string(match[1])] = true
		}
	}
	delete(names, "schema_compat")
	delete(names, "realm_stamp")
	delete(names, "directory_tally") // triggers fill it again
	return slices.Sorted(maps.Keys(names))
}

// InCopy is for the tests that run the whole product.
var InCopy = copied

func TestEveryTableIsAccountedFor(t *testing.T) {
	for _, table := range DeclaredTables(t) {
		_, known := copied[table]
		assert.True(t, known, "say in realms/archive/copy.go whether a copy of a realm gets the rows of %s", table)
	}
}

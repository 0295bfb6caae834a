package web

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// FuzzLanguages holds that Accept-Language and ui_locales give few tags, and the latter a value that a cookie can hold.
func FuzzLanguages(f *testing.F) {
	f.Add("de-AT;q=0.8, ja, *;q=0, x;q=\"")
	f.Fuzz(func(t *testing.T, sent string) {
		require.LessOrEqual(t, len(accepted(sent)), mostTags)
		asked := tagsOf(sent)
		require.LessOrEqual(t, len(asked), mostTags)
		kept := &http.Cookie{Name: askedCookie, Value: strings.Join(asked, ".")}
		require.NoError(t, kept.Valid())
		require.Equal(t, asked, tagsOf(kept.Value))
	})
}

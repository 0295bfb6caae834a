package locales

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// FuzzOwnText holds that a realm's wording, once accepted, is shown as it is but for its placeholder,
// and that a value is never read as text.
func FuzzOwnText(f *testing.F) {
	f.Add("{app} erlauben? {{.Secret}} {{app}} %s", "{app}")
	f.Fuzz(func(t *testing.T, own, app string) {
		if own == "" || app == "" || strings.Contains(own, "\x00") || Check("consent.title", own) != "" {
			return
		}
		words := For("de", map[string]string{"consent.title": own})
		frame, err := words.Text("consent.title", Values{"app": "\x00"})
		require.NoError(t, err)
		require.Equal(t, own, strings.ReplaceAll(frame, "\x00", "{app}"))
		shown, err := words.Text("consent.title", Values{"app": app})
		require.NoError(t, err)
		require.Equal(t, strings.ReplaceAll(frame, "\x00", app), shown)
	})
}

// FuzzTag holds that no tag leads to a language that the realm does not offer.
func FuzzTag(f *testing.F) {
	for _, tag := range []string{"de-AT", "zh_CN", "zh-Hant-x-a", "und-u-rg-brzzzz"} {
		f.Add(tag)
	}
	offer := Offer{Default: English, Locales: []string{English, "de", "zh-Hans"}}
	f.Fuzz(func(t *testing.T, tag string) { require.Contains(t, offer.Locales, offer.Words(tag).Language().Tag) })
}

package oauth

import (
	"encoding/base64"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
)

// FuzzRequestObject holds that an object, which is read before its signature is checked, repeats no parameter
// that may come once, and overrides no return address that the query gives.
func FuzzRequestObject(f *testing.F) {
	f.Add(`{"redirect_uri": "https://b.example", "resource": ["a", "b"], "max_age": 0, "claims": {"id_token": null}, "state": ["a", "b"]}`)
	f.Fuzz(func(t *testing.T, claims string) {
		object := "e30." + base64.RawURLEncoding.EncodeToString([]byte(claims)) + ".c2ln"
		for name, values := range parametersOf(object) {
			require.True(t, len(values) == 1 || name == "resource" || name == "audience", name)
		}
		back := returnAddress(url.Values{"request": {object}, "redirect_uri": {"https://a.example"}})
		require.Equal(t, []string{"https://a.example"}, back["redirect_uri"])
	})
}

package dpop

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v3"
	"github.com/stretchr/testify/require"
)

// requireCleanRefusal also checks that the text is a legal error_description.
func requireCleanRefusal(t *testing.T, err error) {
	require.ErrorIs(t, err, ErrInvalidProof)
	require.Regexp(t, `^[ !#-\[\]-~]+$`, err.Error())
}

// FuzzUnsigned tries input with a signature made for another payload, both as
// a whole proof and as a JOSE header.
func FuzzUnsigned(f *testing.F) {
	d := newDraft(jose.ES256, ecKey(f))
	parts := strings.Split(d.sign(f), ".")
	parts[2] = strings.Split(d.signPayload(f, []byte("{}")), ".")[2]
	header, err := base64.RawURLEncoding.DecodeString(parts[0])
	require.NoError(f, err)
	f.Add(strings.Join(parts, "."))
	f.Add(string(header))
	f.Add(`{"typ":"dpop+jwt","alg":"RS256","jwk":{"kty":"RSA","n":"AQ","e":"AQAB"}}`)
	f.Add(`{"typ":"dpop+jwt","alg":"ES256","jwk":{"kty":"OKP","crv":"Ed25519","x":"AQ","d":"AQ"}}`)
	f.Add("..")
	f.Fuzz(func(t *testing.T, input string) {
		asHeader := base64.RawURLEncoding.EncodeToString([]byte(input)) + "." + parts[1] + "." + parts[2]
		for _, proof := range []string{input, asHeader} {
			_, err := newChecker().Check(t.Context(), request(proof))
			requireCleanRefusal(t, err)
		}
	})
}

// FuzzClaims signs its input, as any client can.
func FuzzClaims(f *testing.F) {
	d := newDraft(jose.ES256, ecKey(f))
	valid, err := json.Marshal(d.claims)
	require.NoError(f, err)
	f.Add(valid)
	f.Add([]byte(`{"htm":"GET","HTM":"POST","iat":null}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		checker, req := newChecker(), request(d.signPayload(t, payload))
		if _, err := checker.Check(t.Context(), req); err != nil {
			requireCleanRefusal(t, err)
			return
		}
		var seen map[string]json.RawMessage
		require.NoError(t, json.Unmarshal(payload, &seen))
		require.JSONEq(t, `"POST"`, string(seen["htm"]))
		_, err := checker.Check(t.Context(), req)
		require.ErrorContains(t, err, "used before")
	})
}

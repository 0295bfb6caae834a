package keys_test

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/keys"
)

func BenchmarkSign(b *testing.B) {
	r := servertest.Shared(b, dbpool.SQLite).NewRealm(b)
	ctx, payload := r.Context(), make([]byte, 300)
	raw, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(b, err)
	b.Run("raw RSA", func(b *testing.B) {
		for b.Loop() {
			_, err := rsa.SignPKCS1v15(nil, raw, crypto.SHA256, payload[:32])
			require.NoError(b, err)
		}
	})
	for _, alg := range keys.Algorithms() {
		b.Run(string(alg), func(b *testing.B) {
			for b.Loop() {
				_, err := r.Keys.SignPayload(ctx, alg, typ, payload)
				require.NoError(b, err)
			}
		})
	}
}

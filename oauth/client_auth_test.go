package oauth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func withBasic(app *oauthtest.App, id, secret string, pairs ...string) *servertest.Response {
	return app.HTTP.WithHeader("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(id+":"+secret))).
		Post("/connect/token", oauthtest.Params(url.Values{"grant_type": {"client_credentials"}}, pairs...))
}

func TestSecrets(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		t.Run("by Basic or in the form, and in no other way", func(t *testing.T) {
			app, other := service(t, r, JSON{"ClientId": "https://app.example.com/id"}), service(t, r, nil)
			id := url.QueryEscape(app.ID)
			withBasic(app, id, app.Secret).Expect(http.StatusOK)
			withBasic(app, id, app.Secret, "client_id", app.ID).Expect(http.StatusOK)
			withBasic(app, app.ID, app.Secret).Expect(http.StatusOK)
			app.OwnToken().Expect(http.StatusOK)

			wrong := withBasic(app, id, other.Secret)
			refused(t, wrong, "invalid_client")
			require.Contains(t, wrong.Header.Get("WWW-Authenticate"), "Basic")
			require.Equal(t, wrong.Body, withBasic(app, "unknown", app.Secret).Body)
			refused(t, withBasic(app, id, ""), "invalid_client")
			refused(t, withBasic(app, id, app.Secret, "client_id", other.ID), "invalid_client")
			refused(t, withBasic(app, id, app.Secret, "client_secret", app.Secret), "invalid_request")
			refused(t, app.OwnToken("client_secret", ""), "invalid_client")
			refused(t, app.OwnToken("scope", "a\x00"), "invalid_request")
			refused(t, app.HTTP.Post("/connect/token?client_secret="+app.Secret, oauthtest.Params(nil, "client_id", app.ID, "grant_type", "client_credentials")), "invalid_client")
			refused(t, app.HTTP.Post("/connect/token", JSON{"grant_type": "client_credentials"}), "invalid_request")
			refused(t, app.HTTP.Post("/connect/token", url.Values{"client_id": {app.ID, other.ID}}), "invalid_request")
			app.HTTP.Get("/connect/token").Expect(http.StatusMethodNotAllowed)
			app.OwnToken("scope", strings.Repeat("x", 1<<20)).Expect(http.StatusRequestEntityTooLarge)
			refused(t, oauthtest.Register(t, r, JSON{"Type": "public"}).Redeem("x", "client_secret", "guess"), "invalid_client")
			require.NotContains(t, r.Logs(), app.Secret)
		})

		t.Run("an address that keeps failing has to wait", func(t *testing.T) {
			app := service(t, r, nil)
			guesser := *app
			guesser.HTTP = app.HTTP.WithIP("203.0.113.9")
			won, lost := race(60, func() *servertest.Response { return guesser.OwnToken("client_secret", "wrong") })
			require.Empty(t, won)
			refused(t, lost[0], "invalid_client")
			require.NotEmpty(t, guesser.OwnToken().Expect(http.StatusTooManyRequests).Header.Get("Retry-After"))
			app.OwnToken().Expect(http.StatusOK)
			r.Advance(2 * time.Minute)
			guesser.OwnToken().Expect(http.StatusOK)
		})

		t.Run("an imported secret is stored slowly, and works encoded or not", func(t *testing.T) {
			const weak = "Abcd+12/34"
			app := service(t, r, nil)
			hashed, err := r.Clients.HashSecret(r.Context(), weak)
			require.NoError(t, err)
			require.NoError(t, r.Clients.SetSecret(r.Context(), app.ID, hashed))
			for range 2 { // before and after the secret has been learned
				refused(t, withBasic(app, app.ID, "Abcd 12/34"), "invalid_client")
				refused(t, app.OwnToken(), "invalid_client")
				withBasic(app, app.ID, weak).Expect(http.StatusOK)
				withBasic(app, app.ID, url.QueryEscape(weak)).Expect(http.StatusOK)
			}
			var stored string
			require.NoError(t, tenancy.DB(r.Context()).Raw("SELECT secrets FROM clients WHERE client_id = ?", app.ID).Scan(&stored).Error)
			require.Contains(t, stored, "$argon2id$")
		})

		t.Run("two are valid during a rotation, and never three", func(t *testing.T) {
			app := service(t, r, nil)
			path, secrets := "/api/admin/clients/"+app.ID, list(app.Secret)
			rotate := func(body any) {
				secrets = append(secrets, r.Admin.Post(path+"/rotate-secret", body).Expect(http.StatusOK).String("ClientSecret"))
			}
			valid := func() (indexes []int) {
				for i, secret := range secrets {
					if app.OwnToken("client_secret", secret).Status == http.StatusOK {
						indexes = append(indexes, i)
					}
				}
				return indexes
			}
			rotate(nil)
			require.Equal(t, []int{1}, valid())
			rotate(JSON{"OverlapSeconds": 3600})
			require.Equal(t, []int{1, 2}, valid())
			rotate(JSON{"OverlapSeconds": 3600})
			require.Equal(t, []int{2, 3}, valid())
			r.Advance(time.Hour)
			require.Equal(t, []int{3}, valid())
			rotate(JSON{"OverlapSeconds": 3600})
			r.Admin.Delete(path + "/previous-secret").Expect(http.StatusNoContent)
			require.Equal(t, []int{4}, valid())
		})
	})
}

func newKey(t testing.TB) (private jose.JSONWebKey, publicSet string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	private = jose.JSONWebKey{Key: key, KeyID: rand.Text(), Algorithm: string(jose.ES256)}
	set, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{private.Public()}})
	require.NoError(t, err)
	return private, string(set)
}

func TestPrivateKeyJWT(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		now := func() int64 { return tenancy.Now(r.Context()).Unix() }
		sign := func(app *oauthtest.App, key jose.JSONWebKey, changes JSON) string {
			claims := map[string]any{"iss": app.ID, "sub": app.ID, "aud": r.Issuer, "jti": rand.Text(), "iat": now(), "exp": now() + 300}
			maps.Copy(claims, changes)
			signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, nil)
			require.NoError(t, err)
			assertion, err := jwt.Signed(signer).Claims(claims).Serialize()
			require.NoError(t, err)
			return assertion
		}
		present := func(app *oauthtest.App, assertion string) *servertest.Response {
			return app.OwnToken("client_id", "", "client_secret", "",
				"client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer", "client_assertion", assertion)
		}
		key, set := newKey(t)

		t.Run("with registered keys", func(t *testing.T) {
			app := service(t, r, JSON{"Jwks": set})
			require.Empty(t, app.Secret)
			for _, change := range []JSON{nil, {"aud": r.Issuer + "/connect/token"}, {"aud": list(r.Issuer)}, {"iat": now() + 2, "nbf": now() + 2}, {"exp": now() - 5}} {
				present(app, sign(app, key, change)).Expect(http.StatusOK)
			}
			for _, change := range []JSON{
				{"aud": "https://other.example.com"}, {"aud": list(r.Issuer, "https://other.example.com")}, {"aud": list()}, {"iss": "other"},
				{"jti": ""}, {"exp": nil}, {"exp": now() - 120}, {"exp": now() + 86400}, {"nbf": now() + 600},
			} {
				refused(t, present(app, sign(app, key, change)), "invalid_client")
			}
			forged, _ := newKey(t)
			forged.KeyID = key.KeyID
			refused(t, present(app, sign(app, forged, nil)), "invalid_client")
			refused(t, present(app, sign(app, jose.JSONWebKey{Key: []byte(set), Algorithm: "HS256"}, nil)), "invalid_client")
			refused(t, present(app, "eyJhbGciOiJub25lIn0."+strings.Split(sign(app, key, nil), ".")[1]+"."), "invalid_client")
			refused(t, app.OwnToken(), "invalid_client")

			once := sign(app, key, nil)
			won, _ := race(5, func() *servertest.Response { return present(app, once) })
			require.Len(t, won, 1)
		})

		t.Run("not for a client that uses a secret", func(t *testing.T) {
			app := service(t, r, JSON{"Jwks": set, "Authentication": "client_secret"})
			refused(t, present(app, sign(app, key, nil)), "invalid_client")
		})

		t.Run("with keys at a URI, fetched again for a new one", func(t *testing.T) {
			var published atomic.Value
			var fetches atomic.Int32
			published.Store(set)
			site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				fetches.Add(1)
				_, _ = w.Write([]byte(published.Load().(string)))
			}))
			defer site.Close()
			app := service(t, r, JSON{"JwksUri": site.URL})
			for range 3 {
				present(app, sign(app, key, nil)).Expect(http.StatusOK)
			}
			require.EqualValues(t, 1, fetches.Load())

			next, nextSet := newKey(t)
			published.Store(nextSet)
			r.Advance(11 * time.Second)
			present(app, sign(app, next, nil)).Expect(http.StatusOK)
			for range 5 {
				refused(t, present(app, sign(app, key, nil)), "invalid_client")
			}
			require.Less(t, fetches.Load(), int32(5), "an unknown key does not cause a fetch each time")
		})
	})
}

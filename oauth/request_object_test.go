package oauth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func unsignedJWT(t *testing.T, claims map[string]any) string {
	payload, err := json.Marshal(claims)
	require.NoError(t, err)
	return base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + base64.RawURLEncoding.EncodeToString(payload) + "."
}

func TestRequestObjects(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		require.NoError(t, err)
		stranger, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		require.NoError(t, err)
		keys, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}})
		require.NoError(t, err)
		app := oauthtest.Register(t, r, JSON{"Authentication": "client_secret", "Jwks": string(keys), "RequireSignedRequest": true})
		sign := func(key *ecdsa.PrivateKey, typ jose.ContentType, changes JSON) string {
			claims := map[string]any{"iss": app.ID, "aud": r.Issuer, "exp": tenancy.Now(r.Context()).Add(time.Minute).Unix()}
			for name, values := range app.Request() {
				claims[name] = values[0]
			}
			maps.Copy(claims, changes)
			signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, new(jose.SignerOptions).WithType(typ))
			require.NoError(t, err)
			object, err := jwt.Signed(signer).Claims(claims).Serialize()
			require.NoError(t, err)
			return object
		}
		sound := func(changes JSON) string { return sign(key, "oauth-authz-req+jwt", changes) }
		send := func(browser *servertest.Client, object string, pairs ...string) *servertest.Response {
			return browser.Open("/connect/authorize?" + oauthtest.Params(url.Values{"client_id": {app.ID}, "request": {object}}, pairs...).Encode())
		}

		t.Run("only what is signed counts", func(t *testing.T) {
			object := sound(JSON{"max_age": 3600, "claims": JSON{"id_token": JSON{"email": nil}}, "resource": list(app.ID)})
			answer := send(r.Admin.Client, object, "scope", "openid profile", "state", "outer", "redirect_uri", "https://other.example.com")
			require.Equal(t, "s1", answer.Location().Query().Get("state"))
			tokens := app.Tokens(app.Redeem(app.CodeIn(answer)))
			require.Equal(t, "openid", tokens.Scope)
			require.Equal(t, r.Admin.Email, oauthtest.Claims(t, tokens.ID)["email"])
			require.Equal(t, "invalid_request", errorIn(t, app.Authorize(r.Admin.Client)))
			send(r.Admin.Client, sound(JSON{"redirect_uri": "https://other.example.com"})).Expect(http.StatusBadRequest)
		})

		t.Run("refusals", func(t *testing.T) {
			for name, object := range map[string]string{
				"another key": sign(stranger, "JWT", nil), "another type": sign(key, "dpop+jwt", nil),
				"another server": sound(JSON{"aud": "https://x.example"}),
				"another issuer": sound(JSON{"iss": "x"}), "another client": sound(JSON{"client_id": "x"}), "expired": sound(JSON{"exp": 1}),
				"nested": sound(JSON{"request_uri": "urn:x"}), "malformed": "x.y.z",
			} {
				require.Equal(t, "invalid_request_object", errorIn(t, send(r.Admin.Client, object, "redirect_uri", oauthtest.Callback)), name)
			}
			page := send(r.Admin.Client, unsignedJWT(t, JSON{"response_mode": "form_post", "redirect_uri": oauthtest.Callback, "state": "s2"}))
			require.Equal(t, oauthtest.Callback, page.Expect(http.StatusOK).Find("form").AttrOr("action", ""))
			require.Equal(t, "request_not_supported", page.Find("[name=error]").AttrOr("value", ""))
			require.Equal(t, "s2", page.Find("[name=state]").AttrOr("value", ""))
			send(r.Admin.Client, unsignedJWT(t, JSON{"redirect_uri": "https://other.example.com"})).Expect(http.StatusBadRequest)
		})

		t.Run("it may expire while the person signs in, but not be opened late", func(t *testing.T) {
			kim, object := r.AddUser("kim"), sound(JSON{"prompt": "consent"})
			page := send(kim.Client, object)
			r.Advance(5 * time.Minute)
			consent := signIn(t, page, "kim")
			require.Equal(t, "invalid_request_object", errorIn(t, send(kim.Client, object)))
			opened := consent.URL.Query().Get("realmgate_opened")
			require.Equal(t, "invalid_request_object",
				errorIn(t, send(kim.Client, sound(JSON{"exp": tenancy.Now(r.Context()).Unix() - 200}), "realmgate_opened", opened)))
			app.CodeIn(consent.Submit("Allow", nil))
			r.Advance(30 * time.Minute)
			require.Equal(t, "invalid_request_object", errorIn(t, send(kim.Client, object, "realmgate_opened", opened)))
		})

		t.Run("pushed", func(t *testing.T) {
			refused(t, app.HTTP.Post("/connect/par", app.Request("client_secret", app.Secret)), "invalid_request")
			refused(t, app.Call("par", "request", sign(stranger, "JWT", nil)), "invalid_request_object")
			uri := app.Call("par", "request", sound(nil)).Expect(http.StatusCreated).String("request_uri")
			app.Tokens(app.Redeem(app.CodeIn(send(r.Admin.Client, "", "request", "", "request_uri", uri))))
		})

		t.Run("one that was copied from a browser authenticates nobody", func(t *testing.T) {
			r.Admin.Patch("/api/admin/clients/"+app.ID, JSON{"Authentication": "private_key_jwt"}).Expect(http.StatusOK)
			refused(t, app.Call("introspect", "token", "x", "client_secret", "", "client_assertion",
				sign(key, "JWT", JSON{"sub": app.ID, "jti": "1"}),
				"client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"), "invalid_client")
		})
	})
}

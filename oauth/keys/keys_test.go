package keys_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/keys"
	"realmgate/rbac"
	"realmgate/tenancy"
)

const (
	api = "/api/admin/keys"
	typ = "at+jwt"
	day = 24 * time.Hour
)

func TestMain(m *testing.M) { servertest.Main(m) }

func sign(t testing.TB, r *servertest.Realm, alg keys.Algorithm) string {
	token, err := r.Keys.Sign(r.Context(), alg, typ, servertest.JSON{"sub": "sam"})
	require.NoError(t, err)
	return token
}

func keySet(t *testing.T, r *servertest.Realm) (set jose.JSONWebKeySet) {
	document, err := r.Keys.JWKS(r.Context())
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(document, &set))
	return set
}

// kidIn checks a token with go-jose, independently of the package, and returns its kid.
func kidIn(t *testing.T, set jose.JSONWebKeySet, token string) string {
	t.Helper()
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256, jose.ES256})
	require.NoError(t, err)
	_, err = signed.Verify(set)
	require.NoError(t, err)
	return signed.Signatures[0].Header.KeyID
}

func accepts(r *servertest.Realm, token string) (asToken, asHint bool) {
	_, tokenErr := r.Keys.Verify(r.Context(), token, typ)
	_, hintErr := r.Keys.VerifyHint(r.Context(), token, typ)
	return tokenErr == nil, hintErr == nil
}

func count(t *testing.T, r *servertest.Realm, condition string) (n int64) {
	require.NoError(t, tenancy.DB(r.Context()).Table("signing_keys").Where(condition).Count(&n).Error)
	return n
}

func TestSignAndVerify(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		assert.EqualValues(t, 1, count(t, r, "algorithm = 'RS256'"), "creation costs one RSA key")
		var readers sync.WaitGroup
		for range 8 {
			readers.Go(func() { assert.Len(t, keySet(t, r).Keys, 4) })
		}
		readers.Wait()
		set, other := keySet(t, r), r.NewRealm(t)
		for _, key := range set.Keys {
			assert.True(t, key.IsPublic())
		}
		for i, alg := range keys.Algorithms() {
			token := sign(t, r, alg)
			assert.Equal(t, set.Keys[i].KeyID, kidIn(t, set, token), "the active keys lead")
			verified, err := r.Keys.Verify(r.Context(), token, typ)
			require.NoError(t, err)
			assert.JSONEq(t, `{"sub": "sam"}`, string(verified.Payload))

			_, err = r.Keys.Verify(r.Context(), token, "JWT")
			assert.ErrorIs(t, err, keys.ErrInvalid)
			_, err = other.Keys.VerifyHint(other.Context(), token, typ)
			assert.ErrorIs(t, err, keys.ErrInvalid)
			parts := strings.Split(token, ".")
			for _, bad := range []string{"", "..", parts[0] + ".e30." + parts[2], parts[0] + "." + parts[1] + ".", token + "\n", token + "=", token + "."} {
				_, err = r.Keys.Verify(r.Context(), bad, typ)
				assert.ErrorIs(t, err, keys.ErrInvalid, bad)
			}
		}
		other.Admin.Delete(api+"/"+set.Keys[0].KeyID).ExpectProblem(http.StatusNotFound, "Key.NotFound")
	})
}

func TestRotationOnDemand(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		cached, old, oldES := keySet(t, r), sign(t, r, keys.RS256), sign(t, r, keys.ES256)
		r.Admin.Post(api+"/rotate", servertest.JSON{"Algorithm": "RS256"}).Expect(http.StatusOK)
		assert.NotEqual(t, kidIn(t, cached, old), kidIn(t, cached, sign(t, r, keys.RS256)), "the new key was in the cached set")
		assert.Equal(t, kidIn(t, cached, oldES), kidIn(t, cached, sign(t, r, keys.ES256)))
		assert.Equal(t, "7", r.Admin.Post(api+"/rotate", nil).Expect(http.StatusOK).String("TotalCount"))
		assert.Len(t, r.Events("key.rotate"), 3)
		assert.Zero(t, count(t, r, "state = 'retired' AND private_key IS NOT NULL"))

		r.Admin.Post(api+"/rotate", servertest.JSON{"Algorithm": "HS256"}).ExpectProblem(http.StatusBadRequest, "Request.Invalid")
		r.NewUser("manager", rbac.Manager).Post(api+"/rotate", nil).Expect(http.StatusForbidden)
		for range 9 {
			require.NoError(t, r.Keys.Rotate(r.Context(), keys.ES256))
		}
		r.Admin.Post(api+"/rotate", nil).ExpectProblem(http.StatusConflict, "Key.TooMany")
		r.Advance(11 * time.Minute)
		r.Admin.Post(api+"/rotate", nil).ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")

		r.Advance(keys.MaxTokenLifetime)
		kidIn(t, keySet(t, r), old)
		r.Advance(time.Hour)
		assert.Len(t, keySet(t, r).Keys, 4)
		asToken, asHint := accepts(r, old)
		assert.False(t, asToken)
		assert.True(t, asHint)

		r.Advance(366 * day)
		r.RunJobs()
		_, asHint = accepts(r, old)
		assert.False(t, asHint)
	})
}

func TestScheduledRotation(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Patch(api+"/schedule", servertest.JSON{"RotateEveryDays": -1}).Expect(http.StatusBadRequest)
		r.Admin.Patch(api+"/schedule", servertest.JSON{}).Expect(http.StatusBadRequest)
		r.Admin.Patch(api+"/schedule", servertest.JSON{"RotateEveryDays": 30}).Expect(http.StatusOK)
		old := sign(t, r, keys.RS256)

		r.Advance(40 * day)
		r.RunJobs()
		assert.Empty(t, r.Events("key.rotate"), "though it is overdue, the next key must be published first")
		assert.EqualValues(t, 2, count(t, r, "state = 'next'"))
		cached := keySet(t, r)

		r.Advance(day)
		var nodes sync.WaitGroup
		for range 3 {
			nodes.Go(func() {
				_, err := r.Keys.Maintain(r.Context())
				assert.NoError(t, err)
			})
		}
		nodes.Wait()
		require.Len(t, r.Events("key.rotate"), 2)
		assert.Equal(t, "service", r.Events("key.rotate")[0].ActorType)
		assert.NotEqual(t, kidIn(t, keySet(t, r), old), kidIn(t, cached, sign(t, r, keys.RS256)))

		require.NoError(t, r.Keys.SetSchedule(r.Context(), keys.Schedule{}))
		r.Advance(100 * day)
		r.RunJobs()
		assert.Len(t, r.Events("key.rotate"), 2)
	})
}

func TestRevocation(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		cached, token := keySet(t, r), sign(t, r, keys.RS256)
		kid := kidIn(t, cached, token)
		r.Admin.Delete(api + "/" + kid).Expect(http.StatusNoContent)

		asToken, asHint := accepts(r, token)
		assert.False(t, asToken || asHint)
		assert.Empty(t, new(keySet(t, r)).Key(kid))
		assert.NotEqual(t, kid, kidIn(t, cached, sign(t, r, keys.RS256)))
		assert.Equal(t, kid, r.Events("key.revoke")[0].TargetID)
	})
}

func TestPage(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		page := r.Admin.Open("/admin/keys").Expect(http.StatusOK).Submit("Rotate", nil).Expect(http.StatusOK)
		assert.Contains(t, page.Text(), "Retired")
		assert.Contains(t, page.Submit("Revoke", nil).Expect(http.StatusOK).Text(), "The key is revoked")
		assert.Contains(t, page.Submit("Save", url.Values{"RotateEveryDays": {"9999"}}).Expect(http.StatusBadRequest).Text(), "1 to 3650 days")
		page.Submit("Save", url.Values{"RotateEveryDays": {"7"}}).Expect(http.StatusOK)
		assert.Equal(t, "7", r.Admin.Get(api+"/schedule").String("RotateEveryDays"))
		assert.NotContains(t, r.NewUser("viewer", rbac.Viewer).Open("/admin/keys").Expect(http.StatusOK).Text(), "Revoke")
	})
}

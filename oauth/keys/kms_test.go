package keys_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/testenv"
	"realmgate/oauth/keys"
	"realmgate/oauth/keys/awskms/kmstest"
	"realmgate/tenancy/audit"
)

func ecKey(t *testing.T, curve elliptic.Curve) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(curve, rand.Reader)
	require.NoError(t, err)
	return key
}

func TestKMS(t *testing.T) {
	kms := kmstest.Start(t)
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := servertest.New(t, dialect).NewRealm(t) // a node reads the AWS settings once
		system, operatorAPI := r.System(t), "/api/admin/realms/"+r.Slug+"/keys"
		stage := func(arn string) *servertest.Response {
			return system.Admin.Post(operatorAPI, servertest.JSON{"KmsKey": arn})
		}
		rsaARN, ecARN := kms.Add(rsaKey), kms.Add(ecKey(t, elliptic.P256()))

		// Only a key that works can be staged, and only by the operator.
		r.Admin.Post(operatorAPI, servertest.JSON{"KmsKey": rsaARN}).ExpectProblem(http.StatusNotFound, "Route.NotFound")
		asTenant := audit.WithActor(r.Context(), audit.Actor{Type: audit.User})
		assert.True(t, problem.HasCode(r.Keys.StageKMS(asTenant, rsaARN), "Key.OperatorOnly"))
		kms.SetDisabled(ecARN, true)
		for arn, reason := range map[string]string{
			"alias/acme": "full key ARN", rsaARN + "0": "NotFoundException", ecARN: "DisabledException", kms.Add(ecKey(t, elliptic.P384())): "P256",
		} {
			assert.Contains(t, stage(arn).ExpectProblem(http.StatusBadRequest, "Key.KmsRefused").Body, reason)
		}
		kms.SetDisabled(ecARN, false)
		stage(rsaARN).Expect(http.StatusCreated)
		stage(rsaARN).ExpectProblem(http.StatusConflict, "Key.Exists")
		page := system.Admin.Open("/admin/realms/"+r.Slug+"/keys").Submit("Use as the next key", url.Values{"KmsKey": {ecARN}})
		assert.Contains(t, page.Expect(http.StatusOK).Text(), ecARN)

		// The keys are published first, and then sign with no private key left here.
		cached := keySet(t, r)
		r.Admin.Delete(api+"/"+cached.Keys[2].KeyID).ExpectProblem(http.StatusConflict, "Key.InKms")
		system.Admin.Post(operatorAPI+"/rotate", nil).Expect(http.StatusOK)
		kid := kidIn(t, cached, sign(t, r, keys.RS256))
		assert.True(t, rsaKey.PublicKey.Equal(cached.Key(kid)[0].Key))
		kidIn(t, cached, sign(t, r, keys.ES256))
		listed := r.Admin.Get(api)
		assert.Equal(t, true, listed.Value("Items.0.InKms"))
		assert.NotContains(t, listed.Body+r.Admin.Open("/admin/keys").Body, "arn:")
		assert.Zero(t, count(t, r, "private_key IS NOT NULL"))

		// Nothing that a tenant does, and no outage, leads back to a local key.
		r.Admin.Post(api+"/rotate", nil).ExpectProblem(http.StatusConflict, "Key.InKms")
		r.Admin.Delete(api+"/"+kid).ExpectProblem(http.StatusConflict, "Key.InKms")
		r.Advance(100 * day)
		r.RunJobs()
		kms.SetDisabled(rsaARN, true)
		_, err := r.Keys.Sign(r.Context(), keys.RS256, typ, servertest.JSON{})
		assert.Equal(t, http.StatusServiceUnavailable, problem.From(err).Status)
		assert.Zero(t, count(t, r, "private_key IS NOT NULL"))

		system.Admin.Post(operatorAPI, servertest.JSON{"Algorithm": "RS256"}).Expect(http.StatusCreated)
		r.Advance(day)
		r.RunJobs()
		assert.NotEqual(t, kid, kidIn(t, keySet(t, r), sign(t, r, keys.RS256)))
		system.Admin.Delete(operatorAPI + "/" + kid).Expect(http.StatusNoContent)
		assert.Equal(t, system.Admin.ID, system.Events("realm.revoke_key")[0].ActorID)
	})
}

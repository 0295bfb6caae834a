package tourtest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"slices"
	"testing"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

// Passkey is an authenticator that, unlike a browser's, can be kept in a file.
type Passkey struct {
	ID, UserHandle []byte
	Key            ed25519.PrivateKey
}

var encode = base64.RawURLEncoding.EncodeToString

func newPasskey(t *testing.T, userID string) Passkey {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	return Passkey{ID: []byte(rand.Text()), UserHandle: []byte(userID), Key: key}
}

// register answers a challenge to add a passkey.
func (p Passkey) register(t *testing.T, challenge *servertest.Response) object {
	public, err := webauthncbor.Marshal(map[int]any{1: webauthncose.OctetKey, 3: webauthncose.AlgEdDSA, -1: webauthncose.Ed25519, -2: p.Key.Public()})
	require.NoError(t, err)
	var model [16]byte
	data := slices.Concat(authenticatorData(challenge, protocol.FlagAttestedCredentialData), model[:], []byte{0, byte(len(p.ID))}, p.ID, public)
	attestation, err := webauthncbor.Marshal(object{"fmt": "none", "attStmt": object{}, "authData": data})
	require.NoError(t, err)
	return p.answer(challenge, object{"clientDataJSON": encode(clientData(t, challenge, protocol.CreateCeremony)), "attestationObject": encode(attestation)})
}

// sign answers a challenge to sign in.
func (p Passkey) sign(t *testing.T, challenge *servertest.Response) object {
	data, client := authenticatorData(challenge, 0), clientData(t, challenge, protocol.AssertCeremony)
	digest := sha256.Sum256(client)
	return p.answer(challenge, object{
		"clientDataJSON": encode(client), "authenticatorData": encode(data), "userHandle": encode(p.UserHandle),
		"signature": encode(ed25519.Sign(p.Key, slices.Concat(data, digest[:]))),
	})
}

func (p Passkey) answer(challenge *servertest.Response, response object) object {
	return object{
		"Ceremony":   challenge.String("Ceremony"),
		"Credential": object{"id": encode(p.ID), "rawId": encode(p.ID), "type": "public-key", "response": response},
	}
}

// authenticatorData has the counter 0, as a synced passkey does.
func authenticatorData(challenge *servertest.Response, flags protocol.AuthenticatorFlags) []byte {
	party := sha256.Sum256([]byte(challenge.Expect(http.StatusOK).URL.Hostname()))
	return append(party[:], byte(flags|protocol.FlagUserPresent|protocol.FlagUserVerified), 0, 0, 0, 0)
}

func clientData(t *testing.T, challenge *servertest.Response, kind protocol.CeremonyType) []byte {
	data, err := json.Marshal(object{"type": kind, "challenge": challenge.String("Options.challenge"), "origin": "http://" + challenge.URL.Host})
	require.NoError(t, err)
	return data
}

package server_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"slices"
	"testing"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

// passkey is an authenticator without a browser. Its public key serves as its ID.
type passkey struct {
	t      *testing.T
	realm  *servertest.Realm
	userID string
	id     ed25519.PublicKey
	key    ed25519.PrivateKey
}

var base64URL = base64.RawURLEncoding.EncodeToString

func addPasskey(t *testing.T, r *servertest.Realm, user *servertest.User) passkey {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	p := passkey{t: t, realm: r, userID: user.ID, id: public, key: private}
	const keyType, algorithm, curve, x = 1, 3, -1, -2
	cose, err := webauthncbor.Marshal(map[int]any{keyType: webauthncose.OctetKey, algorithm: webauthncose.AlgEdDSA, curve: webauthncose.Ed25519, x: []byte(public)})
	require.NoError(t, err)
	model := make([]byte, 16)
	attestation, err := webauthncbor.Marshal(object{
		"fmt": "none", "attStmt": object{},
		"authData": slices.Concat(p.authData(protocol.FlagAttestedCredentialData), model, []byte{0, ed25519.PublicKeySize}, []byte(public), cose),
	})
	require.NoError(t, err)
	asked := user.Post("/api/account/factors/passkey-setup", nil)
	user.Post("/api/account/factors", p.reply(asked, object{
		"clientDataJSON": base64URL(p.clientData(asked, protocol.CreateCeremony)), "attestationObject": base64URL(attestation),
	})).Expect(201)
	return p
}

func (p passkey) answer(asked *servertest.Response) object {
	clientData, authData := p.clientData(asked, protocol.AssertCeremony), p.authData(0)
	digest := sha256.Sum256(clientData)
	return p.reply(asked, object{
		"clientDataJSON": base64URL(clientData), "authenticatorData": base64URL(authData), "userHandle": base64URL([]byte(p.userID)),
		"signature": base64URL(ed25519.Sign(p.key, slices.Concat(authData, digest[:]))),
	})
}

func (p passkey) authData(flags protocol.AuthenticatorFlags) []byte {
	host, counter := sha256.Sum256([]byte(p.realm.Host)), make([]byte, 4)
	return slices.Concat(host[:], []byte{byte(flags | protocol.FlagUserPresent | protocol.FlagUserVerified)}, counter)
}

func (p passkey) clientData(asked *servertest.Response, ceremony protocol.CeremonyType) []byte {
	return p.encode(object{"type": ceremony, "challenge": asked.Expect(200).String("Options.challenge"), "origin": p.realm.Issuer})
}

func (p passkey) reply(asked *servertest.Response, response object) object {
	credential := p.encode(object{"id": base64URL(p.id), "rawId": base64URL(p.id), "type": "public-key", "response": response})
	return object{"ceremony": asked.String("Ceremony"), "credential": credential}
}

func (p passkey) encode(value object) json.RawMessage {
	encoded, err := json.Marshal(value)
	require.NoError(p.t, err)
	return encoded
}

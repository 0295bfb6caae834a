package upstream

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"slices"

	"github.com/go-jose/go-jose/v4"
)

const (
	maxKeys     = 50
	maxKeyBytes = 16 << 10
	minRSABits  = 2048
	maxRSABits  = 8192
)

// algorithms has no HMAC, whose key the client knows too, and no "none".
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

type keySet []jose.JSONWebKey

// fetchKeys skips the keys that it can't use, so that one of a new kind does not
// spoil the rest.
func (c *Client) fetchKeys(ctx context.Context, meta *metadata) (keySet, error) {
	var published struct{ Keys []json.RawMessage }
	if err := c.get(ctx, meta.Keys, "", &published, BadKeys); err != nil {
		return nil, err
	}
	var keys keySet
	for _, raw := range published.Keys {
		var key jose.JSONWebKey
		if len(keys) < maxKeys && len(raw) <= maxKeyBytes && key.UnmarshalJSON(raw) == nil && signs(key) {
			keys = append(keys, jose.JSONWebKey{Key: key.Key, KeyID: key.KeyID, Algorithm: key.Algorithm})
		}
	}
	if len(keys) == 0 {
		return nil, BadKeys.Err()
	}
	return keys, nil
}

func signs(key jose.JSONWebKey) bool {
	if public, ok := key.Key.(*rsa.PublicKey); ok && (public.N.BitLen() < minRSABits || public.N.BitLen() > maxRSABits) {
		return false
	}
	return key.IsPublic() && key.Valid() && (key.Use == "" || key.Use == "sig")
}

// verifySignature returns the payload of a token that the provider signed.
func (c *Client) verifySignature(ctx context.Context, p Provider, token *jose.JSONWebSignature) ([]byte, error) {
	meta, err := c.metadata(ctx, p)
	if err != nil {
		return nil, err
	}
	cached, now := &c.remote(p).keys, c.now(ctx)
	fetch := func(ctx context.Context) (keySet, error) { return c.fetchKeys(ctx, meta) }
	keys, fresh, err := cached.get(ctx, now, fetch)
	if err != nil {
		return nil, err
	}
	payload, refusal := keys.verify(token)
	if refusal == UnknownKey && !fresh {
		if keys, err = cached.refetch(ctx, now, fetch); err != nil {
			return nil, err
		}
		payload, refusal = keys.verify(token)
	}
	if refusal != "" {
		return nil, refusal.Err()
	}
	return payload, nil
}

// verify tries every key on a token that names none.
func (keys keySet) verify(token *jose.JSONWebSignature) ([]byte, Reason) {
	header := token.Signatures[0].Header
	for _, key := range keys {
		if (header.KeyID == "" || header.KeyID == key.KeyID) && (key.Algorithm == "" || key.Algorithm == header.Algorithm) {
			if payload, err := token.Verify(key.Key); err == nil {
				return payload, ""
			}
		}
	}
	if header.KeyID != "" && slices.ContainsFunc(keys, func(key jose.JSONWebKey) bool { return key.KeyID == header.KeyID }) {
		return nil, BadSignature
	}
	return nil, UnknownKey
}

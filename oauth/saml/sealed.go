package saml

import (
	"context"
	"encoding/base64"
	"encoding/json"

	"realmgate/tenancy"
)

// sealState returns state that a browser carries in an address, which only this host of this realm can read.
func sealState[T any](ctx context.Context, path string, state T) (string, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return "", err
	}
	encoded, err := json.Marshal(state)
	return path + "?state=" + base64.RawURLEncoding.EncodeToString(key.Seal(tenancy.Issuer(ctx)+path, encoded)), err
}

// openState returns nil for what sealState did not make for this path.
func openState[T any](ctx context.Context, path, sealed string) (*T, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	raw, _ := base64.RawURLEncoding.DecodeString(sealed)
	var state T
	if encoded, err := key.Open(tenancy.Issuer(ctx)+path, raw); err != nil || json.Unmarshal(encoded, &state) != nil {
		return nil, nil //nolint:nilerr // the visitor's doing
	}
	return &state, nil
}

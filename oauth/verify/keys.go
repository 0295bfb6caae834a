package verify

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v3"
)

const (
	keyLifetime = time.Hour
	// keyFetchInterval caps the load that made-up key IDs put on the issuer.
	keyFetchInterval = 5 * time.Second
)

var errUnknownKey = errors.New("its kid is not among the issuer's keys")

type keySet struct{ cache[publishedKeys] }

type publishedKeys struct {
	byID    map[string]*jose.JSONWebKey
	expires time.Time
}

func newKeySet(from *issuer, now func() time.Time) *keySet {
	return &keySet{cache[publishedKeys]{
		interval: keyFetchInterval,
		now:      now,
		fetch: func(ctx context.Context) (publishedKeys, error) {
			expires := now().Add(keyLifetime)
			byID, err := fetchKeys(ctx, from)
			return publishedKeys{byID: byID, expires: expires}, err
		},
	}}
}

// find returns errUnknownKey only when the latest fetch succeeded. Keys past
// their lifetime are not used even in an outage: one may have been revoked.
func (s *keySet) find(ctx context.Context, kid string) (*jose.JSONWebKey, error) {
	if kid == "" {
		return nil, errUnknownKey
	}
	keys, _ := s.get()
	if key := keys.byID[kid]; key != nil && s.now().Before(keys.expires) {
		return key, nil
	}
	keys, err := s.refresh(ctx)
	if err != nil {
		return nil, err
	}
	if key := keys.byID[kid]; key != nil {
		return key, nil
	}
	return nil, errUnknownKey
}

func fetchKeys(ctx context.Context, from *issuer) (map[string]*jose.JSONWebKey, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, from.url+"/.well-known/jwks.json", nil)
	if err != nil {
		return nil, err
	}
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := from.call(req, &document); err != nil {
		return nil, err
	}
	if document.Keys == nil {
		return nil, errors.New("the answer is not a key set")
	}
	byID := make(map[string]*jose.JSONWebKey, len(document.Keys))
	for _, raw := range document.Keys {
		// A key of a kind unknown here must not take the others with it.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && (key.Use == "" || key.Use == "sig") {
			byID[key.KeyID] = &key
		}
	}
	return byID, nil
}

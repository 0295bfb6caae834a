package verify

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/maypok86/otter/v2"
)

const (
	defaultMaxRealms = 10_000
	// maxFetches caps the calls that tokens with made-up issuers can have under way.
	maxFetches = 16
)

// Realm is what a token says of where it comes from.
type Realm struct {
	Issuer string // iss
	ID     string // realm_id, which is never reused
	Slug   string // tenantId, which a later realm may get again
}

// Rule decides whether a service accepts tokens of a realm. It is asked about every
// token, before the signature is checked and before anything is fetched, so its
// argument is untrusted input. An error gives 503.
//
// Whoever controls an issuer's host can sign any ID and slug. So allow an issuer on a
// customer's own domain only together with that customer's ID.
type Rule func(ctx context.Context, realm Realm) (bool, error)

// Subdomains allows each realm at its default host: for https://id.example.com, the
// realm acme at https://acme.id.example.com. It never allows the realm system.
func Subdomains(base string) Rule {
	parent, err := parseBaseURL("the base of Subdomains", base)
	return func(_ context.Context, realm Realm) (bool, error) {
		if err != nil {
			return false, err
		}
		isLabel := realm.Slug != "" && strings.Trim(realm.Slug, "abcdefghijklmnopqrstuvwxyz0123456789-") == ""
		expected := url.URL{Scheme: parent.Scheme, Host: realm.Slug + "." + parent.Host}
		return isLabel && realm.Slug != "system" && realm.Issuer == expected.String(), nil
	}
}

// realmKeys holds the key sets of the issuers that a Rule has allowed. The cache
// keeps those that are used most, so a flood of new names doesn't push them out.
type realmKeys struct {
	config   Config
	byIssuer *otter.Cache[string, *keySet]
	fetches  chan struct{}
}

func newRealmKeys(config Config) *realmKeys {
	return &realmKeys{
		config:   config,
		byIssuer: otter.Must(&otter.Options[string, *keySet]{MaximumSize: config.MaxRealms, Executor: func(fn func()) { fn() }}),
		fetches:  make(chan struct{}, maxFetches),
	}
}

func (r *realmKeys) of(ctx context.Context, body *payload) (*keySet, *Error) {
	if body.RealmID == "" {
		return nil, invalidToken("it lacks realm_id")
	}
	from, err := newIssuer(body.Issuer, r.config.HTTPClient)
	if err != nil || from.url != body.Issuer {
		return nil, invalidToken(errOtherIssuer.Error())
	}
	allowed, err := r.config.Realms(ctx, Realm{Issuer: body.Issuer, ID: body.RealmID, Slug: body.TenantID})
	if err != nil {
		return nil, unavailable(fmt.Errorf("asking the rule for realms: %w", err))
	}
	if !allowed {
		return nil, invalidToken(errOtherIssuer.Error())
	}
	keys, _ := r.byIssuer.ComputeIfAbsent(body.Issuer, func() (*keySet, bool) { return r.newKeySet(from), false })
	return keys, nil
}

func (r *realmKeys) newKeySet(from *issuer) *keySet {
	keys := newKeySet(from, r.config.Now)
	fetch := keys.fetch
	keys.fetch = func(ctx context.Context) (publishedKeys, error) {
		select {
		case r.fetches <- struct{}{}:
			defer func() { <-r.fetches }()
		case <-ctx.Done():
			return publishedKeys{}, ctx.Err()
		}
		published, err := fetch(ctx)
		if errors.Is(err, errNotFound) { // there is no such realm, so none of its keys
			return publishedKeys{}, nil
		}
		return published, err
	}
	return keys
}

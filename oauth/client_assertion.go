package oauth

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"realmgate/internal/secret"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/tenancy"
)

const (
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	clockLeeway   = time.Minute
	// maxAssertionLifetime bounds how long a used assertion must be remembered.
	maxAssertionLifetime = time.Hour
	// refetchInterval keeps forged assertions from making us flood a client's JWKS URI.
	refetchInterval = 10 * time.Second
)

var assertionAlgorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// byAssertion is private_key_jwt (RFC 7523).
func (p *Provider) byAssertion(r *http.Request, kind, assertion string) (*clients.Client, error) {
	ctx := r.Context()
	if kind != assertionType {
		return nil, invalidClient("The client_assertion_type must be %s.", assertionType)
	}
	var claims jwt.Claims
	token, err := jwt.ParseSigned(assertion, assertionAlgorithms)
	if err != nil || token.UnsafeClaimsWithoutVerification(&claims) != nil {
		return nil, invalidClient("The client assertion is not a JWT signed with a supported algorithm.")
	}
	if isRequestObject(token, assertion) {
		return nil, invalidClient("A request object is no client assertion.")
	}
	client, err := p.Clients.Lookup(ctx, claims.Subject)
	if err != nil {
		return nil, err
	}
	if client == nil || client.Authentication != clients.AuthPrivateKey {
		return nil, errInvalidClient
	}
	if err := p.checkSignature(ctx, client, token); err != nil {
		return nil, err
	}
	if err := checkAssertion(ctx, claims, r.URL.Path); err != nil {
		return nil, err
	}
	fresh, err := grants.Spend(ctx, "assertion:"+secret.Hash(client.ClientID+" "+claims.ID), claims.Expiry.Time().Add(clockLeeway))
	if err == nil && !fresh {
		return nil, invalidClient("The client assertion was already used. Give each one a new jti.")
	}
	return client, err
}

func checkAssertion(ctx context.Context, claims jwt.Claims, path string) error {
	issuer, now := tenancy.Issuer(ctx), tenancy.Now(ctx)
	switch {
	case claims.Issuer != claims.Subject:
		return invalidClient("The iss and sub of the client assertion must both be the client ID.")
	// An assertion that also names another server could be replayed here by that server.
	case len(claims.Audience) == 0 || missingFrom([]string{issuer, issuer + PathToken, issuer + path}, claims.Audience) != "":
		return invalidClient("The aud of the client assertion must be %s.", issuer)
	case claims.ID == "" || claims.Expiry == nil:
		return invalidClient("The client assertion needs a jti and an exp.")
	case claims.Expiry.Time().After(now.Add(maxAssertionLifetime + clockLeeway)):
		return invalidClient("The client assertion must expire within an hour.")
	case claims.ValidateWithLeeway(jwt.Expected{Time: now}, clockLeeway) != nil:
		return invalidClient("The client assertion has expired or is not valid yet. Check the client's clock.")
	}
	return nil
}

func (p *Provider) checkSignature(ctx context.Context, client *clients.Client, token *jwt.JSONWebToken) error {
	header := token.Headers[0]
	signed := func(key jose.JSONWebKey) bool {
		return (header.KeyID == "" || key.KeyID == "" || key.KeyID == header.KeyID) &&
			(key.Algorithm == "" || key.Algorithm == header.Algorithm) && token.Claims(key.Key) == nil
	}
	if client.JWKSURI == "" {
		if keys, _ := clients.ParseKeys([]byte(client.JWKS)); slices.ContainsFunc(keys, signed) {
			return nil
		}
		return errInvalidClient
	}
	sets, err := p.remoteKeys.Get(ctx)
	if err != nil {
		return err
	}
	found, _ := sets.LoadOrStore(client.JWKSURI, &remoteKeySet{})
	set := found.(*remoteKeySet)
	if slices.ContainsFunc(set.current(), signed) {
		return nil
	}
	if err := set.refresh(ctx, p.Outbound.Client(), client.JWKSURI); err != nil {
		p.Log.WarnContext(ctx, "could not fetch a client's keys", "realm", tenancy.Current(ctx).Slug, "client", client.ClientID, "error", err)
		return invalidClient("The client's keys could not be fetched from its JWKS URI.")
	}
	if slices.ContainsFunc(set.current(), signed) {
		return nil
	}
	return errInvalidClient
}

// remoteKeySets maps JWKS URIs to a *remoteKeySet. It goes with the warm realm,
// which is how a key that a client withdraws stops working within minutes.
type remoteKeySets struct{ sync.Map }

type remoteKeySet struct {
	fetching  sync.Mutex
	fetchedAt time.Time

	mu   sync.RWMutex
	keys []jose.JSONWebKey
}

func (s *remoteKeySet) current() []jose.JSONWebKey {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.keys
}

// refresh fetches the keys unless that was tried a moment ago.
func (s *remoteKeySet) refresh(ctx context.Context, client *http.Client, uri string) error {
	s.fetching.Lock()
	defer s.fetching.Unlock()
	if tenancy.Now(ctx).Sub(s.fetchedAt) < refetchInterval {
		return nil
	}
	keys, err := fetchKeys(context.WithoutCancel(ctx), client, uri)
	if s.fetchedAt = tenancy.Now(ctx); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keys = keys
	return nil
}

func fetchKeys(ctx context.Context, client *http.Client, uri string) ([]jose.JSONWebKey, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, uri, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("status %d", response.StatusCode)
	}
	document, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	return clients.ParseKeys(document)
}

package saml

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	crewjam "github.com/crewjam/saml"
	"github.com/crewjam/saml/samlsp"
	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
	"realmgate/internal/outbound"
	"realmgate/internal/samlkit"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

const maxCachedBytes = 32 << 20

// Cache holds the metadata that was read from URLs. It is safe for concurrent use.
type Cache struct {
	guard     *outbound.Guard
	client    *http.Client
	documents cache.Of[cacheKey, fetched]
}

type cacheKey struct{ tenant, address string }

type fetched struct {
	document []byte
	at       time.Time
}

// NewCache returns a cache that connects only where the guard allows.
func NewCache(guard *outbound.Guard) *Cache {
	client := guard.Client()
	client.Timeout = upstream.Timeout
	return &Cache{guard, client, otter.Must(&otter.Options[cacheKey, fetched]{
		MaximumWeight: maxCachedBytes,
		//nolint:gosec // the client reads 1 MiB at most
		Weigher: func(_ cacheKey, f fetched) uint32 { return uint32(len(f.document)) + 1024 },
	})}
}

// theirMetadata never uses a copy that is older than maxAge: a key that the provider has withdrawn must stop working.
func (c Connector) theirMetadata(ctx context.Context, maxAge time.Duration) (*crewjam.EntityDescriptor, error) {
	document := []byte(c.MetadataXML)
	if c.MetadataURL != "" {
		key := cacheKey{c.Tenant, c.MetadataURL}
		cached, ok := c.Metadata.documents.GetIfPresent(key)
		if document = cached.document; !ok || maxAge == 0 || c.Now.Sub(cached.at) >= maxAge {
			var err error
			if document, err = c.Metadata.fetch(ctx, c.MetadataURL); err != nil {
				return nil, err
			}
			c.Metadata.documents.Set(key, fetched{document, c.Now})
		}
	}
	theirs, err := parseMetadata(c.Metadata.guard, document, c.Issuer)
	if err != nil {
		return nil, connector.Fail(connector.BadSAMLMetadata, err)
	}
	return theirs, nil
}

func (c *Cache) fetch(ctx context.Context, address string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, connector.Fail(connector.BadSAMLMetadata, err)
	}
	var document []byte
	resp, err := c.client.Do(req)
	if err == nil {
		defer resp.Body.Close()
		document, err = io.ReadAll(resp.Body)
	}
	switch {
	case errors.Is(err, outbound.ErrRedirect) || errors.Is(err, outbound.ErrTooLarge):
		return nil, connector.Fail(connector.BadSAMLMetadata, err)
	case err != nil:
		return nil, connector.NetworkFailure(err)
	case resp.StatusCode != http.StatusOK:
		return nil, connector.Fail(connector.BadSAMLMetadata, fmt.Errorf("%s answered %d", address, resp.StatusCode))
	}
	return document, nil
}

// EntityID returns the ID of the provider that a document describes, or what is wrong
// with it in words for an admin. wanted picks among several, and may be empty.
func EntityID(guard *outbound.Guard, document, wanted string) (string, error) {
	theirs, err := parseMetadata(guard, []byte(document), wanted)
	if err != nil {
		return "", err
	}
	return theirs.EntityID, nil
}

func parseMetadata(guard *outbound.Guard, document []byte, entityID string) (theirs *crewjam.EntityDescriptor, err error) {
	if _, err = samlkit.Inspect(document); err == nil {
		theirs, err = samlsp.ParseMetadata(document)
	}
	if entityID != "" && (err != nil || theirs.EntityID != entityID) && !errors.Is(err, samlkit.ErrUnsafeXML) {
		if theirs, err = samlsp.ParseMetadataByEntityID(document, entityID); err != nil {
			return nil, errors.New("it is not SAML metadata for the entity ID in Issuer")
		}
	}
	if err != nil || len(theirs.IDPSSODescriptors) == 0 || !upstream.ValidSubject(theirs.EntityID) {
		return nil, errors.New("it is not the SAML metadata of one identity provider, in UTF-8; if it has several, name one in Issuer")
	}
	sp := crewjam.ServiceProvider{IDPMetadata: theirs}
	// Browsers are sent to these.
	if err := guard.CheckURL(sp.GetSSOBindingLocation(crewjam.HTTPRedirectBinding)); err != nil {
		return nil, fmt.Errorf("it has no usable sign-on address with the redirect binding: %w", err)
	}
	for _, role := range theirs.IDPSSODescriptors {
		for _, logout := range role.SingleLogoutServices {
			if (logout.Binding == crewjam.HTTPRedirectBinding || logout.Binding == crewjam.HTTPPostBinding) &&
				slices.ContainsFunc([]string{logout.Location, logout.ResponseLocation},
					func(a string) bool { return a != "" && guard.CheckURL(a) != nil }) {
				return nil, errors.New("its logout address is not a public https address")
			}
		}
	}
	if lastExpiry(theirs).IsZero() {
		return nil, errors.New("it has no signing certificate")
	}
	return theirs, nil
}

// lastExpiry returns when the last of the signing certificates runs out. All are trusted, which is how they roll over.
func lastExpiry(theirs *crewjam.EntityDescriptor) (last time.Time) {
	for _, role := range theirs.IDPSSODescriptors {
		for _, key := range role.KeyDescriptors {
			for _, listed := range key.KeyInfo.X509Data.X509Certificates {
				raw, _ := samlkit.DecodeBase64(listed.Data)
				if certificate, err := x509.ParseCertificate(raw); err == nil && key.Use != "encryption" && certificate.NotAfter.After(last) {
					last = certificate.NotAfter
				}
			}
		}
	}
	return last
}

package upstream

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/outbound"
	"realmgate/internal/problem"
	"realmgate/internal/secret"
)

// DiscoveryPath follows the issuer in the address of its metadata.
const DiscoveryPath = "/.well-known/openid-configuration"

type metadata struct {
	Issuer           string   `json:"issuer"`
	Authorization    string   `json:"authorization_endpoint"`
	Token            string   `json:"token_endpoint"`
	Keys             string   `json:"jwks_uri"`
	UserInfo         string   `json:"userinfo_endpoint"`
	EndSession       string   `json:"end_session_endpoint"`
	ResponseTypes    []string `json:"response_types_supported"`
	ChallengeMethods []string `json:"code_challenge_methods_supported"`
	AuthMethods      []string `json:"token_endpoint_auth_methods_supported"`
	SendsIssuer      bool     `json:"authorization_response_iss_parameter_supported"`

	secretInBody bool
}

// Check tries a registration as far as is possible without a person: discovery,
// the keys, and the client's credentials. It reads past the cache. It returns the
// issuer as the provider spells it, which may differ by a trailing slash.
func (c *Client) Check(ctx context.Context, p Provider, redirectURI string) (string, error) {
	meta, err := c.discover(ctx, p)
	if err != nil {
		return "", err
	}
	if _, err := c.fetchKeys(ctx, meta); err != nil {
		return "", err
	}
	// No provider knows this code, and most judge the client before the code.
	_, err = c.redeem(ctx, p, meta, secret.New(), Request{RedirectURI: redirectURI, Verifier: secret.New()})
	if err != nil && !problem.HasCode(err, string(CodeRejected)) {
		return "", err
	}
	return meta.Issuer, nil
}

func (c *Client) metadata(ctx context.Context, p Provider) (*metadata, error) {
	meta, _, err := c.remote(p).metadata.get(ctx, c.now(ctx), func(ctx context.Context) (*metadata, error) {
		meta, err := c.discover(ctx, p)
		if err == nil && meta.Issuer != p.Issuer {
			return nil, IssuerMismatch.Err()
		}
		return meta, err
	})
	return meta, err
}

func (c *Client) discover(ctx context.Context, p Provider) (*metadata, error) {
	base, meta := strings.TrimSuffix(p.Issuer, "/"), &metadata{}
	if err := c.get(ctx, strings.TrimSuffix(base+DiscoveryPath+"?"+p.DiscoveryQuery, "?"), "", meta, BadMetadata); err != nil {
		return nil, err
	}
	if meta.Issuer == "" || meta.Authorization == "" || meta.Token == "" || meta.Keys == "" {
		return nil, BadMetadata.because(errors.New("the issuer or an endpoint is missing"))
	}
	if strings.TrimSuffix(meta.Issuer, "/") != base {
		return nil, IssuerMismatch.because(fmt.Errorf("%s calls itself %.200q", p.Issuer, meta.Issuer))
	}
	// Browsers are sent to two of these, so the check at dial time is not enough.
	for _, endpoint := range []string{meta.Authorization, meta.Token, meta.Keys, meta.UserInfo, meta.EndSession} {
		switch err := c.guard.CheckURL(endpoint); {
		case endpoint == "" || err == nil:
		case errors.Is(err, outbound.ErrRefusedAddress):
			return nil, AddressRefused.because(err)
		default:
			return nil, BadMetadata.because(fmt.Errorf("an endpoint: %w", err))
		}
	}
	// Entra and Cognito take PKCE without listing it.
	if !offers(meta.ResponseTypes, "code") || !offers(meta.ChallengeMethods, "S256") {
		return nil, Unsupported.Err()
	}
	// Only what was asked of the lists is kept, which bounds the cache.
	meta.ResponseTypes, meta.ChallengeMethods = nil, nil
	meta.secretInBody = !offers(meta.AuthMethods, "client_secret_basic")
	meta.AuthMethods = nil
	return meta, nil
}

func offers(listed []string, wanted string) bool {
	return len(listed) == 0 || slices.Contains(listed, wanted)
}

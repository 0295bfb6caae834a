package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"realmgate/oauth/verify/dpop"
	"realmgate/oauth/verify/internal/jws"
)

const (
	defaultLeeway = 30 * time.Second
	maxTokenBytes = 64 << 10
)

var errOtherIssuer = errors.New("it is from another issuer")

// Config describes the tokens that a service accepts.
type Config struct {
	// Issuer is the realm's issuer, such as https://acme.example.com. It must
	// be https unless it is on localhost. Either it or Realms is required.
	Issuer string
	// Realms admits the tokens of every realm that it allows. Tell the tenants
	// apart by [Claims.RealmID].
	Realms Rule
	// MaxRealms is how many realms' keys are cached. Default: 10,000.
	MaxRealms int
	// Audience names this service in a token's aud. It is required. A token
	// for the admin API, <Issuer>/api, is refused whatever is set here.
	Audience string
	// AppID, when set, admits only the launcher's tokens for that app.
	AppID string

	// PublicURL is the address at which clients reach this service's root,
	// such as https://api.example.com/v1 behind a proxy that strips /v1. DPoP
	// proofs are matched against it. Default: the request's own scheme and
	// Host, which the sender chooses. Forwarding headers are never read.
	PublicURL string
	// ReplayStore remembers DPoP proofs. Default: a [dpop.MemoryStore], which
	// is enough for a service with one instance.
	ReplayStore dpop.ReplayStore

	// HTTPClient fetches the issuer's keys. Redirects are never followed. The
	// default client finds names under .localhost without DNS.
	HTTPClient *http.Client
	// Leeway is the clock difference forgiven in exp, nbf and iat. Default: 30
	// seconds. A negative value means none.
	Leeway time.Duration
	// Now is the clock. Default: time.Now.
	Now func() time.Time
	// OnError, when set, is told of each request that Require refuses. Use it
	// to log: the cause of a 503 is not sent to the caller.
	OnError func(*http.Request, *Error)
}

// Verifier checks access tokens. It is safe for concurrent use and caches the
// issuer's keys, so make one and keep it.
type Verifier struct {
	config Config
	keys   *keySet    // with Config.Issuer
	realms *realmKeys // with Config.Realms
	proofs dpop.Checker
}

// New checks the configuration and returns a Verifier. It makes no request:
// keys are fetched when the first token arrives.
func New(config Config) (*Verifier, error) {
	var from *issuer
	var err error
	switch {
	case config.Realms == nil:
		from, err = newIssuer(config.Issuer, config.HTTPClient)
	case config.Issuer != "":
		err = errors.New("verify: set Issuer or Realms, not both")
	case config.MaxRealms < 0:
		err = errors.New("verify: MaxRealms can't be negative")
	}
	if err != nil {
		return nil, err
	}
	if config.Audience == "" {
		return nil, errors.New("verify: Audience is required")
	}
	if config.PublicURL != "" {
		if _, err := parseBaseURL("PublicURL", config.PublicURL); err != nil {
			return nil, err
		}
	}
	config.MaxRealms = cmp.Or(config.MaxRealms, defaultMaxRealms)
	config.PublicURL = strings.TrimSuffix(config.PublicURL, "/")
	config.Leeway = max(cmp.Or(config.Leeway, defaultLeeway), 0)
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.ReplayStore == nil {
		config.ReplayStore = &dpop.MemoryStore{Now: config.Now}
	}
	v := &Verifier{config: config, proofs: dpop.Checker{Store: config.ReplayStore, Now: config.Now}}
	if from != nil {
		v.config.Issuer, v.keys = from.url, newKeySet(from, config.Now)
	} else {
		v.realms = newRealmKeys(config)
	}
	return v, nil
}

// checkToken looks at the claims before the signature, so that a token which
// no key could save costs no fetch and is a 401 even while the issuer is down.
func (v *Verifier) checkToken(ctx context.Context, raw string) (*Claims, *Error) {
	if len(raw) > maxTokenBytes {
		return nil, invalidToken("it is too long")
	}
	token, err := jws.ParseAccessToken(raw, []string{"RS256", "ES256"})
	if err != nil {
		return nil, invalidToken(err.Error())
	}
	var body payload
	if err := jws.Unmarshal(token.Payload, &body); err != nil {
		return nil, invalidToken("its claims are malformed")
	}
	if fault := cmp.Or(v.claimsFault(&body), v.timeFault(&body)); fault != "" {
		return nil, invalidToken(fault)
	}
	keys := v.keys
	if v.realms != nil {
		var refusal *Error
		if keys, refusal = v.realms.of(ctx, &body); refusal != nil {
			return nil, refusal
		}
	}
	key, err := keys.find(ctx, token.Header.KeyID)
	if errors.Is(err, errUnknownKey) {
		return nil, invalidToken(err.Error())
	}
	if err != nil {
		return nil, unavailable(fmt.Errorf("fetching the issuer's keys: %w", err))
	}
	if err := token.Verify(key); err != nil {
		return nil, invalidToken(err.Error())
	}
	return body.claims(token.Payload), nil
}

func (v *Verifier) claimsFault(body *payload) string {
	switch {
	case v.realms == nil && body.Issuer != v.config.Issuer:
		return errOtherIssuer.Error()
	case slices.Contains(body.Audience, body.Issuer+"/api"):
		return "it is for the admin API"
	case !slices.Contains(body.Audience, v.config.Audience):
		return "it is for another audience"
	case body.Subject == "" || body.TenantID == "":
		return "it lacks sub or tenantId"
	case v.config.AppID != "" && body.AppID != v.config.AppID:
		return "it is not for this app"
	case body.Confirmation != nil && body.Confirmation.Thumbprint == "":
		return "it is bound to something other than a DPoP key"
	}
	return ""
}

func (v *Verifier) timeFault(body *payload) string {
	now := v.config.Now()
	latest := now.Add(v.config.Leeway)
	switch {
	case body.Expiry == nil:
		return "it lacks exp"
	case !body.Expiry.Time().After(now.Add(-v.config.Leeway)):
		return "it has expired"
	case body.NotBefore.Time().After(latest), body.IssuedAt.Time().After(latest):
		return "it is not valid yet"
	}
	return ""
}

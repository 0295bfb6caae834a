package access

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
	"realmgate/internal/secret"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/oauth/keys"
	"realmgate/realms/admission"
	"realmgate/realms/quotas"
	"realmgate/tenancy"
)

// verifiedBytes bounds the payloads that are kept to spare a second signature check.
const verifiedBytes = 4 << 20

// ErrInactive is every reason to refuse a token. Any other error is the server's.
var ErrInactive = errors.New("the access token is unknown, expired or revoked")

// Token is an access token that is good now.
type Token struct {
	Claims
	// Payload is all of its claims as JSON. It and the claims' lists are shared.
	Payload []byte
	// Client is nil for a token that was issued without one.
	Client *clients.Client
	// Person is nil for a client's own token.
	Person *Person

	keyID      string
	credential admission.Credential
}

// Service works on the tokens of the context's realm.
type Service struct {
	keys     *keys.Service
	clients  *clients.Service
	rules    *admission.Service
	verified cache.Of[cacheKey, *Token]

	standings *tenancy.Slot[*standings]
}

type cacheKey struct {
	realmID string
	digest  [sha256.Size]byte
}

// New returns a Service that knows nothing of the realm's rules for signing in.
//
// Deprecated: Use NewService.
func New(keys *keys.Service, clients *clients.Service) *Service {
	return NewService(keys, clients, nil)
}

// NewService returns a Service.
func NewService(keys *keys.Service, clients *clients.Service, rules *admission.Service) *Service {
	verified := otter.Must(&otter.Options[cacheKey, *Token]{
		MaximumWeight: verifiedBytes,
		Weigher:       func(_ cacheKey, t *Token) uint32 { return uint32(min(len(t.Payload), verifiedBytes)) }, //nolint:gosec // bounded
	})
	return &Service{keys: keys, clients: clients, rules: rules, verified: verified, standings: tenancy.NewSlot(newStandings)}
}

// Sweep has the store delete opaque tokens that have expired.
func Sweep(store *tenancy.Store) { store.Expire("opaque_tokens", 0) }

// Mint completes the claims and returns a token that holds them. Call it outside
// transactions: signing is slow, and can be a network call.
func (s *Service) Mint(ctx context.Context, c *Claims, lifetime time.Duration, format Format) (string, error) {
	token, err := s.mint(ctx, c, lifetime, format)
	if err != nil {
		return "", err
	}
	var minted Minted
	if c.GrantID != "" {
		minted.UserID = c.Subject
	}
	return token, tenancy.Publish(ctx, minted)
}

func (s *Service) mint(ctx context.Context, c *Claims, lifetime time.Duration, format Format) (string, error) {
	if tenancy.Current(ctx) == nil {
		return "", tenancy.ErrNoRealm
	}
	if err := quotas.TakeToken(ctx); err != nil {
		return "", err
	}
	payload, err := s.Complete(ctx, c, lifetime)
	if err != nil {
		return "", err
	}
	if !format.Opaque {
		return s.keys.SignPayload(ctx, cmp.Or(format.Algorithm, keys.RS256), c.headerType(), payload)
	}
	token := secret.New()
	return token, tenancy.Tx(ctx, func(ctx context.Context) error {
		return tenancy.DB(ctx).Exec("INSERT INTO opaque_tokens (hash, claims, expires_at) VALUES (?, ?, ?)",
			secret.Hash(token), string(payload), time.Unix(c.Expiry, 0).UTC()).Error
	})
}

// Inspect returns a token if the realm issued it and it, its domain, its grant, its user and
// its clients all still stand, and its sign-in still counts. Its audience, scopes and
// Confirmation are the caller's to check.
func (s *Service) Inspect(ctx context.Context, token string) (*Token, error) {
	t, err := s.Find(ctx, token)
	if err == nil && t.Person != nil && s.rules != nil {
		err = s.rules.Counts(ctx, t.credential)
	}
	if admission.Refused(err) {
		return nil, ErrInactive
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

// Find is Inspect without the question whether the sign-in counts. It is for a caller who asks
// that itself, and for revoking a token, which would otherwise count again once the rule is lifted.
func (s *Service) Find(ctx context.Context, token string) (*Token, error) {
	read, err := s.read(ctx, token)
	if err != nil {
		return nil, err
	}
	t := *read
	if tenancy.Now(ctx).Unix() >= t.Expiry {
		return nil, ErrInactive
	}
	if err := s.checkDomain(ctx, &t.Claims); err != nil {
		return nil, err
	}
	if t.ClientID != "" {
		if t.Client, err = s.standingClient(ctx, t.ClientID, t.ClientStamp, t.IssuedAt); err != nil {
			return nil, err
		}
	}
	if t.OriginClientID != "" {
		if _, err = s.standingClient(ctx, t.OriginClientID, t.OriginClientStamp, t.IssuedAt); err != nil {
			return nil, err
		}
	}
	if err := s.checkStanding(ctx, &t); err != nil {
		return nil, err
	}
	if t.AppID != "" {
		if err := checkLaunchingToken(ctx, t.GrantID); err != nil {
			return nil, err
		}
	}
	return &t, nil
}

// checkLaunchingToken returns ErrInactive if an API token launched the app, and has expired or been revoked.
func checkLaunchingToken(ctx context.Context, grantID string) error {
	var stands bool
	err := tenancy.DB(ctx).Raw(`SELECT EXISTS (SELECT 1 FROM grants g LEFT JOIN api_tokens a ON a.id = g.api_token_id
		WHERE g.id = ? AND (g.api_token_id = '' OR (a.id IS NOT NULL AND (a.expires_at IS NULL OR a.expires_at > ?))))`,
		grantID, tenancy.Now(ctx)).Scan(&stands).Error
	if err == nil && !stands {
		return ErrInactive
	}
	return err
}

// standingClient returns a client that a token names, or ErrInactive.
func (s *Service) standingClient(ctx context.Context, clientID, stamp string, issuedAt int64) (*clients.Client, error) {
	client, err := s.clients.Lookup(ctx, clientID)
	if err != nil {
		return nil, err
	}
	// The client may only reuse the ID of a deleted one. For a token from a release
	// without stamps, only their ages can tell.
	if client == nil || (stamp != "" && stamp != client.Stamp()) || (stamp == "" && issuedAt < client.CreatedAt.Unix()) {
		return nil, ErrInactive
	}
	return client, nil
}

// Revoke ends one token, and leaves its grant alone.
func (s *Service) Revoke(ctx context.Context, t *Token) error {
	_, err := grants.Spend(ctx, t.spentID(), time.Unix(t.Expiry, 0))
	return err
}

func (t *Token) spentID() string { return "access:" + t.ID }

// read returns what a token says, which never changes and so can be cached.
func (s *Service) read(ctx context.Context, token string) (*Token, error) {
	realm := tenancy.Current(ctx)
	if realm == nil {
		return nil, tenancy.ErrNoRealm
	}
	key := cacheKey{realm.ID, sha256.Sum256([]byte(token))}
	if t, ok := s.verified.GetIfPresent(key); ok {
		if trusted, err := s.keys.Trusts(ctx, t.keyID); err != nil || trusted {
			return t, err
		}
	}
	if !strings.Contains(token, ".") {
		return readOpaque(ctx, token)
	}
	verified, err := s.keys.Verify(ctx, token, Type)
	if errors.Is(err, keys.ErrInvalid) {
		verified, err = s.keys.Verify(ctx, token, string(clients.PlainJWT))
	}
	if errors.Is(err, keys.ErrInvalid) {
		return nil, ErrInactive
	}
	if err != nil {
		return nil, err
	}
	t := &Token{Payload: verified.Payload, keyID: verified.Header.KeyID}
	if json.Unmarshal(t.Payload, &t.Claims) != nil || t.headerType() != verified.Header.Type {
		return nil, ErrInactive
	}
	s.verified.Set(key, t)
	return t, nil
}

func readOpaque(ctx context.Context, token string) (*Token, error) {
	t := &Token{}
	found, err := grants.ScanRow(ctx, "SELECT claims FROM opaque_tokens WHERE hash = $1", []any{secret.Hash(token)}, &t.Payload)
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, ErrInactive
	}
	return t, json.Unmarshal(t.Payload, &t.Claims)
}

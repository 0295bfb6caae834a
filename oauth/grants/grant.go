// Package grants keeps what a person has authorized and the single-use tokens that
// carry it forward: an authorization code, then a chain of refresh tokens.
//
// A Grant is one family. Each of its tokens belongs to a generation, and trading
// one in moves the grant to the next with a single conditional write. A token from
// an earlier generation means that two parties hold the family, so it is revoked.
// Access tokens name their grant and end with it.
//
// A grant needs no OAuth client. To refresh, call Find, check that the grant is
// yours and still deserved, sign the access token, and then call Rotate.
package grants

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/secret"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// OfflineScope lets a grant outlive the session that it was made in.
const OfflineScope = "offline_access"

// Grant is one authorization by a person.
type Grant struct {
	ID     string
	UserID string
	// Each of these four ties the grant to something that it ends with, and may be empty.
	ClientID   string `gorm:"default:null"`
	SessionID  string
	AppID      string
	APITokenID string `gorm:"column:api_token_id"`
	Terms      Terms  `gorm:"serializer:json"`
	// JKT is the thumbprint of the DPoP key that must come with the grant's next token.
	JKT string `gorm:"column:jkt"`

	// The package keeps the rest.
	IsOffline  bool
	Generation int64
	Revoked    bool
	CreatedAt  time.Time
	RotatedAt  time.Time
	ExpiresAt  time.Time
}

// Terms is what was granted, and how the person had signed in.
type Terms struct {
	Scopes    []string  `json:",omitempty"`
	Audiences []string  `json:",omitempty"`
	AuthTime  time.Time `json:",omitzero"`
	AMR       []string  `json:",omitempty"`
	ACR       string    `json:",omitempty"`
	// ProviderID names the upstream provider that vouched for the person. The grant ends with it.
	ProviderID string `json:",omitempty"`
	// Ceiling is that of the sign-in. The grant's tokens name no role beyond it.
	Ceiling rbac.Ceiling `json:",omitzero"`
	// IDTokenClaims and UserinfoClaims are the claims that the client asked for by name.
	IDTokenClaims  []string `json:",omitempty"`
	UserinfoClaims []string `json:",omitempty"`
}

// TermsOf returns the terms of a grant that a principal makes, without scopes and audiences.
func TermsOf(p *rbac.Principal) Terms {
	return Terms{AuthTime: p.AuthTime, AMR: p.AMR, ACR: p.ACR, ProviderID: p.ProviderID, Ceiling: p.Ceiling}
}

// StoredTerms returns the terms of a grant, or ErrUnknown. It does not ask whether the grant stands.
func StoredTerms(ctx context.Context, id string) (terms Terms, err error) {
	var stored []byte
	if found, err := ScanRow(ctx, "SELECT terms FROM grants WHERE id = $1", []any{id}, &stored); !found {
		return terms, cmp.Or(err, ErrUnknown)
	}
	return terms, json.Unmarshal(stored, &terms)
}

// Credential describes the grant of an active user with this email, for package admission.
func (g *Grant) Credential(email string) admission.Credential {
	return admission.Credential{
		UserID: g.UserID, Email: email, Active: true, ProviderID: g.Terms.ProviderID, Level: g.Terms.ACR, Ceiling: g.Terms.Ceiling,
	}
}

// Lifetimes are the limits on a grant's tokens.
type Lifetimes struct {
	// Access is how long the grant must outlast its newest access token's issue.
	Access time.Duration
	// Idle is how long a refresh token lasts. With zero, none is issued.
	Idle time.Duration
	// Absolute ends refreshing, counted from the grant's creation.
	Absolute time.Duration
	// Grace is how long a refresh token that was traded in can be traded in again.
	Grace time.Duration
}

// NewID returns an ID for a grant, for a caller that signs an access token before
// it calls Open.
func NewID() string { return uuid.Must(uuid.NewV7()).String() }

// Open stores a grant and returns its first refresh token, or "" if life has none.
func Open(ctx context.Context, g *Grant, life Lifetimes) (string, error) {
	now := tenancy.Now(ctx)
	g.prepare(now)
	var refreshEnds time.Time
	refreshEnds, g.ExpiresAt = life.ends(g, now)
	if life.Idle == 0 {
		return "", g.insert(ctx, nil)
	}
	refresh := secret.New()
	return refresh, g.insert(ctx, &tokenRow{Hash: secret.Hash(refresh), Kind: Refresh, ExpiresAt: refreshEnds})
}

// OpenWithCode stores a grant that waits for an authorization code to be redeemed.
func OpenWithCode(ctx context.Context, g *Grant, codeHash string, binding Binding, lifetime time.Duration) error {
	now := tenancy.Now(ctx)
	g.prepare(now)
	g.ExpiresAt = now.Add(lifetime)
	return g.insert(ctx, &tokenRow{Hash: codeHash, Kind: Code, Binding: binding, ExpiresAt: g.ExpiresAt})
}

func (g *Grant) prepare(now time.Time) {
	if g.ID == "" {
		g.ID = NewID()
	}
	g.IsOffline = slices.Contains(g.Terms.Scopes, OfflineScope)
	g.Generation, g.Revoked, g.CreatedAt, g.RotatedAt = 0, false, now, now
}

func (g *Grant) insert(ctx context.Context, first *tokenRow) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Create(g).Error; err != nil || first == nil {
			return err
		}
		first.GrantID = g.ID
		return tenancy.DB(ctx).Create(first).Error
	})
}

// ends returns when a refresh token issued now expires, and when the grant can go.
func (l Lifetimes) ends(g *Grant, now time.Time) (refresh, grant time.Time) {
	remaining := min(l.Idle, g.CreatedAt.Add(l.Absolute).Sub(now))
	return now.Add(remaining), now.Add(max(remaining, l.Access))
}

// Spend marks the ID of a JWT as used until a time, and reports whether it was
// unused. Prefix the ID with its kind.
func Spend(ctx context.Context, id string, until time.Time) (fresh bool, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		inserted := tenancy.DB(ctx).Exec("INSERT INTO spent_ids (id, expires_at) VALUES (?, ?) ON CONFLICT (id) DO NOTHING", id, until.UTC())
		fresh = inserted.RowsAffected == 1
		return inserted.Error
	})
	return fresh, err
}

// Sweep has the store delete what has expired. Rows stay a while longer, so that
// a late replay is still recognised as one.
func Sweep(store *tenancy.Store) {
	for _, table := range []string{"grants", "grant_tokens", "spent_ids"} {
		store.Expire(table, time.Hour)
	}
}

// ScanRow runs a query with $n placeholders and reports whether it gave a row. It
// is for the reads behind every token check, where gorm costs more than the query.
func ScanRow(ctx context.Context, query string, args []any, into ...any) (bool, error) {
	db := tenancy.DB(ctx)
	if db.Error != nil {
		return false, db.Error
	}
	err := db.ConnPool.QueryRowContext(ctx, query, args...).Scan(into...)
	if errors.Is(err, sql.ErrNoRows) {
		return false, nil
	}
	return err == nil, err
}

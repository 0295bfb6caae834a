package grants

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"realmgate/internal/secret"
	"realmgate/realms/admission"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Kind is the kind of a single-use token.
type Kind string

// The kinds.
const (
	Code    Kind = "code"
	Refresh Kind = "refresh"
)

// Every refusal of a token is an ErrInvalid. Any other error is the database's.
var (
	ErrInvalid = errors.New("not valid")
	ErrUnknown = fmt.Errorf("%w: it is unknown or was revoked", ErrInvalid)
	ErrExpired = fmt.Errorf("%w: it has expired", ErrInvalid)
	ErrReused  = fmt.Errorf("%w: it was already used, so the tokens that came from it are revoked", ErrInvalid)
)

// Binding is what an authorization code remembers of its request.
type Binding struct {
	RedirectURI string `json:",omitempty"`
	// RedirectImplied is set when the request left out the client's only redirect URI.
	RedirectImplied bool   `json:",omitempty"`
	Challenge       string `json:",omitempty"`
	Nonce           string `json:",omitempty"`
}

// Token is a code or refresh token that was presented, with its grant.
type Token struct {
	// Email is that of the grant's user, as it is now.
	Email     string
	Grant     Grant
	Kind      Kind
	Binding   Binding
	ExpiresAt time.Time

	generation int64
}

type tokenRow struct {
	Hash       string `gorm:"primaryKey"`
	GrantID    string
	Kind       Kind
	Generation int64
	Binding    Binding `gorm:"serializer:json"`
	ExpiresAt  time.Time
}

func (tokenRow) TableName() string { return "grant_tokens" }

const findQuery = `SELECT t.generation, t.binding, t.expires_at, g.id, g.user_id, COALESCE(g.client_id, ''), g.session_id, g.app_id,
	g.api_token_id, g.is_offline, g.terms, g.jkt, g.generation, g.created_at, g.rotated_at, g.expires_at, u.email
	FROM grant_tokens t JOIN grants g ON g.id = t.grant_id JOIN users u ON u.id = g.user_id
	WHERE t.hash = $1 AND t.kind = $2 AND ` + admission.GrantStands

// Find returns a token whose grant stands and whose user is active, or
// ErrUnknown. The token may be used or expired: Check and Rotate tell.
func Find(ctx context.Context, kind Kind, token string) (*Token, error) {
	return FindHash(ctx, kind, secret.Hash(token))
}

// FindHash is Find for a token that is already hashed.
func FindHash(ctx context.Context, kind Kind, hash string) (*Token, error) {
	t := &Token{Kind: kind}
	g := &t.Grant
	var binding, terms []byte
	found, err := ScanRow(ctx, findQuery, []any{hash, string(kind)}, &t.generation, &binding, &t.ExpiresAt, &g.ID, &g.UserID, &g.ClientID,
		&g.SessionID, &g.AppID, &g.APITokenID, &g.IsOffline, &terms, &g.JKT, &g.Generation, &g.CreatedAt, &g.RotatedAt, &g.ExpiresAt,
		&t.Email)
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, ErrUnknown
	}
	return t, errors.Join(json.Unmarshal(binding, &t.Binding), json.Unmarshal(terms, &g.Terms))
}

// Check says whether the token could be traded in now. It changes nothing.
func (t *Token) Check(ctx context.Context, life Lifetimes) error {
	now, g := tenancy.Now(ctx), &t.Grant
	inGrace := t.hasGrace(life) && t.generation+1 == g.Generation && g.RotatedAt.After(now.Add(-life.Grace))
	switch {
	case t.generation != g.Generation && !inGrace:
		return ErrReused
	case !now.Before(t.ExpiresAt), t.Kind == Refresh && !now.Before(g.CreatedAt.Add(life.Absolute)):
		return ErrExpired
	}
	return nil
}

// ReplacedWithin reports whether a token that was reused would have passed with this grace period.
func (t *Token) ReplacedWithin(ctx context.Context, grace time.Duration) bool {
	return !errors.Is(t.Check(ctx, Lifetimes{Grace: grace}), ErrReused)
}

func (t *Token) hasGrace(life Lifetimes) bool { return t.Kind == Refresh && life.Grace > 0 }

// Rotate trades a token in and returns the next refresh token, or "" if life has
// none. It also stores a change to Grant.JKT. On reuse it revokes the grant, so
// don't call it inside a transaction that its error would roll back.
func Rotate(ctx context.Context, t *Token, life Lifetimes) (string, error) {
	var next, nextHash string
	if life.Idle > 0 {
		next = secret.New()
		nextHash = secret.Hash(next)
	}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := t.Advance(ctx, life); err != nil || next == "" {
			return err
		}
		return t.AddSuccessor(ctx, nextHash, life)
	})
	if errors.Is(err, ErrReused) {
		return "", t.RefuseReuse(ctx)
	}
	if err != nil {
		return "", err
	}
	return next, nil
}

// Advance is the first half of Rotate: the write that only one caller can win,
// unless there is a grace period. Answer its ErrReused with RefuseReuse.
func (t *Token) Advance(ctx context.Context, life Lifetimes) error {
	if err := t.Check(ctx, life); err != nil {
		return err
	}
	now := tenancy.Now(ctx)
	_, grantEnds := life.ends(&t.Grant, now)
	moved := tenancy.DB(ctx).Exec(`UPDATE grants SET rotated_at = CASE WHEN generation = ? THEN ? ELSE rotated_at END,
		generation = ?, jkt = ?, expires_at = ?
		WHERE id = ? AND NOT revoked AND (generation = ? OR (? AND generation = ? AND rotated_at > ?))`,
		t.generation, now, t.generation+1, t.Grant.JKT, grantEnds,
		t.Grant.ID, t.generation, t.hasGrace(life), t.generation+1, now.Add(-life.Grace))
	if moved.Error == nil && moved.RowsAffected == 0 {
		return ErrReused
	}
	return moved.Error
}

// AddSuccessor is the second half of Rotate, for the same transaction as Advance.
// Successors that a grace period allowed share a generation, so using one spends
// them all and the family can't fork.
func (t *Token) AddSuccessor(ctx context.Context, hash string, life Lifetimes) error {
	ends, _ := life.ends(&t.Grant, tenancy.Now(ctx))
	return tenancy.DB(ctx).Exec("INSERT INTO grant_tokens (hash, grant_id, kind, generation, binding, expires_at) VALUES (?, ?, ?, ?, '{}', ?)",
		hash, t.Grant.ID, string(Refresh), t.generation+1, ends).Error
}

// RefuseReuse revokes the token's grant, records why, and returns ErrReused
// unless the database fails. It finishes even if the caller has hung up.
func (t *Token) RefuseReuse(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		revoked := tenancy.DB(ctx).Exec("UPDATE grants SET revoked = TRUE, expires_at = ? WHERE id = ? AND NOT revoked", tenancy.Now(ctx), t.Grant.ID)
		if revoked.Error != nil || revoked.RowsAffected == 0 {
			return revoked.Error
		}
		client, _ := json.Marshal(t.Grant.ClientID)
		return audit.Record(ctx, audit.Entry{
			Action: "security.token_reuse", Target: audit.Target{Type: "user", ID: t.Grant.UserID},
			Outcome: audit.Failure, Reason: "Grant.Reused", Changes: []audit.Change{{Field: "ClientId", After: client}},
		})
	})
	if err != nil {
		return err
	}
	return ErrReused
}

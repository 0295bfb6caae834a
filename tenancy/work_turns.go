package tenancy

import (
	"context"

	"realmgate/internal/turns"
)

// Turns returns the queues in which this process's realms take turns.
func (s *Store) Turns() *turns.Node { return s.turns }

// SigningTurn waits until the realm may use a core for a private key. The caller must Leave the turn.
func SigningTurn(ctx context.Context) (*turns.Turn, error) {
	s := scopeOf(ctx)
	if s == nil {
		return nil, ErrNoRealm
	}
	return s.store.turns.Signing.Enter(ctx, s.realm.ID)
}

// KeyTurn is SigningTurn for generating a key.
func KeyTurn(ctx context.Context) (*turns.Turn, error) {
	s := scopeOf(ctx)
	if s == nil {
		return nil, ErrNoRealm
	}
	return s.store.turns.Keys.Enter(ctx, s.realm.ID)
}

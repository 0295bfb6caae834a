// Package password hashes passwords and holds the policy for choosing them.
// Passwords are compared in NFC and are never trimmed or cut.
package password

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/alexedwards/argon2id"
	"golang.org/x/text/unicode/norm"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
)

// maxWait bounds the time spent in the queue for a hashing slot.
const maxWait = 10 * time.Second

var params = argon2id.Params{Memory: 19 * 1024, Iterations: 2, Parallelism: 1, SaltLength: 16, KeyLength: 32}

// Hasher runs Argon2id, at most one hash per core at a time, which bounds the
// memory that sign-ins can take. A process needs exactly one. Don't call it
// inside a database transaction.
type Hasher struct{ slots chan struct{} }

// NewHasher returns a Hasher.
func NewHasher() *Hasher { return &Hasher{slots: make(chan struct{}, runtime.GOMAXPROCS(0))} }

// Hash returns the hash in PHC string format.
func (h *Hasher) Hash(ctx context.Context, password string) (string, error) {
	if err := h.enter(ctx); err != nil {
		return "", err
	}
	defer h.leave()
	return argon2id.CreateHash(norm.NFC.String(password), &params)
}

// Verify reports whether password matches hash. An empty hash, which stands for
// an unknown account or one without a password, matches nothing and costs the
// same time as any other.
func (h *Hasher) Verify(ctx context.Context, password, hash string) (bool, error) {
	if hash == "" {
		_, err := h.Hash(ctx, secret.New())
		return false, err
	}
	stored, _, _, err := argon2id.DecodeHash(hash)
	if err != nil {
		return false, fmt.Errorf("stored password hash: %w", err)
	}
	if !withinBounds(stored) {
		return false, errors.New("stored password hash: work factors are out of bounds")
	}
	if err := h.enter(ctx); err != nil {
		return false, err
	}
	defer h.leave()
	return argon2id.ComparePasswordAndHash(norm.NFC.String(password), hash)
}

func withinBounds(p *argon2id.Params) bool {
	return p.Memory <= 64*1024 && p.Iterations >= 1 && p.Iterations <= 10 &&
		p.Parallelism >= 1 && p.Parallelism <= 8 && p.KeyLength >= 16 && p.KeyLength <= 64
}

func (h *Hasher) enter(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	select {
	case h.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return problem.Unavailable(fmt.Errorf("waiting to hash a password: %w", ctx.Err()))
	}
}

func (h *Hasher) leave() { <-h.slots }

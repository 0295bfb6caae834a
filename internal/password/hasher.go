// Package password hashes passwords and holds the policy for choosing them.
//
// New hashes are Argon2id over the password in NFC, never trimmed or cut.
// Hashes from other systems (PBKDF2, Argon2, bcrypt) are verified within bounded
// work factors, and Outdated tells the caller to replace them. All hashing waits
// in one bounded queue, in which tenants take turns.
package password

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/alexedwards/argon2id"
	"golang.org/x/text/unicode/norm"

	"realmgate/internal/problem"
	"realmgate/internal/turns"
)

// The parameters of every new hash.
const (
	currentMemoryKiB  = 19 * 1024
	currentPasses     = 2
	currentLanes      = 1
	currentSaltLength = 16
	currentKeyLength  = 32
)

// Hasher runs at most one hash per core at a time, which bounds the memory that
// sign-ins can take. When too many wait, its methods fail with
// problem.Unavailable. A process needs exactly one. Don't call it inside a
// database transaction.
type Hasher struct {
	queue    *turns.Queue
	presence turns.Presence
	cost     cost
}

// cost is the work that a new hash takes.
type cost struct{ memoryKiB, passes uint32 }

// NewHasher returns a Hasher.
func NewHasher() *Hasher {
	h := &Hasher{cost: cost{currentMemoryKiB, currentPasses}}
	h.queue = turns.NewQueue("to hash a password", limitsFor(runtime.GOMAXPROCS(0)), &h.presence)
	return h
}

// NewCheapHasher is for tests, which sign in by the thousand. Its hashes are real
// Argon2id, but take too little work to protect a password.
func NewCheapHasher() *Hasher {
	h := NewHasher()
	h.cost = cost{memoryKiB: 64, passes: 1}
	return h
}

type tenantKey struct{}

// WithTenant names the tenant whose turn a hash uses. Contexts without one share
// a single turn.
func WithTenant(ctx context.Context, id string) context.Context {
	return context.WithValue(ctx, tenantKey{}, id)
}

// Notice records that a tenant is being served, and is cheap enough to call for
// every request. For a moment afterwards each other tenant hashes on at most
// half of the cores, so that its logins can't crowd this tenant out.
func (h *Hasher) Notice(tenant string) { h.presence.Notice(tenant) }

// Stats returns the figures of the queue.
func (h *Hasher) Stats() turns.Stats { return h.queue.Stats() }

// Hash returns the hash in PHC string format.
func (h *Hasher) Hash(ctx context.Context, password string) (string, error) {
	leave, err := h.enter(ctx, load{cores: currentLanes, memoryKiB: int(h.cost.memoryKiB)})
	if err != nil {
		return "", err
	}
	defer leave()
	return argon2id.CreateHash(norm.NFC.String(password), &argon2id.Params{
		Memory: h.cost.memoryKiB, Iterations: h.cost.passes, Parallelism: currentLanes,
		SaltLength: currentSaltLength, KeyLength: currentKeyLength,
	})
}

// Verify reports whether password matches hash, which is any string that
// CheckHash accepts. An empty hash, which stands for an unknown account or one
// without a password, matches nothing and costs the same time as a wrong
// password for a current hash. An empty password matches nothing either.
func (h *Hasher) Verify(ctx context.Context, password, hash string) (bool, error) {
	stored, err := h.parseOrDecoy(hash)
	if err != nil {
		return false, fmt.Errorf("stored password hash: %w", err)
	}
	leave, err := h.enter(ctx, stored.load())
	if err != nil {
		return false, err
	}
	defer leave()
	// Other systems hash the password as it was typed.
	for _, form := range slices.Compact([]string{norm.NFC.String(password), password}) {
		matches, err := stored.matches(form)
		if err != nil {
			return false, fmt.Errorf("stored password hash: %w", err)
		}
		if matches {
			return hash != "" && password != "", nil
		}
	}
	return false, nil
}

func (h *Hasher) parseOrDecoy(hash string) (storedHash, error) {
	if hash != "" {
		return parse(hash)
	}
	return Argon2{
		Variant: Argon2id, MemoryKiB: int(h.cost.memoryKiB), Passes: int(h.cost.passes), Lanes: currentLanes,
		Salt: make([]byte, currentSaltLength), Key: make([]byte, currentKeyLength),
	}, nil
}

func (h *Hasher) enter(ctx context.Context, l load) (leave func(), err error) {
	tenant, _ := ctx.Value(tenantKey{}).(string)
	turns.Blocking(ctx)
	turn, err := h.queue.Wait(ctx, tenant, turns.Load{Units: l.cores, MemoryKiB: l.memoryKiB})
	if err != nil {
		refusal := problem.Unavailable(fmt.Errorf("waiting to hash a password: %w", err))
		refusal.Pause = time.Second // or clients that retry at once would spend every core on being refused
		return nil, refusal
	}
	return turn.Leave, nil
}

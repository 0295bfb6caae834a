package password

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/internal/turns"
)

// Made with Python's hashlib and libxcrypt. The Argon2 hashes are test vectors
// of the reference implementation.
const (
	sha1Hash     = "$pbkdf2-sha1$i=50$++9zYWx0LXNhbHQ$chXhiKsEC11UhPVFAbjrSK7lFRE"
	sha256Hash   = "$pbkdf2-sha256$i=50,l=64$++9zYWx0LXNhbHQ$p2cTfuIJVraHX3HdT+DRlBXpHNMxnC7YhqPio6qtqLzxwGZI/uhnZ7+wFhtxZ6g7VTKxos6gxspo8OOTfPQVDQ"
	sha512Hash   = "$pbkdf2-sha512$i=50$++9zYWx0LXNhbHQ$rYqaQsqXxQs1uEJZBjxxWaafiqh8Jp8ynUYTN+z1p0b2"
	typedHash    = "$pbkdf2-sha256$i=50$++9zYWx0LXNhbHQ$N//Tl/eDwys27eK8sm390gCYFFas9DOrIN0eiKqMMVY"
	bcrypt2yHash = "$2y$04$abcdefghijklmnopqrstuuV3duMsC0HpUex6N9qapiuOHHWkwRXVm"
	argon2iHash  = "$argon2i$v=19$m=256,t=2,p=2$c29tZXNhbHQ$T/XOJ2mh1/TIpJHfCdQan76Q5esCFVoT5MAeIM1Oq2E"
	argon2idHash = "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4"
)

func verify(t *testing.T, password, hash string) bool {
	t.Helper()
	ok, err := NewHasher().Verify(t.Context(), password, hash)
	require.NoError(t, err)
	return ok
}

func TestOwnHashes(t *testing.T) {
	long := strings.Repeat("x", 80)
	hash, err := NewHasher().Hash(t.Context(), "B\u00e4r"+long+"1")
	require.NoError(t, err)
	require.True(t, strings.HasPrefix(hash, "$argon2id$v=19$m=19456,t=2,p=1$"), hash)
	require.False(t, NewHasher().Outdated(hash))
	require.True(t, verify(t, "Ba\u0308r"+long+"1", hash), "decomposed")
	require.False(t, verify(t, "B\u00e4r"+long+"2", hash), "differs after byte 72")
	require.False(t, verify(t, "B\u00e4r"+long+"1 ", hash), "trailing space")
}

func TestEmptyMatchesNothing(t *testing.T) {
	require.False(t, verify(t, "anything", ""))
	require.False(t, NewHasher().Outdated(""))
	hash, err := NewHasher().Hash(t.Context(), "")
	require.NoError(t, err)
	require.False(t, verify(t, "", hash))
}

func TestImportedHashes(t *testing.T) {
	passlib := strings.NewReplacer("-sha1$i=", "$", "+", ".").Replace(sha1Hash)
	for hash, password := range map[string]string{
		sha1Hash: "hunter2", passlib: "hunter2", sha256Hash: "hunter2", sha512Hash: "hunter2", bcrypt2yHash: "hunter2",
		typedHash: "Ba\u0308r", argon2iHash: "password", argon2idHash: "password",
	} {
		require.NoError(t, CheckHash(hash))
		require.True(t, verify(t, password, hash), hash)
		require.False(t, verify(t, password+"x", hash), hash)
		require.True(t, NewHasher().Outdated(hash), hash)
	}
}

func TestUnusableHashes(t *testing.T) {
	for _, c := range []struct{ hash, old, new, cause string }{
		{sha1Hash, "$pbkdf2-sha1", "{SSHA}", "must start with"},
		{sha1Hash, "sha1", "md5", "sha512 only"},
		{sha1Hash, "i=50", "i=0", "iterations is 0"},
		{sha1Hash, "i=50", "i=50,i=50", "repeated"},
		{sha1Hash, "i=50", "i=99999999999", "not a number"},
		{sha1Hash, "i=50$", "i=50$!", "Base64"},
		{sha1Hash, "i=50$", "i=50$\n", "spaces"},
		{sha1Hash, "i=50$", "i=50$" + strings.Repeat("A", 2000), "longer than"},
		{sha256Hash, "i=50", "i=2000001", "from 1 to 2000000"},
		{sha256Hash, "l=64", "l=32", "declares"},
		{"$pbkdf2-sha256$i=1$c2FsdA$", "", "", "key length in bytes is 0"},
		{argon2idHash, "argon2id", "argon2d", "variants"},
		{argon2idHash, "v=19", "v=16", "version 1.3"},
		{argon2idHash, "m=256", "m=65537", "memory"},
		{argon2idHash, "m=256,t=2", "m=65536,t=11", "passes"},
		{argon2idHash, "t=2", "t=0", "passes"},
		{argon2idHash, "p=1", "p=257", "lanes"},
		{argon2idHash, ",p=1", "", "lanes"},
		{bcrypt2yHash, "$04$", "$15$", "cost is 15"},
		{bcrypt2yHash, "$2y$", "$2x$", "bcrypt"},
	} {
		hash := strings.Replace(c.hash, c.old, c.new, 1)
		err := CheckHash(hash)
		require.ErrorContains(t, err, c.cause, hash)
		require.True(t, problem.HasCode(err, "Password.Hash"))
		ok, err := NewHasher().Verify(t.Context(), "hunter2", hash)
		require.False(t, ok)
		require.False(t, problem.From(err).CallerFault(), "a bad stored hash is not the fault of whoever signs in")
	}
}

func TestEncode(t *testing.T) {
	for _, hash := range []string{sha256Hash, argon2iHash} {
		stored, err := parse(hash)
		require.NoError(t, err)
		encoded, err := stored.(interface{ Encode() (string, error) }).Encode()
		require.NoError(t, err)
		require.Equal(t, hash, encoded)
	}
	_, err := PBKDF2{Digest: SHA1, Iterations: 1_300_000, Salt: []byte("salt"), Key: make([]byte, 64)}.Encode()
	require.NoError(t, err, "Keycloak's costliest default")
	_, err = PBKDF2{Digest: SHA1, Iterations: 1, Salt: []byte("salt")}.Encode()
	require.ErrorContains(t, err, "key length")
	_, err = Argon2{Variant: Argon2id, MemoryKiB: 1 << 20, Passes: 1, Lanes: 1}.Encode()
	require.ErrorContains(t, err, "memory")
}

func TestFullQueueIsUnavailable(t *testing.T) {
	h, flooded := NewHasher(), WithTenant(t.Context(), "flooded")
	h.queue = turns.NewQueue("", turns.Limits{Capacity: turns.Load{Units: 1}, TenantWaiting: 1}, nil)
	_, err := h.enter(flooded, load{cores: 1})
	require.NoError(t, err)
	go func() { _, _ = h.enter(flooded, load{cores: 1}) }()
	require.Eventually(t, func() bool { return h.Stats().Waiting == 1 }, time.Minute, time.Millisecond)

	_, err = h.Verify(flooded, "password", "")
	require.ErrorIs(t, err, turns.ErrFull)
	require.Equal(t, http.StatusServiceUnavailable, problem.From(err).Status)
	require.Positive(t, problem.From(err).RetryAfter)
	require.Positive(t, problem.From(err).Pause)

	other, cancel := context.WithTimeout(WithTenant(t.Context(), "other"), 20*time.Millisecond)
	defer cancel()
	_, err = h.Hash(other, "password")
	require.ErrorIs(t, err, context.DeadlineExceeded, "another tenant still gets a place in line")
}

func FuzzCheckHash(f *testing.F) {
	for _, hash := range []string{sha1Hash, sha256Hash, bcrypt2yHash, argon2iHash} {
		f.Add(hash)
	}
	f.Fuzz(func(t *testing.T, hash string) {
		stored, err := parse(hash)
		if err != nil {
			return
		}
		l := stored.load()
		require.Positive(t, l.cores)
		require.LessOrEqual(t, l.memoryKiB, limitsFor(1).Capacity.MemoryKiB, "it would block the queue")
	})
}

func BenchmarkVerify(b *testing.B) {
	h := NewHasher()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, err := h.Verify(b.Context(), "password", ""); err != nil {
				b.Error(err)
			}
		}
	})
}

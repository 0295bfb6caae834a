package password

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"realmgate/internal/problem"
)

const (
	maxHashLength = 1024
	maxSaltLength = 256
	// A shorter key would match too many wrong passwords.
	minKeyLength = 16
	maxKeyLength = 256
)

// storedHash is a parsed hash. Its errors never quote salts or keys.
type storedHash interface {
	// check refuses what is too weak to mean anything or too costly to run.
	check() error
	load() load
	matches(password string) (bool, error)
}

// CheckHash reports whether Verify can use a hash from another system, without
// running it. Its error has the code Password.Hash. The forms are:
//
//	$argon2id$v=19$m=65536,t=3,p=4$salt$key   also $argon2i$
//	$pbkdf2-sha256$i=600000$salt$key          also -sha1 and -sha512, with ",l=32", or without "i="
//	$2b$12$saltkey                            also $2a$ and $2y$
func CheckHash(hash string) error {
	_, err := parse(hash)
	return unusable(err)
}

// Outdated reports whether hash was made with anything but the Hasher's
// algorithm and parameters. After Verify accepts a password for such a hash,
// store a new one. An empty hash is not outdated.
func (h *Hasher) Outdated(hash string) bool {
	if hash == "" {
		return false
	}
	stored, _ := parse(hash)
	a, ok := stored.(Argon2)
	return !ok || a.Variant != Argon2id || a.MemoryKiB != int(h.cost.memoryKiB) || a.Passes != int(h.cost.passes) ||
		a.Lanes != currentLanes || len(a.Salt) < currentSaltLength || len(a.Key) != currentKeyLength
}

func unusable(err error) error {
	if err == nil {
		return nil
	}
	return problem.Invalid("Password.Hash", "The password hash can't be used: %v.", err)
}

func parse(hash string) (stored storedHash, err error) {
	switch {
	case len(hash) > maxHashLength:
		err = fmt.Errorf("it is longer than %d characters", maxHashLength)
	case strings.ContainsFunc(hash, func(r rune) bool { return r <= ' ' || r > '~' }):
		err = errors.New("it holds spaces or characters outside ASCII")
	case strings.HasPrefix(hash, "$argon2"):
		stored, err = parseArgon2(strings.Split(hash[1:], "$"))
	case strings.HasPrefix(hash, "$pbkdf2"):
		stored, err = parsePBKDF2(strings.Split(hash[1:], "$"))
	case strings.HasPrefix(hash, "$2"):
		stored = bcryptHash(hash)
	default:
		err = errors.New("it must start with $argon2id$, $argon2i$, $pbkdf2-sha1$, $pbkdf2-sha256$, $pbkdf2-sha512$, $2a$, $2b$ or $2y$")
	}
	if err == nil {
		err = stored.check()
	}
	if err != nil {
		return nil, err
	}
	return stored, nil
}

// parseParameters reads a list such as "m=19456,t=2", in any order.
func parseParameters(list string, into map[string]*int) error {
	for pair := range strings.SplitSeq(list, ",") {
		name, value, _ := strings.Cut(pair, "=")
		n, err := strconv.ParseInt(value, 10, 32)
		if into[name] == nil || err != nil {
			return errors.New("a parameter is unknown, repeated or not a number")
		}
		*into[name] = int(n)
		delete(into, name)
	}
	return nil
}

func decodeSaltAndKey(saltText, keyText string) (salt, key []byte, err error) {
	salt, saltErr := decodeBase64(saltText)
	key, keyErr := decodeBase64(keyText)
	if saltErr != nil || keyErr != nil {
		return nil, nil, errors.New("its salt or key is not Base64")
	}
	return salt, key, nil
}

// decodeBase64 also takes padding, and the "." that passlib writes for "+".
func decodeBase64(s string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(strings.ReplaceAll(strings.TrimRight(s, "="), ".", "+"))
}

func encodeSaltAndKey(salt, key []byte) string {
	return base64.RawStdEncoding.EncodeToString(salt) + "$" + base64.RawStdEncoding.EncodeToString(key)
}

func checkSaltAndKey(salt, key []byte) error {
	if err := within("salt length in bytes", len(salt), 1, maxSaltLength); err != nil {
		return err
	}
	return within("key length in bytes", len(key), minKeyLength, maxKeyLength)
}

func within(what string, value, least, most int) error {
	if value < least || value > most {
		return fmt.Errorf("its %s is %d, and must be from %d to %d", what, value, least, most)
	}
	return nil
}

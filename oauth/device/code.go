package device

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"math/big"
	"strings"
	"unicode"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

const (
	// alphabet has no vowels, so that no word comes up. Eight of it are 34 bits.
	alphabet   = "BCDFGHJKLMNPQRSTVWXZ"
	codeLength = 8
)

// userCode is the code that a person types, in capitals and without its hyphen.
type userCode string

func newUserCode() userCode {
	code := make([]byte, codeLength)
	for i := range code {
		n, _ := rand.Int(rand.Reader, big.NewInt(int64(len(alphabet)))) // the system's reader never fails
		code[i] = alphabet[n.Int64()]
	}
	return userCode(code)
}

// readUserCode forgives letter case, width, spaces and punctuation.
func readUserCode(typed string) userCode {
	return userCode(strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToUpper(r)
	}, text.Fold(text.Clip(typed, 64))))
}

func (c userCode) String() string { return string(c[:len(c)/2] + "-" + c[len(c)/2:]) }

// hash is keyed, because so short a code could be found from a plain one.
func (c userCode) hash(ctx context.Context) (string, error) {
	key, err := tenancy.Key(ctx)
	return hex.EncodeToString(key.MAC("device-user-code", []byte(c))), err
}

package password

import (
	"errors"
	"regexp"

	"golang.org/x/crypto/bcrypt"
)

const maxBcryptCost = 14

var bcryptForm = regexp.MustCompile(`^\$2[aby]\$\d\d\$[./A-Za-z0-9]{53}$`)

// bcryptHash covers only the first 72 bytes of a password, as it did in the
// system that made it. The hash that replaces it covers them all.
type bcryptHash string

func (b bcryptHash) check() error {
	if !bcryptForm.MatchString(string(b)) {
		return errors.New("a bcrypt hash must have 60 characters and start like $2a$10$, $2b$10$ or $2y$10$")
	}
	return within("cost", int(b[4]-'0')*10+int(b[5]-'0'), bcrypt.MinCost, maxBcryptCost)
}

func (bcryptHash) load() load { return load{cores: 1} }

func (b bcryptHash) matches(password string) (bool, error) {
	err := bcrypt.CompareHashAndPassword([]byte(b), []byte(password))
	if errors.Is(err, bcrypt.ErrMismatchedHashAndPassword) {
		return false, nil
	}
	return err == nil, err
}

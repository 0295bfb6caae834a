//go:build !libcrypto || !linux || !(amd64 || arm64)

package libcrypto

import (
	"crypto"
	"crypto/rsa"
	"errors"
)

var errNotBuilt = errors.New("this binary was built without libcrypto")

type library struct{ version string }

func load() (*library, error) { return nil, errNotBuilt }

func (*library) adopt(*rsa.PrivateKey) (crypto.Signer, error) { return nil, errNotBuilt }

//go:build libcrypto && linux && (amd64 || arm64)

package libcrypto

import (
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync/atomic"

	"github.com/ebitengine/purego"
)

const (
	soname = "libcrypto.so.3"

	// From OpenSSL's headers.
	keyTypeRSA   = 6
	paddingPKCS1 = 1
)

var errFailed = errors.New("libcrypto could not sign")

// library holds OpenSSL's functions. A uintptr is a pointer into its memory.
type library struct {
	version string
	sha256  uintptr
	// keys counts the keys that it holds.
	keys atomic.Int64

	parseKey    func(kind int32, reuse uintptr, der *uintptr, length int) uintptr
	freeKey     func(key uintptr)
	newContext  func(key, engine uintptr) uintptr
	freeContext func(context uintptr)
	beginSign   func(context uintptr) int32
	setPadding  func(context uintptr, padding int32) int32
	setDigest   func(context, digest uintptr) int32
	sign        func(context uintptr, signature *byte, length *int, digest *byte, digestLength int) int32
	duplicate   func(data *byte, length int, file uintptr, line int32) uintptr
	wipe        func(data uintptr, length int, file uintptr, line int32)
}

func load() (*library, error) {
	handle, err := purego.Dlopen(soname, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return nil, fmt.Errorf("the system's OpenSSL 3 can't be loaded: %w", err)
	}
	l := &library{}
	var version func(part int32) string
	var sha256 func() uintptr
	err = errors.Join(
		bind(handle, "OpenSSL_version", &version), bind(handle, "EVP_sha256", &sha256),
		bind(handle, "d2i_PrivateKey", &l.parseKey), bind(handle, "EVP_PKEY_free", &l.freeKey),
		bind(handle, "EVP_PKEY_CTX_new", &l.newContext), bind(handle, "EVP_PKEY_CTX_free", &l.freeContext),
		bind(handle, "EVP_PKEY_sign_init", &l.beginSign), bind(handle, "EVP_PKEY_sign", &l.sign),
		bind(handle, "EVP_PKEY_CTX_set_rsa_padding", &l.setPadding), bind(handle, "EVP_PKEY_CTX_set_signature_md", &l.setDigest),
		bind(handle, "CRYPTO_memdup", &l.duplicate), bind(handle, "CRYPTO_clear_free", &l.wipe),
	)
	if err != nil {
		return nil, err
	}
	l.version, l.sha256 = version(0), sha256()
	return l, nil
}

func bind[Func any](handle uintptr, name string, fn *Func) error {
	address, err := purego.Dlsym(handle, name)
	if err == nil {
		purego.RegisterFunc(fn, address)
	}
	return err
}

// key is a crypto.Signer whose private half lies in OpenSSL's memory.
type key struct {
	public rsa.PublicKey
	held
}

// held is what must be freed. It doesn't point back at its key, which could then never be collected.
type held struct {
	library *library
	pointer uintptr
	// idle holds contexts that are ready to sign. One signs for one thread at a time.
	idle chan uintptr
}

func (l *library) adopt(private *rsa.PrivateKey) (crypto.Signer, error) {
	der := x509.MarshalPKCS1PrivateKey(private)
	defer clear(der)
	// The parser moves the pointer that it is given, so that one can't be Go's.
	copied := l.duplicate(&der[0], len(der), 0, 0)
	if copied == 0 {
		return nil, errors.New("libcrypto is out of memory")
	}
	defer l.wipe(copied, len(der), 0, 0)
	cursor := copied
	pointer := l.parseKey(keyTypeRSA, 0, &cursor, len(der))
	if pointer == 0 {
		return nil, errors.New("libcrypto could not read the key")
	}
	l.keys.Add(1)
	k := &key{public: private.PublicKey, held: held{library: l, pointer: pointer, idle: make(chan uintptr, runtime.GOMAXPROCS(0))}}
	runtime.AddCleanup(k, held.free, k.held)
	return k, nil
}

func (h held) free() {
	close(h.idle)
	for context := range h.idle {
		h.library.freeContext(context)
	}
	h.library.freeKey(h.pointer)
	h.library.keys.Add(-1)
}

func (k *key) Public() crypto.PublicKey { return &k.public }

func (k *key) Sign(_ io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	defer runtime.KeepAlive(k)
	if options != crypto.SHA256 || len(digest) != crypto.SHA256.Size() {
		return nil, errors.New("libcrypto signs only SHA-256 digests here")
	}
	context := k.context()
	if context == 0 {
		return nil, errFailed
	}
	signature := make([]byte, k.public.Size())
	length := len(signature)
	if k.library.sign(context, &signature[0], &length, &digest[0], len(digest)) != 1 || length != len(signature) {
		k.library.freeContext(context)
		return nil, errFailed
	}
	select {
	case k.idle <- context:
	default:
		k.library.freeContext(context)
	}
	return signature, nil
}

// context returns 0 if none can be made.
func (h held) context() uintptr {
	select {
	case context := <-h.idle:
		return context
	default:
	}
	l := h.library
	context := l.newContext(h.pointer, 0)
	if context != 0 && (l.beginSign(context) <= 0 || l.setPadding(context, paddingPKCS1) <= 0 || l.setDigest(context, l.sha256) <= 0) {
		l.freeContext(context)
		return 0
	}
	return context
}

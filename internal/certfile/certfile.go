// Package certfile serves a TLS certificate from files, and follows its renewal.
package certfile

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
)

// Source is a certificate and its key on disk.
type Source struct {
	certFile, keyFile string
	log               *slog.Logger
	current           atomic.Pointer[tls.Certificate]
	// seen is the content at the last try, good or bad.
	seen []byte
}

// Open reads both files.
func Open(certFile, keyFile string, log *slog.Logger) (*Source, error) {
	s := &Source{certFile: certFile, keyFile: keyFile, log: log}
	_, err := s.load()
	return s, err
}

// Config returns settings for a listener that speaks HTTP/2 and HTTP/1.1.
func (s *Source) Config() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.current.Load(), nil },
	}
}

// Reload takes up changed files. While they don't fit together, as in the middle
// of a renewal, the last good pair serves. Call it from one goroutine.
func (s *Source) Reload() {
	switch changed, err := s.load(); {
	case changed && err != nil:
		s.log.Error("keeping the last TLS certificate", "error", err)
	case changed:
		s.log.Info("loaded a new TLS certificate", "expires", s.current.Load().Leaf.NotAfter)
	}
}

func (s *Source) load() (changed bool, err error) {
	cert, certErr := os.ReadFile(s.certFile)
	key, keyErr := os.ReadFile(s.keyFile)
	content := bytes.Join([][]byte{cert, key}, []byte{0})
	if bytes.Equal(content, s.seen) {
		return false, nil
	}
	s.seen = content
	if err := errors.Join(certErr, keyErr); err != nil {
		return true, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return true, fmt.Errorf("%s and %s: %w", s.certFile, s.keyFile, err)
	}
	s.current.Store(&pair)
	return true, nil
}

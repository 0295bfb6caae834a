package samlkit

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"time"
)

// NewKey returns a key and its certificate in PEM.
// The certificate only carries the key, so it lasts for long.
func NewKey(name string, now time.Time) (string, error) {
	const bits, years = 2048, 20
	key, err := rsa.GenerateKey(rand.Reader, bits)
	if err != nil {
		return "", err
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotBefore: now.AddDate(0, 0, -1), NotAfter: now.AddDate(years, 0, 0)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})) +
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})), err
}

// ParseKey reads what NewKey returned.
func ParseKey(stored string) (*rsa.PrivateKey, *x509.Certificate, error) {
	first, rest := pem.Decode([]byte(stored))
	second, _ := pem.Decode(rest)
	if first == nil || second == nil {
		return nil, nil, errors.New("the SAML key is missing")
	}
	key, keyErr := x509.ParsePKCS1PrivateKey(first.Bytes)
	certificate, err := x509.ParseCertificate(second.Bytes)
	return key, certificate, errors.Join(keyErr, err)
}

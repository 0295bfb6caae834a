package saml

import (
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"regexp"
	"slices"
	"strings"

	"realmgate/internal/samlkit"
)

const (
	minRSABits = 2048
	// maxRSABits bounds what checking a signature costs.
	maxRSABits = 8192
)

var certificateArmor = regexp.MustCompile(`-----(BEGIN|END) CERTIFICATE-----`)

// cleanCertificates reads certificates in PEM, or in bare base64 as metadata has them, and returns each once in PEM.
// A certificate only carries a key here, so neither its issuer nor its dates matter.
func cleanCertificates(typed ...string) ([]string, error) {
	cleaned := []string{}
	for _, some := range typed {
		if strings.Contains(some, "PRIVATE KEY") {
			return nil, errors.New("it holds a private key, which the app must keep to itself")
		}
		for _, encoded := range certificateArmor.Split(some, -1) {
			if strings.TrimSpace(encoded) == "" {
				continue
			}
			certificate, err := parseCertificate(encoded)
			if err != nil {
				return nil, err
			}
			if text := encodeCertificate(certificate); !slices.Contains(cleaned, text) {
				cleaned = append(cleaned, text)
			}
		}
	}
	return cleaned, nil
}

// CheckCertificate says why an app can't have a certificate.
func CheckCertificate(typed string) error {
	_, err := cleanCertificates(typed)
	return err
}

func parseCertificate(encoded string) (*x509.Certificate, error) {
	raw, _ := samlkit.DecodeBase64(certificateArmor.ReplaceAllString(encoded, ""))
	certificate, err := x509.ParseCertificate(raw)
	if err != nil {
		return nil, errors.New("it is not an X.509 certificate in PEM or base64")
	}
	switch key := certificate.PublicKey.(type) {
	case *ecdsa.PublicKey:
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return nil, errors.New("its RSA key must have 2,048 to 8,192 bits")
		}
	default:
		return nil, errors.New("its key is neither RSA nor ECDSA")
	}
	return certificate, nil
}

func hasRSAKey(encoded string) bool {
	certificate, err := parseCertificate(encoded)
	return err == nil && certificate.PublicKeyAlgorithm == x509.RSA
}

func encodeCertificate(certificate *x509.Certificate) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw}))
}

// bareCertificate returns a certificate from cleanCertificates as XML holds it.
func bareCertificate(text string) string {
	block, _ := pem.Decode([]byte(text))
	if block == nil {
		return ""
	}
	return base64.StdEncoding.EncodeToString(block.Bytes)
}

// Package samlkit holds what both of our SAML roles need: the bounds on XML from
// outside, keys with their certificates, and the library's global settings.
package samlkit

import (
	"bytes"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"io"
	"strings"
	"time"

	crewjam "github.com/crewjam/saml"
)

const (
	// Leeway is how far a peer's clock may differ from ours. Entra's NotBefore has no slack.
	Leeway = 5 * time.Minute

	maxDepth = 40
	// metadataNamespace may list what a peer supports, which is not what it uses.
	metadataNamespace = "urn:oasis:names:tc:SAML:2.0:metadata"
)

// The library has only globals for these, and doesn't add the skew to the delay.
func init() { crewjam.MaxClockSkew, crewjam.MaxIssueDelay = Leeway, Leeway }

// ErrUnsafeXML is Inspect's refusal of a document that is well-formed so far.
var ErrUnsafeXML = errors.New("the XML is too deep, has a DOCTYPE, or is encrypted with RSA PKCS #1 v1.5")

// DecodeBase64 allows the spaces and line breaks that peers wrap it with.
func DecodeBase64(wrapped string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(wrapped), ""))
}

// Inspect bounds a document before a tree is built of it, and returns its root's InResponseTo.
func Inspect(document []byte) (inResponseTo string, err error) {
	decoder, depth, rooted := xml.NewDecoder(bytes.NewReader(document)), 0, false //nolint:gosec // it only reads tokens
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && rooted {
			return inResponseTo, nil
		}
		if err != nil {
			return "", err
		}
		switch token := token.(type) {
		case xml.Directive:
			return "", ErrUnsafeXML
		case xml.EndElement:
			depth--
		case xml.StartElement:
			if depth, rooted = depth+1, true; depth > maxDepth {
				return "", ErrUnsafeXML
			}
			for _, attribute := range token.Attr {
				switch {
				case depth == 1 && attribute.Name.Local == "InResponseTo":
					inResponseTo = attribute.Value
				case token.Name.Local == "EncryptionMethod" && token.Name.Space != metadataNamespace && strings.Contains(attribute.Value, "#rsa-1_5"):
					return "", ErrUnsafeXML
				}
			}
		}
	}
}

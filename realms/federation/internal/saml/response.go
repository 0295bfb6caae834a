package saml

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"io"
	"net/url"
	"strings"
	"time"

	crewjam "github.com/crewjam/saml"

	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

const (
	maxResponseBytes = 512 << 10
	maxDepth         = 40

	// ReplayWindow is how long after its first use a message could still be accepted.
	ReplayWindow = 3 * leeway
)

// ErrUnsolicited is Receive's answer, under AllowIDPInitiated, to a response that names no request.
// Such a response is not read: it can't be tied to a browser, so the caller starts a sign-in instead.
var ErrUnsolicited = errors.New("the response answers no request")

var errUnsafeXML = errors.New("the XML is too deep, has a DOCTYPE, or is encrypted with RSA PKCS #1 v1.5")

// Response is a posted response that has passed every check but those for its browser and for a repeat.
type Response struct {
	// ID is the assertion's. The caller accepts each once within ReplayWindow.
	ID       string
	State    string
	Identity connector.Identity
}

// Receive checks a posted form. It never resolves an artifact.
func (c Connector) Receive(ctx context.Context, form url.Values) (Response, error) {
	document, err := decodeBase64(form.Get("SAMLResponse"))
	if err != nil || len(document) > maxResponseBytes {
		return Response{}, connector.Fail(connector.MalformedSAML, nil)
	}
	switch inResponseTo, err := inspect(document); {
	case err != nil:
		return Response{}, connector.Fail(connector.MalformedSAML, nil)
	case inResponseTo == "" && c.AllowIDPInitiated:
		return Response{}, ErrUnsolicited
	case inResponseTo == "":
		return Response{}, connector.Fail(connector.Unsolicited, nil)
	}
	sp, err := c.bothSides(ctx)
	if err != nil {
		return Response{}, err
	}
	state := form.Get("RelayState")
	assertion, err := sp.ParseXMLResponse(document, []string{requestID(state)}, sp.AcsURL)
	if err != nil && reasonFor(err) == connector.BadSAMLSignature && c.MetadataURL != "" { // the key may be new
		if sp.IDPMetadata, err = c.theirMetadata(ctx, upstream.RefetchInterval); err != nil {
			return Response{}, err
		}
		assertion, err = sp.ParseXMLResponse(document, []string{requestID(state)}, sp.AcsURL)
	}
	if err != nil {
		return Response{}, connector.Fail(reasonFor(err), nil)
	}
	// ReplayWindow rests on this, whatever lifetime the provider gives its assertions.
	if c.Now.Sub(assertion.IssueInstant).Abs() > leeway || assertion.ID == "" {
		return Response{}, connector.Fail(connector.SAMLExpired, nil)
	}
	who, err := c.identity(assertion)
	return Response{ID: assertion.ID, State: state, Identity: who}, err
}

// reasonFor gives one reason for a failure to decrypt, to parse or to verify. Telling
// them apart would let a visitor decrypt CBC by trial.
func reasonFor(err error) connector.Reason {
	_, refused := errors.AsType[crewjam.ErrBadStatus](err)
	switch {
	case refused:
		return upstream.Denied
	case errors.Is(err, crewjam.ErrInvalidSignature):
	case errors.Is(err, crewjam.ErrExpired), errors.Is(err, crewjam.ErrNotYetValid):
		return connector.SAMLExpired
	case errors.Is(err, crewjam.ErrAudienceMismatch), errors.Is(err, crewjam.ErrDestinationMismatch):
		return connector.WrongRecipient
	case errors.Is(err, crewjam.ErrIssuerMismatch), errors.Is(err, crewjam.ErrRequestIDMismatch):
		return upstream.WrongResponder
	}
	return connector.BadSAMLSignature
}

// decodeBase64 allows the spaces and line breaks that providers wrap it with.
func decodeBase64(wrapped string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(wrapped), ""))
}

// inspect bounds a document before a tree is built of it, and returns its root's InResponseTo.
func inspect(document []byte) (inResponseTo string, err error) {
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
			return "", errUnsafeXML
		case xml.EndElement:
			depth--
		case xml.StartElement:
			if depth, rooted = depth+1, true; depth > maxDepth {
				return "", errUnsafeXML
			}
			for _, attribute := range token.Attr {
				switch {
				case depth == 1 && attribute.Name.Local == "InResponseTo":
					inResponseTo = attribute.Value
				case token.Name.Local == "EncryptionMethod" && token.Name.Space != metadataNamespace && strings.Contains(attribute.Value, "#rsa-1_5"):
					return "", errUnsafeXML
				}
			}
		}
	}
}

// metadataNamespace may list what a provider supports, which is not what it uses.
const metadataNamespace = "urn:oasis:names:tc:SAML:2.0:metadata"

// notAfterNow keeps a provider whose clock is ahead from dating anything in the future.
func (c Connector) notAfterNow(t time.Time) time.Time {
	if t.After(c.Now) {
		return c.Now
	}
	return t.UTC()
}

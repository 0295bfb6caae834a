package saml

import (
	"context"
	"crypto"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	crewjam "github.com/crewjam/saml"
	"github.com/gin-gonic/gin"
	dsig "github.com/russellhaering/goxmldsig"

	"realmgate/tenancy"
)

const nameFormatPrefix = "urn:oasis:names:tc:SAML:2.0:attrname-format:"

var (
	formatURIs = map[NameIDFormat]crewjam.NameIDFormat{
		Persistent: crewjam.PersistentNameIDFormat, Email: crewjam.EmailAddressNameIDFormat,
		Unspecified: crewjam.UnspecifiedNameIDFormat, Transient: crewjam.TransientNameIDFormat,
	}
	cipherURIs = map[Cipher]string{
		AES256GCM: "http://www.w3.org/2009/xmlenc11#aes256-gcm", AES128GCM: "http://www.w3.org/2009/xmlenc11#aes128-gcm",
		AES256CBC: "http://www.w3.org/2001/04/xmlenc#aes256-cbc", AES128CBC: "http://www.w3.org/2001/04/xmlenc#aes128-cbc",
	}
)

// identityProvider returns the realm as the library needs it, with the endpoints of
// the host that was reached. app may be nil.
func (s *Service) identityProvider(ctx context.Context, app *appRow) (*crewjam.IdentityProvider, error) {
	keys, err := s.keys(ctx)
	if err != nil {
		return nil, err
	}
	entityID, err := url.Parse(keys[0].EntityID)
	if err != nil {
		return nil, err
	}
	origin, err := url.Parse(tenancy.Issuer(ctx) + "/")
	if err != nil {
		return nil, err
	}
	idp := &crewjam.IdentityProvider{
		Signer: inTurn{keys[0].private, ctx}, Certificate: keys[0].certificate, SignatureMethod: dsig.RSASHA256SignatureMethod,
		MetadataURL: *entityID, SSOURL: *origin.JoinPath(pathSSO), LogoutURL: *origin.JoinPath(pathSLO),
		LogoutBindings: []string{crewjam.HTTPRedirectBinding, crewjam.HTTPPostBinding}, Clock: dsig.NewFakeClockAt(tenancy.Now(ctx)),
	}
	for _, k := range keys[1:] {
		idp.ExtraCertificates = append(idp.ExtraCertificates, k.certificate)
	}
	if app != nil {
		idp.ServiceProviderProvider, idp.RejectSHA1Signatures = app, !app.Config.AllowSHA1
	}
	return idp, nil
}

// inTurn signs when it is the realm's turn, as tokens are signed.
type inTurn struct {
	crypto.Signer
	ctx context.Context //nolint:containedctx // crypto.Signer takes none
}

func (s inTurn) Sign(random io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	turn, err := tenancy.SigningTurn(s.ctx)
	if err != nil {
		return nil, err
	}
	defer turn.Leave()
	return s.Signer.Sign(random, digest, options)
}

// GetServiceProvider implements crewjam.ServiceProviderProvider for a message whose issuer is known to be this app.
func (r *appRow) GetServiceProvider(*http.Request, string) (*crewjam.EntityDescriptor, error) {
	return &crewjam.EntityDescriptor{EntityID: r.EntityID, SPSSODescriptors: []crewjam.SPSSODescriptor{*r.descriptor()}}, nil
}

// descriptor lists an encryption key only if assertions are to be encrypted, since the library uses any that it finds.
func (r *appRow) descriptor() *crewjam.SPSSODescriptor {
	c, role := &r.Config, &crewjam.SPSSODescriptor{}
	for i, address := range c.ACSURLs {
		role.AssertionConsumerServices = append(role.AssertionConsumerServices,
			crewjam.IndexedEndpoint{Binding: crewjam.HTTPPostBinding, Location: address, Index: c.indexAt(i)})
	}
	role.SingleLogoutServices = []crewjam.Endpoint{{Binding: crewjam.HTTPRedirectBinding, Location: c.LogoutURL}}
	for _, certificate := range c.Certificates {
		role.KeyDescriptors = append(role.KeyDescriptors, keyDescriptor("signing", certificate))
	}
	if c.Encryption != NoEncryption {
		key := keyDescriptor("encryption", c.EncryptionCertificate)
		key.EncryptionMethods = []crewjam.EncryptionMethod{{Algorithm: cipherURIs[c.Encryption]}}
		role.KeyDescriptors = append(role.KeyDescriptors, key)
	}
	return role
}

func (c *Config) indexAt(position int) int {
	if position < len(c.ACSIndexes) {
		return c.ACSIndexes[position]
	}
	return position
}

func keyDescriptor(use, certificate string) (key crewjam.KeyDescriptor) {
	key.Use, key.KeyInfo.X509Data.X509Certificates = use, []crewjam.X509Certificate{{Data: bareCertificate(certificate)}}
	return key
}

// serveMetadata has no expiry, since most apps read it once. It offers no encryption key: nothing is sent to us encrypted.
func (s *Service) serveMetadata(c *gin.Context) error {
	idp, err := s.identityProvider(c.Request.Context(), nil)
	if err != nil {
		return err
	}
	for _, format := range nameIDFormats {
		idp.NameIDFormats = append(idp.NameIDFormats, formatURIs[format])
	}
	metadata := idp.Metadata()
	metadata.ValidUntil, metadata.CacheDuration = time.Time{}, time.Hour
	role := &metadata.IDPSSODescriptors[0]
	role.KeyDescriptors = slices.DeleteFunc(role.KeyDescriptors, func(k crewjam.KeyDescriptor) bool { return k.Use == "encryption" })
	document, err := xml.MarshalIndent(metadata, "", "  ")
	if err == nil {
		c.Data(http.StatusOK, "application/samlmetadata+xml", append([]byte(xml.Header), document...))
	}
	return err
}

// Package saml is the connector for SAML 2.0, as a service provider. Requests go out
// signed, by redirect. A response comes in by post and without cookies, so Receive
// checks it, and Finish ties it to the browser's request one redirect later.
package saml

import (
	"context"
	"crypto/rsa"
	"encoding/base64"
	"encoding/xml"
	"net/url"
	"strings"
	"time"

	crewjam "github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"realmgate/internal/samlkit"
	"realmgate/internal/secret"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// Settings describe an identity provider. An attribute that is left empty is looked for
// under the names that the usual products give it.
type Settings struct {
	MetadataURL           string `json:"MetadataUrl" doc:"Read again every 15 minutes. Give this or MetadataXml."`
	MetadataXML           string `json:"MetadataXml"`
	SubjectAttribute      string `doc:"What never changes about a person. Defaults to the NameID."`
	UserNameAttribute     string
	EmailAttribute        string
	GivenNameAttribute    string
	FamilyNameAttribute   string
	AllowIDPInitiated     bool `json:"AllowIdpInitiated" doc:"Answer a response that nobody asked for by starting a sign-in."`
	AllowSHA1             bool `json:"AllowSha1"`
	RequireSignedResponse bool `doc:"Decrypt CBC only inside a signed response. AD FS signs only the assertion."`
}

// Connector is one identity provider, as seen from one of the realm's hosts.
type Connector struct {
	Settings
	// Tenant keeps cached metadata apart. Issuer is the provider's entity ID, or "" while it is not known.
	Tenant, Issuer string
	// Base is what /metadata, /acs and /slo follow. The first of them is our entity ID.
	Base string
	// Key is from samlkit.NewKey. While it is being replaced, the next one follows it.
	Key    string
	Claims connector.Claims
	// Entra keys people on their object ID, since its NameID can change.
	Entra    bool
	Metadata *Cache
	// Received returns what Receive made of the response that this browser has just posted.
	Received func(context.Context) (Response, bool)
	// HoldHint keeps a logout hint in this browser until it comes to /slo.
	HoldHint func(ctx context.Context, hint string) error
	Now      time.Time
}

// SplitKeys takes a Connector's Key apart. next is empty if there is only one.
func SplitKeys(stored string) (current, next string) {
	if at := strings.LastIndex(stored, "-----BEGIN RSA PRIVATE KEY"); at > 0 {
		return stored[:at], stored[at:]
	}
	return stored, ""
}

func (c Connector) ourSide() (*crewjam.ServiceProvider, error) {
	key, certificate, err := samlkit.ParseKey(c.Key)
	if err != nil {
		return nil, err
	}
	base, err := url.Parse(c.Base)
	if err != nil {
		return nil, err
	}
	sp := &crewjam.ServiceProvider{
		Key: key, Certificate: certificate, SignatureMethod: dsig.RSASHA256SignatureMethod,
		MetadataURL: *base.JoinPath("metadata"), AcsURL: *base.JoinPath("acs"), SloURL: *base.JoinPath("slo"),
		AssertionConsumerServiceBindings: []string{crewjam.HTTPPostBinding},
		LogoutBindings:                   []string{crewjam.HTTPRedirectBinding, crewjam.HTTPPostBinding},
		MetadataOmitValidUntil:           true, AuthnNameIDFormat: crewjam.UnspecifiedNameIDFormat,
		RejectSHA1Signatures: !c.AllowSHA1, RequireSignedResponseForCBC: c.RequireSignedResponse,
		HTTPClient: c.Metadata.client, Clock: dsig.NewFakeClockAt(c.Now),
	}
	if _, next := SplitKeys(c.Key); next != "" {
		sp.EncryptionKey, sp.EncryptionCertificate, err = samlkit.ParseKey(next)
		sp.DecryptionKeys = []*rsa.PrivateKey{key}
	}
	return sp, err
}

func (c Connector) bothSides(ctx context.Context) (*crewjam.ServiceProvider, error) {
	sp, err := c.ourSide()
	if err == nil {
		sp.IDPMetadata, err = c.theirMetadata(ctx, upstream.CacheLifetime)
	}
	return sp, err
}

// OurMetadata returns the document to give to the provider. A next key is the one to encrypt for, and a second one that may sign.
func (c Connector) OurMetadata() ([]byte, error) {
	sp, err := c.ourSide()
	if err != nil {
		return nil, err
	}
	ours := sp.Metadata()
	if role := &ours.SPSSODescriptors[0]; sp.EncryptionCertificate != nil {
		next := crewjam.KeyDescriptor{Use: "signing"}
		encoded := base64.StdEncoding.EncodeToString(sp.EncryptionCertificate.Raw)
		next.KeyInfo.X509Data.X509Certificates = []crewjam.X509Certificate{{Data: encoded}}
		role.KeyDescriptors = append(role.KeyDescriptors, next)
	}
	return xml.MarshalIndent(ours, "", "  ")
}

// Check implements connector.Connector. It reads past the cache.
func (c Connector) Check(ctx context.Context) (string, error) {
	theirs, err := c.theirMetadata(ctx, 0)
	if err != nil {
		return "", err
	}
	return theirs.EntityID, nil
}

// Warning implements connector.Warner.
func (c Connector) Warning(ctx context.Context) connector.Reason {
	const notice = 30 * 24 * time.Hour
	if theirs, err := c.theirMetadata(ctx, upstream.CacheLifetime); err == nil && lastExpiry(theirs).Before(c.Now.Add(notice)) {
		return connector.CertificateExpiring
	}
	return ""
}

// requestID follows from the state, which comes back as RelayState. Receive needs no cookie to know it.
func requestID(state string) string { return "id-" + secret.Hash(state) }

// Begin implements connector.Redirect.
func (c Connector) Begin(ctx context.Context, prompt connector.Prompt) (string, connector.Request, error) {
	r := connector.Request{State: secret.New(), Fresh: prompt.Fresh, Started: c.Now}
	sp, err := c.bothSides(ctx)
	if err != nil {
		return "", r, err
	}
	if prompt.Fresh {
		sp.ForceAuthn = new(true)
	}
	request, err := sp.MakeAuthenticationRequest(
		sp.GetSSOBindingLocation(crewjam.HTTPRedirectBinding), crewjam.HTTPRedirectBinding, crewjam.HTTPPostBinding)
	if err != nil {
		return "", r, err
	}
	request.ID = requestID(r.State)
	address, err := request.Redirect(r.State, sp)
	if err != nil {
		return "", r, err
	}
	if c.Entra && prompt.LoginHint != "" { // it refuses a Subject in the request
		address.RawQuery += "&login_hint=" + url.QueryEscape(prompt.LoginHint)
	}
	return address.String(), r, nil
}

// Finish implements connector.Redirect.
func (c Connector) Finish(ctx context.Context, r connector.Request, _ url.Values) (connector.Identity, error) {
	response, ok := c.Received(ctx)
	if !ok || r.State == "" || !secret.Equal(response.State, r.State) {
		return connector.Identity{}, connector.Fail(upstream.WrongResponder, nil)
	}
	who := response.Identity
	switch {
	case !r.Fresh || who.AuthTime.IsZero():
	case who.AuthTime.Before(r.Started.Add(-upstream.Leeway)):
		return connector.Identity{}, connector.Fail(upstream.SignInNotFresh, nil)
	case who.AuthTime.Before(r.Started):
		who.AuthTime = r.Started // the difference is the provider's clock
	}
	if c.Claims.Roles == "" {
		who.Roles = connector.Values{}
	}
	if c.Claims.Groups == "" {
		who.Groups = connector.Values{}
	}
	return who, nil
}

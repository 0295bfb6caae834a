package saml

import (
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	crewjam "github.com/crewjam/saml"
	"github.com/stretchr/testify/require"

	"realmgate/internal/outbound"
	"realmgate/internal/samlkit"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

const (
	namespaces = `xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns="urn:oasis:names:tc:SAML:2.0:assertion"`
	header     = ` ID="a" Version="2.0" IssueInstant="2020-01-01T00:00:00Z"`
	signature  = `<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><Reference URI="#a"/></SignedInfo></Signature>`
	assertion  = `<Assertion ` + namespaces + header + `><Issuer>urn:idp</Issuer>` + signature + `<Subject><NameID>sam</NameID></Subject>` +
		`<AuthnStatement AuthnInstant="2020-01-01T00:00:00Z"/><AttributeStatement><Attribute Name="urn:a/groups">` +
		`<AttributeValue>ops</AttributeValue></Attribute></AttributeStatement></Assertion>`
)

// fuzzedConnector has its metadata as text, so it connects to nothing.
func fuzzedConnector(f *testing.F) Connector {
	now := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	key, err := samlkit.NewKey("test", now)
	require.NoError(f, err)
	_, certificate, err := samlkit.ParseKey(key)
	require.NoError(f, err)
	metadata := fmt.Sprintf(`<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:idp"><IDPSSODescriptor>
		<KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>%s</X509Certificate></X509Data></KeyInfo>
		</KeyDescriptor><SingleLogoutService Binding="%[2]s" Location="https://idp.example.com/slo"/>
		<SingleSignOnService Binding="%[2]s" Location="https://idp.example.com/sso"/></IDPSSODescriptor></EntityDescriptor>`,
		base64.StdEncoding.EncodeToString(certificate.Raw), crewjam.HTTPRedirectBinding)
	c := Connector{
		Settings: Settings{MetadataXML: metadata}, Base: "https://sp.example.com", Key: key, Now: now,
		Metadata: NewCache(outbound.New(outbound.Policy{})), Claims: connector.Claims{Groups: "groups"},
	}
	_, err = c.Check(f.Context())
	require.NoError(f, err)
	return c
}

// FuzzMetadata holds that metadata is refused, or names a provider with a key and an address that a browser may be sent to.
func FuzzMetadata(f *testing.F) {
	c := fuzzedConnector(f)
	f.Add(c.MetadataXML, "")
	f.Add(`<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">`+c.MetadataXML+`</EntitiesDescriptor>`, "urn:idp")
	f.Fuzz(func(t *testing.T, document, wanted string) {
		theirs, err := parseMetadata(c.Metadata.guard, []byte(document), wanted)
		if err != nil {
			return
		}
		require.True(t, wanted == "" || wanted == theirs.EntityID, theirs.EntityID)
		require.False(t, lastExpiry(theirs).IsZero())
		address := (&crewjam.ServiceProvider{IDPMetadata: theirs}).GetSSOBindingLocation(crewjam.HTTPRedirectBinding)
		require.True(t, strings.HasPrefix(strings.ToLower(address), "https://"), address)
	})
}

// FuzzMessage holds that nothing without the provider's signature signs anybody in or out, and that each refusal has a reason.
func FuzzMessage(f *testing.F) {
	c := fuzzedConnector(f)
	response := `<p:Response ` + namespaces + header + ` InResponseTo="` + requestID("state") + `" Destination="` + c.Base + `/acs">` +
		`<Issuer>urn:idp</Issuer><p:Status><p:StatusCode Value="` + crewjam.StatusSuccess + `"/></p:Status>%s</p:Response>`
	f.Add(fmt.Sprintf(response, assertion))
	f.Add(fmt.Sprintf(response, `<EncryptedAssertion><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">`+
		`<EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/><KeyInfo><EncryptedKey/></KeyInfo>`+
		`<CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData></EncryptedAssertion>`))
	f.Add(`<p:LogoutRequest ` + namespaces + header + `><Issuer>urn:idp</Issuer>` + signature + `<NameID>sam</NameID></p:LogoutRequest>`)
	f.Fuzz(func(t *testing.T, document string) {
		encoded := []string{base64.StdEncoding.EncodeToString([]byte(document))}
		form := url.Values{"SAMLResponse": encoded, "SAMLRequest": encoded, "RelayState": {"state"}}
		_, err := c.Receive(t.Context(), form)
		require.NotEmpty(t, connector.ReasonOf(err), err)
		_, err = c.ReceiveLogout(t.Context(), &http.Request{Method: http.MethodPost, URL: &url.URL{}, PostForm: form})
		require.NotEmpty(t, connector.ReasonOf(err), err)
	})
}

// FuzzAssertion holds that whatever a provider has signed names somebody, at no time to come, or is refused.
func FuzzAssertion(f *testing.F) {
	c := fuzzedConnector(f)
	f.Add(assertion, false)
	f.Fuzz(func(t *testing.T, document string, entra bool) {
		var signed crewjam.Assertion
		if xml.Unmarshal([]byte(document), &signed) != nil {
			return
		}
		c.Entra = entra
		if who, err := c.identity(&signed); err == nil {
			require.True(t, upstream.ValidSubject(who.Subject), who.Subject)
			require.False(t, who.AuthTime.After(c.Now) || who.IssuedAt.After(c.Now))
		}
	})
}

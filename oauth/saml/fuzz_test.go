package saml

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	crewjam "github.com/crewjam/saml"
	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

// FuzzMetadata holds that a file is refused as the caller's fault, or gives an app that stays the same when it is saved again.
func FuzzMetadata(f *testing.F) {
	sample, err := os.ReadFile("testdata/metadata.xml")
	require.NoError(f, err)
	f.Add(sample)
	f.Add([]byte(`<EntitiesDescriptor><EntityDescriptor entityID="a"><SPSSODescriptor><AssertionConsumerService index="1" Binding="` +
		crewjam.HTTPPostBinding + `" Location="https://a.example"/></SPSSODescriptor></EntityDescriptor></EntitiesDescriptor>`))
	f.Fuzz(func(t *testing.T, file []byte) {
		c := Defaults()
		document, err := decodeMetadata(textfile.FromBytes("", file))
		if err == nil {
			err = c.readMetadata(document)
		}
		if err == nil {
			err = c.check()
		}
		if err != nil {
			require.True(t, problem.From(err).CallerFault(), err)
			return
		}
		for _, address := range c.ACSURLs {
			require.True(t, strings.HasPrefix(address, "http"), address)
		}
		again := c
		require.NoError(t, again.check())
		require.Equal(t, c, again)
	})
}

// FuzzRequest holds that no request, whatever it says, leads to an address or a format that the app lacks.
func FuzzRequest(f *testing.F) {
	const open = `xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="a" Version="2.0" ` +
		`IssueInstant="2020-01-01T00:00:00Z"`
	f.Add([]byte(`<p:AuthnRequest ` + open + ` AssertionConsumerServiceURL="https://a.example/1" ForceAuthn="true"><Issuer>a</Issuer>` +
		`<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo/></Signature><Subject><NameID>b</NameID></Subject>` +
		`<p:NameIDPolicy Format="c"/><p:RequestedAuthnContext Comparison="better"><AuthnContextClassRef>` + passwordClass +
		`</AuthnContextClassRef></p:RequestedAuthnContext></p:AuthnRequest>`))
	f.Add([]byte(`<p:AuthnRequest ` + open + ` AssertionConsumerServiceIndex="1"/>`))
	f.Add([]byte(`<p:LogoutRequest ` + open + `><Issuer>a</Issuer><NameID>b</NameID><p:SessionIndex>c</p:SessionIndex></p:LogoutRequest>`))
	f.Add([]byte(`<p:LogoutResponse ` + open + ` InResponseTo="b"><p:Status><p:StatusCode Value="c"/></p:Status></p:LogoutResponse>`))
	app := &appRow{Config: Config{
		ACSURLs: []string{"https://a.example/0", "https://a.example/1"}, NameIDFormat: Transient, OtherNameIDFormats: RefuseOthers,
	}}
	f.Fuzz(func(t *testing.T, document []byte) {
		r := &http.Request{Method: http.MethodPost, PostForm: url.Values{paramRequest: {base64.StdEncoding.EncodeToString(document)}}}
		var request crewjam.AuthnRequest
		_, logoutErr := readMessage(r, paramRequest, &crewjam.LogoutRequest{})
		_, responseErr := readMessage(r, paramRequest, &crewjam.LogoutResponse{})
		if _, err := readMessage(r, paramRequest, &request); err != nil {
			require.True(t, problem.From(err).CallerFault(), err)
			return
		}
		require.Error(t, logoutErr, "a message is of one kind")
		require.Error(t, responseErr, "a message is of one kind")
		if address, err := app.consumerFor(&request); err == nil {
			require.Contains(t, app.Config.ACSURLs, address)
		}
		if in := new(signIn); in.readWishes(&request) == nil {
			if format, err := in.formatFor(&app.Config); err == nil {
				require.Equal(t, Transient, format)
			}
		}
	})
}

package saml_test

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/PuerkitoBio/goquery"
	crewjam "github.com/crewjam/saml"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/samlkit"
	"realmgate/tenancy"
)

const (
	api  = "/api/admin/saml-apps"
	wiki = "https://wiki.example.com"
)

type body = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }

// appKey is the key and certificate of every app in these tests, in PEM.
var appKey = sync.OnceValues(func() (key, certificate string) {
	both, err := samlkit.NewKey("app", time.Now())
	if err != nil {
		panic(err)
	}
	at := strings.Index(both, "-----BEGIN CERTIFICATE")
	return both[:at], both[at:]
})

// app is a service provider whose messages the test writes itself.
type app struct {
	t          *testing.T
	realm      *servertest.Realm
	id, origin string
}

func addApp(t *testing.T, r *servertest.Realm, origin string, options body) *app {
	t.Helper()
	in := body{"EntityId": origin, "AcsUrls": []string{origin + "/acs", origin + "/second"}, "LogoutUrl": origin + "/slo"}
	for name, value := range options {
		in[name] = value
	}
	return &app{t, r, r.Admin.Post(api, in).Expect(http.StatusCreated).String("Id"), origin}
}

func (a *app) change(options body) {
	a.t.Helper()
	a.realm.Admin.Patch(api+"/"+a.id, options).Expect(http.StatusOK)
}

// message writes a message of some kind, with more attributes and children.
func (a *app) message(kind, attributes, children string) string {
	return fmt.Sprintf(`<p:%s xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns="urn:oasis:names:tc:SAML:2.0:assertion" `+
		`ID="%s" Version="2.0" IssueInstant="%s" %s><Issuer>%s</Issuer>%s</p:%[1]s>`,
		kind, servertest.Unique("id"), tenancy.Now(a.realm.Context()).Format(time.RFC3339), attributes, a.origin, children)
}

// request returns the address of a sign-in by redirect.
func (a *app) request(attributes, children string) string {
	return redirect("/saml/sso", "SAMLRequest", a.message("AuthnRequest", attributes, children))
}

func deflate(document string) string {
	var compressed bytes.Buffer
	w, _ := flate.NewWriter(&compressed, flate.BestSpeed)
	_, _ = io.WriteString(w, document)
	_ = w.Close()
	return base64.StdEncoding.EncodeToString(compressed.Bytes())
}

func redirect(path, param, document string) string {
	return path + "?" + url.Values{param: {deflate(document)}}.Encode()
}

// inflated reads the message in an address.
func inflated[T any](t *testing.T, address *url.URL, param string) (message T) {
	t.Helper()
	raw, err := base64.StdEncoding.DecodeString(address.Query().Get(param))
	require.NoError(t, err)
	require.NoError(t, xml.NewDecoder(flate.NewReader(bytes.NewReader(raw))).Decode(&message), address)
	return message
}

// formOf returns what a page would post to an app.
func formOf(t *testing.T, page *servertest.Response) (action string, fields url.Values) {
	t.Helper()
	form := page.Expect(http.StatusOK).Find("main form[action^=http]")
	require.Equal(t, 1, form.Length(), page.Text())
	fields = url.Values{}
	form.Find("input[name]").Each(func(_ int, input *goquery.Selection) {
		fields.Set(input.AttrOr("name", ""), input.AttrOr("value", ""))
	})
	return form.AttrOr("action", ""), fields
}

func documentOf(t *testing.T, page *servertest.Response) []byte {
	t.Helper()
	_, fields := formOf(t, page)
	document, err := base64.StdEncoding.DecodeString(fields.Get("SAMLResponse"))
	require.NoError(t, err)
	return document
}

func responseOf(t *testing.T, page *servertest.Response) (response crewjam.Response) {
	t.Helper()
	require.NoError(t, xml.Unmarshal(documentOf(t, page), &response))
	return response
}

func assertionOf(t *testing.T, page *servertest.Response) *crewjam.Assertion {
	t.Helper()
	response := responseOf(t, page)
	require.Equal(t, crewjam.StatusSuccess, response.Status.StatusCode.Value, response.Status)
	return response.Assertion
}

// refusalOf returns the second-level status of a response without an assertion.
func refusalOf(t *testing.T, page *servertest.Response) string {
	t.Helper()
	response := responseOf(t, page)
	require.Nil(t, response.Assertion)
	return response.Status.StatusCode.StatusCode.Value
}

func attributesOf(assertion *crewjam.Assertion) map[string][]string {
	all := map[string][]string{}
	for _, statement := range assertion.AttributeStatements {
		for _, attribute := range statement.Attributes {
			for _, value := range attribute.Values {
				all[attribute.Name] = append(all[attribute.Name], value.Value)
			}
		}
	}
	return all
}

// expectPage requires a page that explains a refusal, and sends nothing to any app.
func expectPage(t *testing.T, page *servertest.Response, status int, words string) {
	t.Helper()
	require.Contains(t, page.Expect(status).Text(), words)
	require.NotContains(t, page.Body, `name="SAMLResponse"`)
}

func signIn(page *servertest.Response, name string) *servertest.Response {
	return page.Submit("Sign in", url.Values{"username": {name}, "password": {servertest.Password}})
}

func signedIn(c *servertest.Client) bool { return c.Get("/api/account/me").Status == http.StatusOK }

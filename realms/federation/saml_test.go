package federation_test

import (
	"encoding/base64"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv/browser"
	"realmgate/rbac"
	"realmgate/realms/federation/internal/saml/samltest"
	"realmgate/realms/federation/upstream"
)

type (
	message    = samltest.Message
	attributes = map[string][]string
)

// idpOrigin is never contacted: the tests carry the messages.
const idpOrigin = "https://idp.example.test"

// samlFixture is a realm with pysaml2 as the provider "corp".
type samlFixture struct {
	*servertest.Realm
	t   *testing.T
	idp *samltest.Provider
}

func eachSAML(t *testing.T, test func(t *testing.T, f *samlFixture)) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		f := &samlFixture{r, t, samltest.Start(t, idpOrigin)}
		saved := r.Admin.Post(providers, body{
			"Name": "Corp", "Kind": "saml", "Saml": body{"MetadataXml": "\ufeff" + f.idp.Metadata("first")}, "CreateUsers": true,
			"RoleClaim": "groups", "RoleMappings": []body{{"Value": "it", "Role": rbac.Auditor}}, "EndUpstreamSession": true,
		}).Expect(201)
		assert.Equal(t, []string{idpOrigin + "/idp", r.Issuer + "/providers/corp/acs"},
			[]string{saved.String("Issuer"), saved.String("RedirectUri")})
		f.idp.Peer = r.Anonymous().Get("/providers/corp/metadata").Expect(200).Body
		test(t, f)
	})
}

// ask sends a new browser to the provider, and returns the response and the RelayState.
func (f *samlFixture) ask(m message, query string) (browser *servertest.Client, response, state string) {
	f.t.Helper()
	browser = f.Anonymous()
	leaving := browser.Get("/providers/corp/login?" + query).Expect(303).Location()
	m.Request = leaving.String()
	return browser, f.idp.Respond(m), leaving.Query().Get("RelayState")
}

func (f *samlFixture) post(browser *servertest.Client, response, state string) *servertest.Response {
	f.t.Helper()
	form := url.Values{"SAMLResponse": {base64.StdEncoding.EncodeToString([]byte(response))}, "RelayState": {state}}
	return browser.WithHeader("Origin", idpOrigin).WithHeader("Sec-Fetch-Site", "cross-site").Post("/providers/corp/acs", form)
}

func (f *samlFixture) signIn(m message) (*servertest.Client, *servertest.Response) {
	f.t.Helper()
	browser, response, state := f.ask(m, "")
	browser.Get(f.post(browser, response, state).Expect(303).Location().String()).Expect(303)
	return browser, browser.Get("/api/account/me").Expect(200)
}

func (f *samlFixture) expectRefusal(m message, code string) {
	f.t.Helper()
	expectFailure(f.t, f.post(f.ask(m, "")), 401, code)
}

func TestSignInWithSAML(t *testing.T) {
	eachSAML(t, func(t *testing.T, f *samlFixture) {
		groups := []string{"it"}
		for i := range 150 {
			groups = append(groups, fmt.Sprintf("%036d", i))
		}
		_, sam := f.signIn(message{Attributes: attributes{"uid": {"sam"}, "mail": {"sam@corp.example"}, "groups": groups}})
		assert.Equal(t, []any{"sam", "sam@corp.example", []any{rbac.Auditor}},
			[]any{sam.Value("UserName"), sam.Value("Email"), sam.Value("Roles")})
		_, again := f.signIn(message{SignResponse: true,
			Attributes: attributes{"http://schemas.microsoft.com/claims/groups.link": {"elsewhere"}}})
		assert.Equal(t, []any{sam.Value("Id"), "Upstream.GroupsUnknown"},
			[]any{again.Value("Id"), f.Admin.Get(corp + "/health").Value("Recent.0.Reason")})
		assert.Empty(t, again.Value("Roles"))

		browser, response, state := f.ask(message{Encrypt: true}, "")
		require.Contains(t, response, "EncryptedAssertion")
		f.post(browser, response, state).Follow()
		assert.Equal(t, sam.String("Id"), browser.Get("/api/account/me").Expect(200).String("Id"))
		expectFailure(t, f.post(browser, response, state), 401, "Saml.Replayed")
		expectFailure(t, f.post(browser.Via(f.SecondNode(t)), response, state), 401, "Saml.Replayed")

		browser, response, state = f.ask(message{AuthTime: time.Now().Add(-time.Hour).Unix()}, "prompt=login")
		expectFailure(t, f.post(browser, response, state).Follow(), 401, "IdToken.SignInNotFresh")

		// Neither the browser that asked nor the one that posted gets in alone.
		asker, response, state := f.ask(message{}, "")
		poster := f.Anonymous()
		onward := f.post(poster, response, state).Expect(303).Location().String()
		expectFailure(t, asker.Get(onward), 401, "Upstream.WrongResponder")
		expectFailure(t, poster.Get(onward), 400, "Provider.UnknownState")

		unsolicited := f.idp.Respond(message{})
		expectFailure(t, f.post(poster, unsolicited, ""), 401, "Saml.Unsolicited")
		transient := message{Format: "urn:oasis:names:tc:SAML:2.0:nameid-format:transient", Subject: "once",
			Attributes: attributes{"staff": {"sam"}}}
		f.expectRefusal(transient, "Saml.NoSubject")
		f.expectRefusal(message{SHA1: true}, "Saml.BadSignature")
		f.Admin.Patch(corp, body{"Saml": body{"AllowIdpInitiated": true, "AllowSha1": true, "SubjectAttribute": "staff"}}).Expect(200)
		assert.Equal(t, "/providers/corp/login", f.post(poster, unsolicited, "").Location().Path)
		expectAnonymous(poster)
		transient.SHA1 = true
		_, again = f.signIn(transient)
		assert.Equal(t, sam.String("Id"), again.String("Id"))

		before := f.Admin.Get(corp)
		assert.NotContains(t, before.Body+f.Admin.Open("/admin/providers/corp").Submit("Save", nil).Expect(200).Body, "PRIVATE KEY")
		assert.Equal(t, before.Value("Saml"), f.Admin.Get(corp).Value("Saml"))
	})
}

func TestBadSAMLResponsesAreRefused(t *testing.T) {
	eachSAML(t, func(t *testing.T, f *samlFixture) {
		f.expectRefusal(message{Unsigned: true}, "Saml.BadSignature")
		f.expectRefusal(message{Unsigned: true, Encrypt: true}, "Saml.BadSignature")
		f.expectRefusal(message{Key: "second"}, "Saml.BadSignature")
		f.expectRefusal(message{Audience: "https://other.example/metadata"}, "Saml.WrongRecipient")

		browser, response, state := f.ask(message{}, "")
		signed := regexp.MustCompile(`(?s)<\w+:Assertion .*</\w+:Assertion>`).FindString(response)
		unsigned := strings.Replace(regexp.MustCompile(`(?s)<\w+:Signature[ >].*</\w+:Signature>`).ReplaceAllString(signed, ""), ">sam<",
			">boss<", 1)
		end := strings.LastIndex(unsigned, "</")
		root := regexp.MustCompile(`<\w+:Response `).FindStringIndex(response)[0]
		for _, c := range []struct{ code, response string }{
			{"Saml.BadSignature", strings.Replace(response, ">sam<", ">boss<", 1)},
			{"Saml.BadSignature", strings.Replace(response, signed, unsigned[:end]+signed+unsigned[end:], 1)},
			{"Saml.Malformed", `<!DOCTYPE r [<!ENTITY e "boss">]>` + response[root:]},
			{"Saml.Malformed", strings.Replace(response, signed, strings.Repeat("<a>", 100)+strings.Repeat("</a>", 100)+signed, 1)},
			{"Saml.Malformed", response + strings.Repeat(" ", 512<<10)},
			{"Saml.Malformed", ""},
		} {
			expectFailure(t, f.post(browser, c.response, state), 401, c.code)
		}
		expectFailure(t, f.post(browser, response, "of-another-request"), 401, "Upstream.WrongResponder")

		other := &samlFixture{f.NewRealm(t), t, f.idp}
		other.Admin.Post(providers, body{"Name": "Corp", "Kind": "saml", "Saml": body{"MetadataXml": "<html/>"}}).Expect(400)
		other.Admin.WithHeader("Content-Type", "application/yaml").
			Post("/api/admin/import/manifest", f.Admin.Get("/api/admin/export/manifest").Expect(200).Body).Expect(200)
		expectFailure(t, other.post(other.Anonymous(), response, state), 401, "Saml.WrongRecipient")

		f.Advance(6 * time.Minute)
		expectFailure(t, f.post(browser, response, state), 401, "Saml.Expired")
		assert.Len(t, f.Events("user.create"), 1)
	})
}

func TestSAMLKeysRollOver(t *testing.T) {
	eachSAML(t, func(t *testing.T, f *samlFixture) {
		var published atomic.Value
		published.Store(f.idp.Metadata("first"))
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, published.Load()) }))
		t.Cleanup(server.Close)
		assert.Empty(t, f.Admin.Patch(corp, body{"Saml": body{"MetadataUrl": server.URL}}).Expect(200).String("Saml.MetadataXml"))

		published.Store(f.idp.Metadata("second"))
		f.Advance(upstream.RefetchInterval)
		f.signIn(message{Key: "second"})
		f.expectRefusal(message{Key: "first"}, "Saml.BadSignature")
		assert.Equal(t, "healthy", f.Admin.Post(corp+"/check", nil).String("Status"))

		f.Advance(samltest.Lifetime / 2)
		f.Admin.SignIn("admin", servertest.Password)
		assert.Equal(t, "Saml.CertificateExpiring", f.Admin.Post(corp+"/check", nil).String("Recent.0.Reason"))
		assert.Contains(t, f.Mail.Wait(t, f.Admin.Email).Text, "signing certificate runs out")
		published.Store(strings.ReplaceAll(f.idp.Metadata("second"), "/idp", "/somebody-else"))
		assert.Equal(t, "Saml.BadMetadata", f.Admin.Post(corp+"/check", nil).String("Recent.0.Reason"))
	})
}

func TestSAMLLogoutGoesBothWays(t *testing.T) {
	eachSAML(t, func(t *testing.T, f *samlFixture) {
		browser, _ := f.signIn(message{})
		farewell := browser.Open("/account/providers").Submit("Sign out", nil).Expect(200)
		assert.Equal(t, "sam", f.idp.ReadLogout(farewell.Find(`a[href^="`+idpOrigin+`"]`).AttrOr("href", "")))
		assert.Contains(t, browser.Open("/providers/corp/slo?SAMLResponse=done").Text(), "You are signed out.")

		browser, _ = f.signIn(message{})
		kim, _ := f.signIn(message{Subject: "kim"})
		expectFailure(t, f.Anonymous().Get(f.idp.Logout(message{Unsigned: true})), 401, "Saml.BadSignature")
		browser.Get("/api/account/me").Expect(200)
		request := f.idp.Logout(message{})
		reply := f.Anonymous().Get(request).Expect(303).Location()
		assert.Equal(t, []any{"/slo", "back", true}, []any{reply.Path, reply.Query().Get("RelayState"), reply.Query().Has("SAMLResponse")})
		expectAnonymous(browser)
		kim.Get("/api/account/me").Expect(200)
		expectFailure(t, f.Anonymous().Get(request), 401, "Saml.Replayed")
	})
}

// The provider is on another site, so its post comes without the realm's cookies.
func TestSAMLInABrowser(t *testing.T) { servertest.Each(t, samlInABrowser) }

func samlInABrowser(t *testing.T, r *servertest.Realm) {
	site := httptest.NewUnstartedServer(nil)
	origin := "http://" + site.Listener.Addr().String()
	idp := samltest.Start(t, origin)
	metadata, routes := idp.Metadata("first"), http.NewServeMux()
	routes.HandleFunc("/metadata", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, metadata) })
	routes.HandleFunc("/sso", func(w http.ResponseWriter, req *http.Request) {
		idp.Peer = r.Anonymous().Get("/providers/corp/metadata").Body
		response := idp.Respond(message{Request: req.RequestURI, Attributes: attributes{"uid": {"sam"}}})
		fmt.Fprintf(w, `<!doctype html><form method="post" action="%s/providers/corp/acs"><input type="hidden" name="SAMLResponse" value="%s">
			<input type="hidden" name="RelayState" value="%s"><button>Vouch for sam</button></form>`,
			r.Issuer, base64.StdEncoding.EncodeToString([]byte(response)), html.EscapeString(req.FormValue("RelayState")))
	})
	site.Config.Handler = routes
	site.Start()
	t.Cleanup(site.Close)

	tab := browser.New(t)
	tab.Open(r.Issuer + "/admin/providers/new?Kind=saml")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.Fill("Name", "Corp")
	tab.Fill("Saml.MetadataUrl", origin+"/metadata")
	tab.Check("CreateUsers")
	tab.Click("Verify and save")
	tab.WaitText("answered correctly")
	tab.Inspect("provider-saml")
	tab.Click("Test sign-in")
	tab.Click("Start the test")
	tab.Click("Vouch for sam")
	tab.WaitText("It would be created")

	tab.Open(r.Issuer + "/providers/corp/login?return_to=/account/providers")
	tab.Click("Vouch for sam")
	tab.WaitText("Unlink")
	assert.Equal(t, "sam", r.Admin.Get(corp+"/identities").String("Items.0.UserName"))
}

package saml_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html/template"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
)

// word is what goes to and comes from testdata/sp.py.
type word struct {
	Library, Origin, IdP, Do string
	Post, Encrypted          bool

	ID, URL, Metadata, Error     string
	Form                         url.Values
	NameID, Format, SessionIndex string
	Attributes                   map[string][]string
}

type python struct {
	mu      sync.Mutex
	in      io.Writer
	answers *json.Decoder
}

func startPython(t *testing.T) *python {
	testenv.Need(t, "xmlsec1", "xmlsec1")
	testenv.Need(t, "mdexport", "python3-pysaml2")
	testenv.NeedFile(t, "/usr/lib/python3/dist-packages/onelogin/saml2/auth.py", "python3-onelogin-saml2")
	dir := t.TempDir()
	key, certificate := appKey()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "key.pem"), []byte(key), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "certificate.pem"), []byte(certificate), 0o600))
	process := exec.Command("/usr/bin/python3", "testdata/sp.py", dir)
	process.Stderr = os.Stderr
	in, err := process.StdinPipe()
	require.NoError(t, err)
	out, err := process.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, process.Start())
	t.Cleanup(func() { _, _ = in.Close(), process.Wait() })
	return &python{in: in, answers: json.NewDecoder(out)}
}

// peer is one of the libraries as an app of a realm.
type peer struct {
	*python
	t      *testing.T
	config word
	id     string
}

func (p *python) register(t *testing.T, r *servertest.Realm, config word, options body) *peer {
	config.IdP = r.Anonymous().Get("/saml/metadata").Expect(http.StatusOK).Body
	sp := &peer{python: p, t: t, config: config}
	options["MetadataXml"] = sp.do("metadata", word{}).Metadata
	sp.id = r.Admin.Post(api, options).Expect(http.StatusCreated).String("Id")
	return sp
}

func (p *peer) try(action string, in word) (answer word) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c := p.config
	in.Library, in.Origin, in.IdP, in.Post, in.Encrypted, in.Do = c.Library, c.Origin, c.IdP, c.Post, c.Encrypted, action
	assert.NoError(p.t, json.NewEncoder(p.in).Encode(in))
	assert.NoError(p.t, p.answers.Decode(&answer))
	return answer
}

func (p *peer) do(action string, in word) word {
	p.t.Helper()
	answer := p.try(action, in)
	require.Empty(p.t, answer.Error)
	return answer
}

// carry takes an app's message to us. Like a browser, it sends no cookie with a post.
func carry(r *servertest.Realm, c *servertest.Client, m word) *servertest.Response {
	if m.Form == nil {
		return c.Open(m.URL)
	}
	answer := r.Anonymous().WithHeader("Origin", wiki).Post(m.URL, m.Form)
	if answer.Header.Get("Location") == "" {
		return answer
	}
	return c.Open(answer.Location().String())
}

// brought returns what an answer of ours makes a browser take to an app.
func brought(t *testing.T, answer *servertest.Response, id string) word {
	t.Helper()
	if answer.Header.Get("Location") != "" {
		return word{ID: id, URL: answer.Location().String()}
	}
	_, form := formOf(t, answer)
	return word{ID: id, Form: form}
}

func (p *peer) signIn(r *servertest.Realm, c *servertest.Client) word {
	p.t.Helper()
	request := p.do("login", word{})
	return p.do("acs", brought(p.t, carry(r, c, request), request.ID))
}

func TestIndependentServiceProviders(t *testing.T) {
	libraries := startPython(t)
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		pysaml2 := libraries.register(t, r, word{Library: "pysaml2", Origin: "https://one.example.com"}, body{})
		posting := libraries.register(t, r, word{Library: "pysaml2", Origin: "https://two.example.com", Post: true},
			body{"Encryption": "aes128-cbc", "NameIdFormat": "email"})
		oneLogin := libraries.register(t, r, word{Library: "python3-saml", Origin: "https://three.example.com", Encrypted: true},
			body{"Encryption": "aes256-gcm"})
		sam, c := r.AddUser("sam"), r.Anonymous()
		r.Admin.Patch("/api/admin/users/"+sam.ID, body{"Lastname": `Zoë <"&> O'Neil`}).Expect(http.StatusOK)

		request := oneLogin.do("login", word{})
		response := brought(t, signIn(carry(r, c, request), "sam"), request.ID)
		assert.Equal(t, "/back?to=a&b", response.Form.Get("RelayState"))
		first := oneLogin.do("acs", response)
		assert.Equal(t, sam.ID, first.NameID)
		assert.Equal(t, []string{`Zoë <"&> O'Neil`}, first.Attributes["lastName"])
		second, third := pysaml2.signIn(r, c), posting.signIn(r, c)
		assert.Equal(t, []string{sam.Email}, second.Attributes["email"])
		assert.Equal(t, sam.Email, third.NameID)
		assert.NotEqual(t, first.SessionIndex, second.SessionIndex)
		assert.Equal(t, sam.ID, oneLogin.do("acs", brought(t, c.Open("/saml/apps/"+oneLogin.id), "")).NameID, "from the launcher")

		for _, sp := range []*peer{oneLogin, posting} {
			forged := sp.do("login", word{})
			forged.URL = strings.Replace(forged.URL, "RelayState=", "RelayState=x", 1)
			if forged.Form != nil {
				forged.Form.Set("SAMLRequest", rewritten(t, forged.Form.Get("SAMLRequest"), ` Version=`, ` ForceAuthn="true" Version=`))
			}
			expectPage(t, carry(r, c, forged), http.StatusBadRequest, "signature does not match")
		}

		genuine := posting.do("login", word{})
		inner, err := base64.StdEncoding.DecodeString(genuine.Form.Get("SAMLRequest"))
		require.NoError(t, err)
		_, signed, _ := strings.Cut(string(inner), "?>")
		wrapper := strings.Replace(signed, ` ID="`, ` ForceAuthn="true" ID="x`, 1)
		end := strings.LastIndex(wrapper, "</")
		genuine.Form.Set("SAMLRequest", base64.StdEncoding.EncodeToString([]byte(wrapper[:end]+signed+wrapper[end:])))
		expectPage(t, carry(r, c, genuine), http.StatusBadRequest, "signature does not match")

		// Each starts a logout once, and is told of the other two.
		all := []*peer{oneLogin, pysaml2, posting}
		for round, starter := range all {
			if round > 0 {
				signIn(c.Open("/login"), "sam")
				first = starter.signIn(r, c)
				first.SessionIndex = "" // a signed request needs none
				all[round-1].signIn(r, c)
			}
			logout, told := starter.do("logout", first), 0
			answer := carry(r, c, logout)
			for ; !leadsTo(t, answer, starter); told++ {
				for _, sp := range all {
					if leadsTo(t, answer, sp) {
						answer = carry(r, c, sp.do("slo", brought(t, answer, "")))
						break
					}
				}
				require.Less(t, told, 3)
			}
			starter.do("slo", brought(t, answer, logout.ID))
			assert.Equal(t, []int{2, 1, 1}[round], told)
			assert.False(t, signedIn(c))
			expectPage(t, carry(r, c, logout), http.StatusBadRequest, "used already")
		}
	})
}

func leadsTo(t *testing.T, answer *servertest.Response, sp *peer) bool {
	address := answer.Header.Get("Location")
	if address == "" {
		address, _ = formOf(t, answer)
	}
	return strings.HasPrefix(address, sp.config.Origin+"/slo")
}

// verifies asks xmlsec1 about the signature of the Response or of the Assertion, trusting only this certificate's key.
func verifies(t *testing.T, document []byte, element, certificate string) bool {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "message.xml"), document, 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "ours.pem"), []byte(certificate), 0o600))
	check := exec.Command("xmlsec1", "--verify", "--pubkey-cert-pem", "ours.pem", "--enabled-key-data", "raw-x509-cert",
		"--id-attr:ID", element, "--node-xpath", fmt.Sprintf("//*[local-name()='%s']/*[local-name()='Signature']", element), "message.xml")
	check.Dir = dir
	output, err := check.CombinedOutput()
	t.Log(element, string(output))
	return err == nil
}

func TestSignaturesVerifyThroughARollover(t *testing.T) {
	testenv.Need(t, "xmlsec1", "xmlsec1")
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const keys = "/api/admin/saml-keys"
		sp := addApp(t, r, wiki, body{"Attributes": []body{{"Name": "note", "Value": "note"}}})
		r.Admin.Patch("/api/admin/users/"+r.Admin.ID, body{"Attributes": body{"note": "one\r\ntwo\t\x01 ]]> é"}}).Expect(http.StatusOK)
		answer := func() []byte { return documentOf(t, r.Admin.Open(sp.request("", ""))) }
		published := func() int { return strings.Count(r.Anonymous().Get("/saml/metadata").Body, `use="signing"`) }
		old, document := r.Admin.Get(keys), answer()
		oldKey, oldCertificate := keys+"/"+old.String("Items.0.Id"), old.String("Items.0.Certificate")
		for _, element := range []string{"Response", "Assertion"} {
			assert.True(t, verifies(t, document, element, oldCertificate))
			assert.False(t, verifies(t, []byte(strings.Replace(string(document), "one\n", "ONE\n", 1)), element, oldCertificate))
		}
		assert.True(t, verifies(t, documentOf(t, r.Anonymous().Open(sp.request(`IsPassive="true"`, ""))), "Response", oldCertificate))

		next := r.Admin.Post(keys, nil).Expect(http.StatusCreated)
		assert.Equal(t, 2, published())
		assert.True(t, verifies(t, answer(), "Assertion", oldCertificate), "a new key signs nothing yet")
		r.Admin.Delete(oldKey).ExpectProblem(http.StatusConflict, "SamlKey.Active")
		r.NewRealm(t).Admin.Post(keys+"/"+next.String("Id")+"/activate", nil).ExpectProblem(http.StatusNotFound, "SamlKey.NotFound")
		r.Admin.Post(keys+"/"+next.String("Id")+"/activate", nil).Expect(http.StatusNoContent)
		assert.True(t, verifies(t, answer(), "Assertion", next.String("Certificate")))
		assert.False(t, verifies(t, answer(), "Assertion", oldCertificate))
		assert.Equal(t, "previous", r.Admin.Get(keys).String("Items.1.State"))
		r.Admin.Delete(oldKey).Expect(http.StatusNoContent)
		assert.Equal(t, 1, published())
	})
}

// site serves pysaml2 to a browser, on another site than the realm, with every message posted.
func site(t *testing.T, sp **peer) *httptest.Server {
	page := template.Must(template.New("").Parse(`<!doctype html><title>Wiki</title><link rel=icon href="data:,">{{.NameID}}{{.Error}}
		{{if .Form}}<form method=post action="{{.URL}}">{{range $k, $v := .Form}}<input type=hidden name="{{$k}}" value="{{index $v 0}}">{{end}}
		</form><script>document.forms[0].submit()</script>{{end}}`))
	var last word
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		assert.NoError(t, req.ParseForm())
		in := word{Form: req.PostForm}
		if req.URL.Path == "/acs" {
			in.ID = last.ID
		}
		if last = (*sp).try(req.URL.Path[1:], in); req.URL.Path == "/acs" {
			last.NameID = "Welcome, " + last.NameID
		}
		assert.NoError(t, page.Execute(w, last))
	}))
	t.Cleanup(server.Close)
	return server
}

func TestInABrowser(t *testing.T) {
	libraries, tab := startPython(t), browser.New(t)
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	var sp *peer
	origin := site(t, &sp).URL
	sp = libraries.register(t, r, word{Library: "pysaml2", Origin: origin, Post: true}, body{"Name": "Wiki", "NameIdFormat": "unspecified"})

	tab.Open(origin + "/login")
	tab.WaitURL("/login?")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.WaitText("Welcome, admin")
	tab.Open(origin + "/login")
	tab.WaitText("Welcome, admin") // the post came without the cookie, and nobody was asked again

	r.Admin.Post("/api/admin/groups", body{"Name": "Cloud admins"}).Expect(http.StatusCreated)
	r.Admin.Post("/api/admin/saml-keys", nil).Expect(http.StatusCreated)
	aws := "/admin/saml-apps/" + r.Admin.Post(api, body{"Preset": "aws"}).Expect(http.StatusCreated).String("Id")
	for name, path := range map[string]string{
		"launcher": "/apps", "list": "/admin/saml-apps", "new": "/admin/saml-apps/new", "keys": "/admin/saml-keys",
		"overview": aws, "settings": "/admin/saml-apps/" + sp.id + "/settings", "attributes": aws + "/attributes",
	} {
		tab.Open(r.Issuer + path)
		tab.Inspect("saml-" + name)
	}

	tab.Open(r.Issuer + "/saml/apps/" + sp.id)
	tab.WaitText("Welcome, admin")
	tab.Open(r.Issuer + "/connect/logout")
	tab.Click("Sign out")
	tab.WaitText("You can close this window")
	var left int64
	require.NoError(t, table(r, "saml_sessions").Count(&left).Error)
	assert.Zero(t, left, "the app has answered the logout request")
}

// Package samltest runs pysaml2 as an identity provider. It opens no port: a test
// carries the messages, as a browser would.
package samltest

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	_ "embed"
	"encoding/json"
	"encoding/pem"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv"
)

// Lifetime is that of the provider's certificates.
const Lifetime = 40 * 24 * time.Hour

//go:embed idp.py
var script string

// Message says what the provider is to write. The zero value signs sam's assertion with its first key.
type Message struct {
	// Request is the address that the browser was sent to. Its signature is checked.
	Request string
	// Key is first or second.
	Key                       string
	Subject, Format, Audience string
	Attributes                map[string][]string
	AuthTime                  int64

	Unsigned, SignResponse, Encrypt, SHA1 bool
	// Posted is a logout message that was posted, in base64.
	Posted string
}

// Provider is a running pysaml2.
type Provider struct {
	// Peer is the service provider's metadata. Set it before any call but Metadata.
	Peer string

	t       testing.TB
	in      io.Writer
	answers *json.Decoder
}

// Start skips the test if pysaml2 is missing. The provider's addresses are /sso and /slo under origin.
func Start(t testing.TB, origin string) *Provider {
	t.Helper()
	testenv.Need(t, "xmlsec1", "xmlsec1")
	testenv.Need(t, "mdexport", "python3-pysaml2")
	dir := t.TempDir()
	writeKey(t, filepath.Join(dir, "first"))
	writeKey(t, filepath.Join(dir, "second"))
	process := exec.Command("/usr/bin/python3", "-c", script, dir, origin)
	in, err := process.StdinPipe()
	require.NoError(t, err)
	out, err := process.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, process.Start())
	t.Cleanup(func() { _, _ = in.Close(), process.Wait() })
	return &Provider{t: t, in: in, answers: json.NewDecoder(out)}
}

func writeKey(t testing.TB, path string) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	template := &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(Lifetime)}
	template.Subject.CommonName = filepath.Base(path)
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600))
	require.NoError(t, os.WriteFile(path+".key", pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY",
		Bytes: x509.MarshalPKCS1PrivateKey(key)}), 0o600))
}

func (p *Provider) do(action string, m Message) string {
	p.t.Helper()
	require.NoError(p.t, json.NewEncoder(p.in).Encode(struct {
		Message
		Do, Peer string
	}{m, action, p.Peer}))
	var answer struct{ Result, Error string }
	require.NoError(p.t, p.answers.Decode(&answer))
	require.Empty(p.t, answer.Error)
	return answer.Result
}

// Metadata lists one key.
func (p *Provider) Metadata(key string) string { return p.do("metadata", Message{Key: key}) }

// Respond returns a response in XML. Without a Request it is unsolicited.
func (p *Provider) Respond(m Message) string { return p.do("respond", m) }

// Logout returns the address at which the provider asks for a subject's sessions to end.
func (p *Provider) Logout(m Message) string { return p.do("logout", m) }

// PostLogout returns a logout request to post, in XML.
func (p *Provider) PostLogout(m Message) string { return p.do("post-logout", m) }

// ReadPostedLogout returns the subject of a signed logout request that was posted.
func (p *Provider) ReadPostedLogout(encoded string) string {
	return p.do("read-posted-logout", Message{Posted: encoded})
}

// ReadLogout returns the subject of the signed logout request in an address.
func (p *Provider) ReadLogout(address string) string {
	return p.do("read-logout", Message{Request: address})
}

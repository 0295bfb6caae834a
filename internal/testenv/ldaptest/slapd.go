// Package ldaptest runs OpenLDAP's slapd on loopback.
package ldaptest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv"
)

// The directory's root, and the account that may search it.
const (
	BaseDN       = "dc=example,dc=test"
	BindDN       = "cn=reader," + BaseDN
	BindPassword = "reader-s3cret"
	// StintedDN has the same password, and gets only 20 rows even if it pages.
	StintedDN = "cn=stinted," + BaseDN
)

// configuration adds the attributes of Active Directory that the connector reads. It allows
// a bind with a name and no password, as Active Directory does, and 20 rows to a search.
const configuration = `include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
attributetype ( 1.2.840.113556.1.4.2 NAME 'objectGUID' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )
attributetype ( 1.2.840.113556.1.4.146 NAME 'objectSid' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )
attributetype ( 1.2.840.113556.1.4.8 NAME 'userAccountControl' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )
attributetype ( 1.2.840.113556.1.4.98 NAME 'primaryGroupID' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )
attributetype ( 1.2.840.113556.1.4.221 NAME 'sAMAccountName' SUP name )
modulepath /usr/lib/ldap
moduleload back_mdb
allow bind_anon_dn
sizelimit 20
TLSCertificateFile %[1]s/cert.pem
TLSCertificateKeyFile %[1]s/key.pem
database mdb
dbnosync
maxsize 1073741824
suffix "` + BaseDN + `"
rootdn "cn=root,` + BaseDN + `"
rootpw ` + BindPassword + `
directory %[1]s
limits dn.exact="` + BindDN + `" size.soft=20 size.hard=20 size.prtotal=unlimited
access to attrs=userPassword by anonymous auth
access to * by dn.exact="` + BindDN + `" read by dn.exact="` + StintedDN + `" read
`

const root = `dn: ` + BaseDN + `
objectClass: domain
dc: example

dn: ` + BindDN + `
objectClass: organizationalRole
objectClass: simpleSecurityObject
cn: reader
userPassword: ` + BindPassword + `

dn: ` + StintedDN + `
objectClass: organizationalRole
objectClass: simpleSecurityObject
cn: stinted
userPassword: ` + BindPassword + `

`

// Server is a running slapd.
type Server struct {
	// URL offers StartTLS, and TLSURL speaks TLS from the start.
	URL, TLSURL string
	// Certificate is its own authority, in PEM.
	Certificate string
	// Stop ends it before the test does.
	Stop func()
}

// Start serves the entries of an LDIF below BaseDN, or skips the test if slapd is missing.
func Start(t testing.TB, ldif string) Server {
	t.Helper()
	slapd, slapadd, dir := testenv.Need(t, "slapd", "slapd"), testenv.Need(t, "slapadd", "slapd"), t.TempDir()
	certificate, key := Certificate(t)
	files := map[string]string{"slapd.conf": fmt.Sprintf(configuration, dir), "data.ldif": root + ldif, "cert.pem": certificate,
		"key.pem": key}
	for name, content := range files {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	config := filepath.Join(dir, "slapd.conf")
	output, err := exec.Command(slapadd, "-q", "-f", config, "-l", filepath.Join(dir, "data.ldif")).CombinedOutput()
	require.NoError(t, err, "%s", output)

	addresses := freeAddresses(t, 2)
	server := Server{URL: "ldap://" + addresses[0], TLSURL: "ldaps://" + addresses[1], Certificate: certificate}
	process := exec.Command(slapd, "-d", "0", "-f", config, "-h", server.URL+" "+server.TLSURL)
	require.NoError(t, process.Start())
	server.Stop = sync.OnceFunc(func() { _, _ = process.Process.Kill(), process.Wait() })
	t.Cleanup(server.Stop)
	require.Eventually(t, func() bool {
		conn, err := net.Dial("tcp", addresses[1])
		return err == nil && conn.Close() == nil
	}, time.Minute, 20*time.Millisecond, "slapd did not start")
	return server
}

// Edit returns a connection that may change anything.
func (s Server) Edit(t testing.TB) *goldap.Conn {
	conn, err := goldap.DialURL(s.URL)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.Bind("cn=root,"+BaseDN, BindPassword))
	return conn
}

func freeAddresses(t testing.TB, count int) (addresses []string) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}

// Certificate returns a new self-signed certificate for 127.0.0.1 and its key, in PEM.
func Certificate(t testing.TB) (certificate, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "directory"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	require.NoError(t, err)
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encoded}))
}

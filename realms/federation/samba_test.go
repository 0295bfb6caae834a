package federation_test

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/ldaptest"
	"realmgate/rbac"
)

const (
	sambaURL      = "ldaps://127.0.0.1"
	sambaBase     = "DC=corp,DC=test"
	sambaAdmin    = "Administrator@corp.test"
	sambaPassword = "In-The-Domain-7"
)

// startSamba runs a domain controller that serves only LDAP, on loopback. Samba has no setting for those ports.
func startSamba(t *testing.T) (certificate string, admin *goldap.Conn) {
	tool, samba, dir := testenv.Need(t, "samba-tool", "samba-ad-provision"), testenv.Need(t, "samba", "samba"), t.TempDir()
	free, err := net.Listen("tcp", "127.0.0.1:636")
	require.NoError(t, err, "the test needs root, and the LDAP ports to itself")
	require.NoError(t, free.Close())
	certificate, key := ldaptest.Certificate(t)
	for name, content := range map[string]string{"cert.pem": certificate, "key.pem": key, "smb.conf": ""} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	options := []string{"--configfile=" + filepath.Join(dir, "smb.conf")}
	for _, option := range []string{
		"interfaces=127.0.0.1", "bind interfaces only=yes", "server services=ldap", "tls certfile=" + dir + "/cert.pem",
		"tls keyfile=" + dir + "/key.pem", "tls cafile=" + dir + "/cert.pem", "pid directory=" + dir, "ncalrpc dir=" + dir + "/rpc",
		"log file=" + dir + "/log", "vfs objects=acl_xattr xattr_tdb", "xattr_tdb:file=" + dir + "/xattr.tdb",
	} {
		options = append(options, "--option="+option)
	}
	output, err := exec.Command(tool, append([]string{
		"domain", "provision", "--targetdir=" + dir, "--realm=CORP.TEST", "--domain=CORP", "--host-name=dc", "--host-ip=127.0.0.1",
		"--host-ip6=::1", "--server-role=dc", "--dns-backend=NONE", "--adminpass=" + sambaPassword,
	}, options...)...).CombinedOutput()
	require.NoError(t, err, "%s", output)

	options[0] = "--configfile=" + filepath.Join(dir, "etc", "smb.conf") // which provisioning has written
	process := exec.Command(samba, append([]string{"--interactive", "--model=single"}, options...)...)
	_, err = process.StdinPipe() // it ends when that closes
	require.NoError(t, err)
	process.Stdout, process.Stderr = t.Output(), t.Output()
	require.NoError(t, process.Start())
	t.Cleanup(func() { _, _ = process.Process.Signal(syscall.SIGTERM), process.Wait() })
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM([]byte(certificate))
	require.Eventually(t, func() bool {
		admin, err = goldap.DialURL(sambaURL, goldap.DialWithTLSConfig(&tls.Config{RootCAs: trusted, MinVersion: tls.VersionTLS12}))
		return err == nil
	}, time.Minute, 200*time.Millisecond, "Samba did not start")
	t.Cleanup(func() { _ = admin.Close() })
	require.NoError(t, admin.Bind(sambaAdmin, sambaPassword))
	return certificate, admin
}

func TestSambaAsActiveDirectory(t *testing.T) {
	if os.Getenv("REALMGATE_TEST_SAMBA") == "" {
		t.Skip("set REALMGATE_TEST_SAMBA=1 to provision a domain, which needs root")
	}
	certificate, admin := startSamba(t)
	in := func(name string) string { return "CN=" + name + ",CN=Users," + sambaBase }
	add := func(name, class string, attributes map[string]string) {
		entry := goldap.NewAddRequest(in(name), nil)
		entry.Attribute("objectClass", []string{class})
		for attribute, value := range attributes {
			entry.Attribute(attribute, []string{value})
		}
		require.NoError(t, admin.Add(entry))
	}
	password, err := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(`"` + sambaPassword + `"`)
	require.NoError(t, err)
	for _, name := range []string{"ada", "kim"} {
		add(name, "user", map[string]string{"sAMAccountName": name, "mail": name + "@corp.test", "unicodePwd": password,
			"userAccountControl": "512"})
	}
	add("supplier", "contact", nil)
	add("team", "group", map[string]string{"member": in("ada")})
	add("it", "group", map[string]string{"member": in("team")})

	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := servertest.Shared(t, dialect).NewRealm(t)
		replace(t, admin, in("kim"), "userAccountControl", "512")
		r.Admin.Post(providers, body{
			"Name": "Corp", "Kind": "ldap", "CreateUsers": true,
			"Ldap": body{"Url": sambaURL, "CaCertificate": certificate, "BindDn": sambaAdmin, "BindPassword": sambaPassword,
				"BaseDn": sambaBase},
			"RoleMappings": []body{{"Value": in("it"), "Role": rbac.Auditor}, {"Value": in("Domain Users"), "Role": rbac.Viewer}},
		}).Expect(201)
		assert.Equal(t, "done +4 ~0 -0 !0", outcome(syncNow(t, r, nil)))
		var linked struct{ Items []struct{ UserName string } }
		r.Admin.Get(corp + "/identities").Decode(&linked)
		assert.ElementsMatch(t, []struct{ UserName string }{{"ada"}, {"kim"}, {"administrator"}, {"dns-dc"}}, linked.Items,
			"with the domain's own two users, and no contact, computer or disabled account")
		roles := []any{rbac.Auditor, rbac.Viewer}
		assert.Equal(t, roles, accountOf(r, "ada").Value("Roles"), "through a nested group and her primary one")
		ada, answer := byPassword(r, "ada", sambaPassword)
		answer.Expect(200)
		me := ada.Get("/api/account/me")
		assert.Equal(t, []any{accountOf(r, "ada").Value("Id"), roles}, []any{me.Value("Id"), me.Value("Roles")})

		replace(t, admin, in("kim"), "userAccountControl", "514")
		_, answer = byPassword(r, "kim", sambaPassword)
		answer.ExpectProblem(401, "Login.InvalidCredentials")
		assert.Equal(t, "done +0 ~0 -1 !0", outcome(syncNow(t, r, nil)))
	})
}

package federation_test

import (
	"fmt"
	"maps"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/internal/testenv/ldaptest"
	"realmgate/rbac"
)

const (
	directoryPassword = "kept by slapd alone"
	corp              = providers + "/corp"
)

func dn(first string) string { return first + "," + ldaptest.BaseDN }

// startDirectory has sam in a cycle of nested groups, two entries named twin, many in more
// groups than a search returns, and ada and off as Active Directory stores people.
func startDirectory(t *testing.T) ldaptest.Server {
	var ldif strings.Builder
	person := func(name, more string) {
		fmt.Fprintf(&ldif, "dn: %s\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\ncn: %s\nsn: Lee\nuserPassword: %s\n%s\n\n",
			dn("cn="+name), name, directoryPassword, more)
	}
	group := func(name, more string, members ...string) {
		fmt.Fprintf(&ldif, "dn: %s\nobjectClass: groupOfNames\nobjectClass: extensibleObject\ncn: %s\n%s", dn("cn="+name), name, more)
		for _, member := range members {
			fmt.Fprintf(&ldif, "member: %s\n", dn("cn="+member))
		}
		ldif.WriteString("\n")
	}
	person("sam", "uid: sam\ngivenName: Sam\nmail: sam@corp.example")
	person("kim", "uid: kim\nmail: kim@corp.example")
	person("twin1", "uid: twin")
	person("twin2", "uid: twin")
	person("many", "uid: many")
	person("ada", "sAMAccountName: ada\nobjectGUID:: AAECAwQFBgcICQoLDA0ODw==\nuserAccountControl: 512\nprimaryGroupID: 513\n"+
		"objectSid:: AQIAAAAAAAUVAAAA6AMAAA==")
	person("off", "sAMAccountName: off\nuserAccountControl: 66050")
	group("team", "", "sam", "it")
	group("it", "", "team", "many")
	group("everyone", "objectSid:: AQIAAAAAAAUVAAAAAQIAAA==\n", "nobody")
	for i := range 21 {
		group(fmt.Sprint("g", i), "", "many")
	}
	return ldaptest.Start(t, ldif.String())
}

func directoryInput(server ldaptest.Server, changes body) body {
	settings := body{
		"Url": server.TLSURL, "CaCertificate": server.Certificate, "BindDn": ldaptest.BindDN, "BindPassword": ldaptest.BindPassword,
		"BaseDn": ldaptest.BaseDN,
	}
	maps.Copy(settings, changes)
	return body{
		"Name": "Corp", "Kind": "ldap", "Ldap": settings, "CreateUsers": true,
		"RoleMappings": []body{{"Value": dn("cn=it"), "Role": rbac.Auditor}, {"Value": dn("cn=everyone"), "Role": rbac.Viewer}},
	}
}

func byPassword(r *servertest.Realm, name, password string) (*servertest.Client, *servertest.Response) {
	visitor := r.Anonymous()
	return visitor, visitor.Post("/api/account/login", body{"UserName": name, "Password": password})
}

func TestSignInWithLDAP(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		server := startDirectory(t)
		saved := r.Admin.Post(providers, directoryInput(server, nil)).Expect(201)
		assert.NotContains(t, saved.Body+r.Admin.Open("/admin/providers/corp").Expect(200).Body, ldaptest.BindPassword)
		me := func(name string) *servertest.Response {
			t.Helper()
			visitor, answer := byPassword(r, name, directoryPassword)
			answer.Expect(200)
			return visitor.Get("/api/account/me").Expect(200)
		}
		sam := me("sam")
		assert.Equal(t, []any{"sam", "sam@corp.example", []any{rbac.Auditor}},
			[]any{sam.Value("UserName"), sam.Value("Email"), sam.Value("Roles")})
		assert.Equal(t, sam.String("Id"), me("SAM@corp.example").String("Id"))
		assert.Equal(t, []any{rbac.Viewer}, me("ada").Value("Roles"), "through her primary group")
		assert.Equal(t, "03020100-0504-0706-0809-0a0b0c0d0e0f", r.Admin.Get(corp+"/identities?q=ada").String("Items.0.Subject"))
		assert.Empty(t, me("many").Value("Roles"), "an incomplete read gives nothing")
		assert.Equal(t, "Upstream.GroupsUnknown", r.Admin.Get(corp+"/health").String("Recent.0.Reason"))

		for _, typed := range [][2]string{
			{"sam", "wrong"}, {"sam", ""}, {"nobody", directoryPassword}, {"off", directoryPassword}, {"twin", directoryPassword},
			{"sa*", directoryPassword}, {"nobody)(uid=sam", directoryPassword},
		} {
			_, answer := byPassword(r, typed[0], typed[1])
			assert.Equal(t, "Login.InvalidCredentials", answer.String("code"), typed)
		}
		_, elsewhere := byPassword(r.NewRealm(t), "sam", directoryPassword)
		elsewhere.Expect(401)

		r.Admin.Patch(corp, body{"Ldap": body{"Url": server.URL, "BindPassword": ldaptest.BindPassword}}).Expect(200)
		assert.Equal(t, sam.String("Id"), me("sam").String("Id"), "over StartTLS, and with the same link")

		server.Stop()
		_, outage := byPassword(r, "sam", directoryPassword)
		outage.ExpectProblem(503, "Upstream.Unreachable")
		r.Anonymous().SignIn("admin", servertest.Password)
		r.Admin.Patch(corp, body{"Enabled": false}).Expect(200)
		assert.NotContains(t, r.Logs(), directoryPassword)
	})
}

func TestBadDirectoriesAreNotSaved(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		server := startDirectory(t)
		stranger, _ := ldaptest.Certificate(t)
		for _, c := range []struct {
			changes     body
			code, field string
		}{
			{body{"Url": "ldapi://directory"}, "Request.Invalid", "Ldap.Url"},
			{body{"BaseDn": "people"}, "Request.Invalid", "Ldap.BaseDn"},
			{body{"UserFilter": "uid=*"}, "Request.Invalid", "Ldap.UserFilter"},
			{body{"LoginAttribute": "uid)(cn"}, "Request.Invalid", "Ldap.LoginAttribute"},
			{body{"CaCertificate": "none"}, "Request.Invalid", "Ldap.CaCertificate"},
			{body{"CaCertificate": ""}, "Directory.NoTls", "Ldap.Url"},
			{body{"CaCertificate": stranger, "Url": server.URL}, "Directory.NoTls", "Ldap.Url"},
			{body{"BindPassword": "wrong"}, "Directory.BindRejected", "Ldap.BindPassword"},
			{body{"BindPassword": ""}, "Directory.BindRejected", "Ldap.BindPassword"},
			{body{"BaseDn": dn("ou=nowhere")}, "Directory.BadSearch", "Ldap.BaseDn"},
			{body{"IdAttribute": "employeeNumber"}, "Directory.NoStableId", "Ldap.Url"},
		} {
			refused := r.Admin.Post(providers, directoryInput(server, c.changes))
			assert.Equal(t, []string{c.code, c.field}, []string{refused.String("code"), refused.String("errors.0.field")}, c.changes)
		}
		r.Admin.Post(rolesAPI, body{"Name": "connections", "Permissions": []string{"idp:provider:write"}}).Expect(201)
		unmapped := directoryInput(server, nil)
		delete(unmapped, "RoleMappings")
		r.NewUser("clerk", "connections").Post(providers, unmapped).ExpectProblem(403, "Auth.Escalation")
		r.Admin.Post(providers, directoryInput(server, nil)).Expect(201)
		assert.Equal(t, "Ldap.BindPassword", r.Admin.Patch(corp, body{"Ldap": body{"Url": server.URL}}).Expect(400).String("errors.0.field"))
		r.Admin.Patch(corp, body{"Kind": "oidc"}).Expect(400)
		r.Anonymous().Get("/providers/corp/login").Expect(404)

		exported := r.Admin.Get("/api/admin/export/manifest").Expect(200).Body
		assert.NotContains(t, exported, ldaptest.BindPassword)
		twin := r.NewRealm(t)
		twin.Admin.WithHeader("Content-Type", "application/yaml").Post("/api/admin/import/manifest", exported).Expect(200)
		twin.Admin.Patch(corp, body{"Ldap": body{"BindPassword": ldaptest.BindPassword}}).Expect(200)
		_, answer := byPassword(twin, "sam", directoryPassword)
		answer.Expect(200)
	})
}

func TestLinkingTestingAndEnforcingADirectory(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		in := directoryInput(startDirectory(t), nil)
		in["CreateUsers"], in["Domains"] = false, []string{"corp.example"}
		r.Admin.Post(providers, in).Expect(201)
		r.Admin.Patch(corp, body{"Enforced": true}).ExpectProblem(409, "Provider.Unproven")
		r.Admin.Post(corp+"/test", body{"UserName": "sam", "Password": "wrong"}).ExpectProblem(400, "Directory.WrongPassword")
		tested := r.Admin.Post(corp+"/test", body{"UserName": "sam", "Password": directoryPassword}).Expect(200)
		assert.Equal(t, []any{"none", []any{rbac.Auditor}}, []any{tested.Value("Match"), tested.Value("Mapped.Roles")})
		_, answer := byPassword(r, "kim", directoryPassword)
		answer.ExpectProblem(401, "Identity.NotLinked")

		kim := r.NewUser("kim")
		r.Admin.Patch(usersAPI+"/"+kim.ID, body{"Email": "kim@corp.example", "EmailVerified": true}).Expect(200)
		link := func(password string) *servertest.Response {
			return kim.Open("/account/providers").Submit("Link Corp", url.Values{"UserName": {"kim"}, "Password": {password}})
		}
		link("wrong").Expect(400)
		link(directoryPassword).Submit("Link accounts", nil).Expect(200)
		r.Admin.Patch(corp, body{"Enforced": true}).Expect(200)
		_, answer = byPassword(r, "kim", servertest.Password)
		answer.ExpectProblem(403, "Provider.Enforced")
		visitor, _ := byPassword(r, "kim", directoryPassword)
		assert.Equal(t, kim.ID, visitor.Get("/api/account/me").Expect(200).String("Id"))

		for range 5 {
			r.Admin.Post(corp+"/test", body{"UserName": "sam", "Password": "guess"})
		}
		r.Admin.Post(corp+"/test", body{"UserName": "sam", "Password": directoryPassword}).Expect(429)
	})
}

func TestDirectoryInABrowser(t *testing.T) {
	r, server, tab := servertest.Shared(t, dbpool.SQLite).NewRealm(t), startDirectory(t), browser.New(t)
	tab.Open(r.Issuer + "/admin/providers/new?Preset=github")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.WaitText("In GitHub")
	tab.Inspect("provider-preset")
	tab.Click("LDAP or Active Directory")
	for name, value := range map[string]string{
		"Name": "Corp", "Ldap.Url": server.URL, "Ldap.BindDn": ldaptest.BindDN, "Ldap.BindPassword": ldaptest.BindPassword,
		"Ldap.BaseDn": ldaptest.BaseDN, "GroupMappings": dn("cn=it") + " -> Administrators",
	} {
		tab.Fill(name, value)
	}
	tab.Check("CreateUsers")
	tab.Click("Verify and save")
	tab.WaitText("answered correctly")
	tab.Inspect("provider-ldap")
	tab.Click("Test sign-in")
	tab.Fill("UserName", "sam")
	tab.Fill("Password", directoryPassword)
	tab.Click("Start the test")
	tab.WaitText("It would be created")
	tab.Inspect("provider-test-result")
}

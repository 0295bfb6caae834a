package federation_test

import (
	"net/url"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/internal/testenv/ldaptest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
)

const setupLinks = "/api/admin/setup-links"

var scimTokenPattern = regexp.MustCompile(`rg_scim_[\w-]+`)

// connectionForm also has what a guest must not be able to set.
func connectionForm(issuer string) url.Values {
	return url.Values{
		"Name": {"Corp"}, "Issuer": {issuer}, "ClientId": {upstreamtest.ClientID}, "ClientSecret": {upstreamtest.ClientSecret},
		"Domains": {"corp.example"}, "Enabled": {"true"}, "CreateUsers": {"true"}, "TrustEmail": {"true"}, "RolePreset": {"true"},
		"RoleMappings": {"it -> " + rbac.Admin},
	}
}

func TestASetupLinkGoesLiveOnApproval(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		provider, it, address := upstreamtest.New(t), r.Anonymous(), servertest.Unique("it")+"@corp.example"
		issued := r.Admin.Post(setupLinks, body{"Name": "IT", "Email": address}).Expect(201)
		link, one := issued.String("Url"), setupLinks+"/"+issued.String("Id")
		assert.Equal(t, link, r.Mail.Wait(t, address).Link())
		r.Admin.Post(one+"/approve", nil).ExpectProblem(409, "SetupLink.NotSubmitted")

		editing := it.Open(link+"&Kind=oidc").Submit("Verify and save", connectionForm(provider.URL)).Expect(200)
		draft := r.Admin.Get(providers + "/sso").Expect(200)
		assert.Equal(t, []any{false, false, false, []any{}},
			[]any{draft.Value("Enabled"), draft.Value("CreateUsers"), draft.Value("TrustEmail"), draft.Value("RoleMappings")})
		it.Get("/providers/sso/login").Expect(404)

		provider.Play(script{Claims: fields{"sub": "1", "email": r.Admin.Email, "email_verified": true}})
		result := it.Get(provider.Approve(t, editing.Submit("Start the test", nil).Location().String()).String()).Expect(200)
		assert.Contains(t, result.Text(), "What Corp said")
		assert.NotContains(t, result.Text(), "Account")
		expectAnonymous(it)
		assert.Equal(t, "test", r.Admin.Get(providers+"/sso/log").String("Items.0.Kind"))

		scimToken := func(button string) *servertest.Client {
			page := it.Open(link).Submit(button, nil).Expect(200)
			return r.Anonymous().WithBearer(scimTokenPattern.FindString(page.Body))
		}
		replaced, directory := scimToken("Make a SCIM token"), scimToken("Replace the token")
		replaced.Get("/scim/v2/Users").Expect(401)
		directory.Get("/scim/v2/Users").Expect(200)
		kim := body{"userName": "kim@corp.example"}
		directory.Post("/scim/v2/Users", kim).Expect(403)
		r.Anonymous().WithBearer(servertest.TokenOf(link)).Get(providers).Expect(401)
		r.NewRealm(t).Anonymous().Get("/setup?token=" + servertest.TokenOf(link)).Expect(404)

		it.Open(link).Submit("Send for approval", nil).Expect(200)
		assert.Equal(t, r.Issuer+"/admin/setup-links/"+issued.String("Id"), r.Mail.Wait(t, r.Admin.Email).Link())
		editing.Submit("Verify and save", url.Values{"Domains": {"other.example"}}).Expect(409)
		editing.Submit("Make a SCIM token", nil).Expect(409)
		r.Admin.Post(rolesAPI, body{"Name": "connections", "Permissions": []string{"idp:provider:write"}}).Expect(201)
		r.NewUser("clerk", "connections").Post(one+"/approve", nil).Expect(403)
		it.Get("/providers/sso/login").Expect(404)

		r.Admin.Post(one+"/approve", body{"LinkByEmail": true}).Expect(200)
		it.Get(link).Expect(404)
		id := directory.Post("/scim/v2/Users", kim).Expect(201).String("id")
		for email, want := range map[string]any{"kim@corp.example": "", "sam@corp.example": "Identity.NotLinked"} {
			provider.Play(script{Claims: fields{"sub": email, "email": email, "email_verified": true}})
			visitor := r.Anonymous()
			visitor.Get(provider.Approve(t, visitor.Get("/providers/sso/login").Location().String()).String())
			logged := r.Admin.Get(providers + "/sso/log")
			assert.Equal(t, []any{email, want}, []any{logged.Value("Items.0.Person"), logged.Value("Items.0.Code")})
		}
		assert.Equal(t, id, r.Admin.Get(providers+"/sso/identities").String("Items.0.UserId"))
		r.Admin.Delete(one).Expect(204)
		r.Admin.Get(providers + "/sso").Expect(200)
		directory.Get("/scim/v2/Users").Expect(200)
	})
}

func TestASetupLinkEnds(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		begin := func() (link, one string, page *servertest.Response) {
			issued := r.Admin.Post(setupLinks, body{"Name": "IT", "Days": 1}).Expect(201)
			link = issued.String("Url")
			page = r.Anonymous().Open(link+"&Kind=oidc").Submit("Verify and save", connectionForm(upstreamtest.New(t).URL)).Expect(200)
			return link, setupLinks + "/" + issued.String("Id"), page
		}
		link, one, page := begin()
		page.Submit("Make a SCIM token", nil).Expect(200)
		r.Admin.Delete(one).Expect(204)
		r.Anonymous().Get(link).Expect(404)
		assert.Equal(t, []any{0.0, 0.0},
			[]any{r.Admin.Get(providers).Value("TotalCount"), r.Admin.Get("/api/admin/scim-tokens").Value("TotalCount")})

		link, _, page = begin()
		r.Admin.Patch(providers+"/sso", body{"RolePreset": true}).Expect(200)
		page.Submit("Verify and save", connectionForm(upstreamtest.New(t).URL)).Expect(409)
		page.Submit("Start over", nil).Expect(409)
		r.Advance(25 * time.Hour)
		r.Anonymous().Get(link).Expect(404)
	})
}

func TestSetupInABrowser(t *testing.T) {
	r, server, tab := servertest.Shared(t, dbpool.SQLite).NewRealm(t), ldaptest.Start(t, staffLDIF(0, 6)), browser.New(t)
	issued := r.Admin.Post(setupLinks, body{"Name": "IT"}).Expect(201)
	tab.Open(issued.String("Url") + "&Preset=entra&Kind=saml")
	tab.Inspect("setup-preset")
	tab.Click("LDAP or Active Directory")
	for name, value := range map[string]string{
		"Name": "Corp", "Ldap.Url": server.URL, "Ldap.BindDn": ldaptest.BindDN, "Ldap.BindPassword": ldaptest.BindPassword,
		"Ldap.BaseDn": ldaptest.BaseDN,
	} {
		tab.Fill(name, value)
	}
	tab.Click("Verify and save")
	tab.Fill("UserName", "p0")
	tab.Fill("Password", directoryPassword)
	tab.Click("Start the test")
	tab.Click("Back to the set-up")
	tab.Click("Send for approval")
	tab.WaitText("waits for an admin's approval")

	tab.Open(r.Issuer + "/admin/setup-links/" + issued.String("Id"))
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.Check("CreateUsers")
	tab.Inspect("setup-review")
	tab.Click("Approve and turn on")
	tab.WaitText("It is live")

	for _, filter := range []string{"", "(uid=p0)"} {
		r.Admin.Patch(providers+"/sso", body{"Ldap": body{"UserFilter": filter}}).Expect(200)
		r.Admin.Post(providers+"/sso/sync", nil).Expect(202)
		awaitSyncOf(t, r, providers+"/sso")
	}
	tab.Open(r.Issuer + "/admin/providers/sso/sync")
	tab.WaitText("Have 5 people really left?")
	tab.Inspect("provider-sync")
}

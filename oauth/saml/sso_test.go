package saml_test

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	crewjam "github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/samlkit"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

func table(r *servertest.Realm, name string) *gorm.DB { return tenancy.DB(r.Context()).Table(name) }

func rewritten(t *testing.T, encoded, old, replacement string) string {
	document, err := base64.StdEncoding.DecodeString(encoded)
	require.NoError(t, err)
	require.Contains(t, string(document), old)
	return base64.StdEncoding.EncodeToString([]byte(strings.Replace(string(document), old, replacement, 1)))
}

func asksFor(class string) string {
	return `<p:RequestedAuthnContext><AuthnContextClassRef>` + class + `</AuthnContextClassRef></p:RequestedAuthnContext>`
}

func TestBadRequestsGetAPageAndNoResponse(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sp := addApp(t, r, wiki, nil)
		good := sp.message("AuthnRequest", "", "")
		sent := func(document string) string { return redirect("/saml/sso", "SAMLRequest", document) }
		for address, words := range map[string]string{
			sp.request(`AssertionConsumerServiceURL="https://evil.example.com/acs"`, ""):   "is not an ACS URL",
			sp.request(`AssertionConsumerServiceURL="`+wiki+`/acs/"`, ""):                  "is not an ACS URL",
			sp.request(`IsPassive="true" AssertionConsumerServiceURL="`+wiki+`/acs?"`, ""): "is not an ACS URL",
			sp.request(`AssertionConsumerServiceIndex="7"`, ""):                            "no ACS URL with the index",
			sp.request(`Destination="https://other.example.com/saml/sso"`, ""):             "is addressed to",
			sent(strings.Replace(good, wiki, wiki+"/other", 1)):                            "No app with the entity ID",
			sent(strings.Replace(good, `Version="2.0"`, `Version="1.1"`, 1)):               "version 2.0",
			sent(strings.Replace(good, "<Issuer>"+wiki+"</Issuer>", "", 1)):                "an Issuer",
			sent(strings.Replace(good, `IssueInstant="2`, `IssueInstant="3`, 1)):           "clock is wrong",
			sent(`<!DOCTYPE a [<!ENTITY b "c">]>` + good):                                  "DOCTYPE",
			sp.request("", strings.Repeat("<a>", 50)+strings.Repeat("</a>", 50)):           "not the SAML 2.0 message",
			sp.request("", strings.Repeat(" ", 1<<20)):                                     "larger than 64 KiB",
			sent(sp.message("LogoutRequest", "", "")):                                      "not the SAML 2.0 message",
			sent(good) + "&SAMLRequest=x":                                                  "given twice",
			sent(good) + "&RelayState=" + strings.Repeat("x", 3000):                        "at most 2048 bytes",
			"/saml/sso?SAMLRequest=***":                                                    "not base64",
			"/saml/sso":                                                                    "no SAMLRequest",
			"/saml/resume?state=forged":                                                    "Start again",
		} {
			expectPage(t, r.Admin.Open(address), http.StatusBadRequest, words)
		}
		expectPage(t, r.NewRealm(t).Admin.Open(sent(good)), http.StatusBadRequest, "No app with the entity ID")

		_, certificate := appKey()
		assertionOf(t, r.Admin.Open(sent(good)+"&SigAlg=x&Signature=eA")) // without a certificate it counts as unsigned
		sp.change(body{"Certificates": []string{certificate}})
		expectPage(t, r.Admin.Open(sent(good)+"&SigAlg=x&Signature=eA"), http.StatusBadRequest, "signature does not match")
		sp.change(body{"RequireSignedRequests": true})
		expectPage(t, r.Admin.Open(sent(good)), http.StatusBadRequest, "must sign its requests")
		r.Advance(6 * time.Minute)
		expectPage(t, r.Admin.Open(sent(good)), http.StatusBadRequest, "over 5 minutes old")
		assert.Len(t, r.Events("security.saml_login"), 1)
	})
}

func TestASignInWaitsForThePersonAndIsAnsweredOnce(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sp, sam, c := addApp(t, r, wiki, nil), r.AddUser("sam"), r.Anonymous()
		page := c.Open(sp.request(`AssertionConsumerServiceIndex="1"`, ""))
		resume := page.URL.Query().Get("return_to")
		r.Advance(8 * time.Minute)
		page = signIn(page, "sam")
		action, _ := formOf(t, page)
		assertion := assertionOf(t, page)
		assert.Equal(t, wiki+"/second", action)
		assert.Equal(t, "no-store", page.Header.Get("Cache-Control"))
		assert.Equal(t, sam.ID, assertion.Subject.NameID.Value)
		assert.Equal(t, wiki, assertion.Conditions.AudienceRestrictions[0].Audience.Value)
		assert.Equal(t, r.Issuer+"/saml/metadata", assertion.Issuer.Value)
		assert.Len(t, r.Events("security.saml_login"), 1)
		expectPage(t, c.Open(resume), http.StatusBadRequest, "answered already")

		plain := base64.StdEncoding.EncodeToString([]byte(sp.message("AuthnRequest", "", "")))
		for _, encoded := range []string{plain[:40] + "\r\n " + plain[40:], deflate(sp.message("AuthnRequest", "", ""))} {
			assertionOf(t, carry(r, c, word{URL: "/saml/sso", Form: url.Values{"SAMLRequest": {encoded}}}))
		}

		waiting := func() string { return r.Anonymous().Open(sp.request("", "")).URL.Query().Get("return_to") }
		moved, off, foreign := waiting(), waiting(), waiting()
		expectPage(t, r.NewRealm(t).Admin.Open(foreign), http.StatusBadRequest, "Start again")
		sp.change(body{"IsActive": false})
		expectPage(t, c.Open(off), http.StatusBadRequest, "changed or removed")
		sp.change(body{"IsActive": true, "AcsUrls": []string{wiki + "/new"}})
		expectPage(t, c.Open(moved), http.StatusBadRequest, "changed or removed")
		late := waiting()
		r.Advance(time.Hour)
		expectPage(t, c.Open(late), http.StatusBadRequest, "waited too long")

		r.Admin.Patch("/api/admin/users/"+sam.ID, body{"IsActive": false}).Expect(http.StatusOK)
		assert.Equal(t, "/login", c.Open(sp.request("", "")).URL.Path)
	})
}

func TestForceAuthnIsPassiveAndSubject(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sp, sam := addApp(t, r, wiki, nil), r.NewUser("sam")
		assert.Equal(t, crewjam.StatusNoPassive, refusalOf(t, r.Anonymous().Open(sp.request(`IsPassive="1"`, ""))))
		assert.Equal(t, crewjam.StatusNoPassive, refusalOf(t, sam.Open(sp.request(`IsPassive="true" ForceAuthn="true"`, ""))))
		before := assertionOf(t, sam.Open(sp.request(`IsPassive="true"`, ""))).AuthnStatements[0]

		r.Advance(time.Minute)
		page := sam.Open(sp.request(`ForceAuthn="true"`, ""))
		assert.Equal(t, "/login", sam.Open(page.URL.Query().Get("return_to")).URL.Path, "going on without signing in")
		after := assertionOf(t, signIn(page, "sam")).AuthnStatements[0]
		assert.True(t, after.AuthnInstant.After(before.AuthnInstant))
		assert.Equal(t, before.SessionIndex, after.SessionIndex)

		subject := func(id string) string { return sp.request("", "<Subject><NameID>"+id+"</NameID></Subject>") }
		assertionOf(t, sam.Open(subject(sam.ID)))
		assert.Equal(t, crewjam.StatusUnknownPrincipal, refusalOf(t, sam.Open(subject(r.Admin.ID))))
		assert.Equal(t, crewjam.StatusUnsupportedBinding,
			refusalOf(t, sam.Open(sp.request(`ProtocolBinding="`+crewjam.HTTPArtifactBinding+`"`, ""))))
		assert.Equal(t, crewjam.StatusNoAuthnContext,
			refusalOf(t, sam.Open(sp.request("", asksFor("urn:oasis:names:tc:SAML:2.0:ac:classes:X509")))))
	})
}

func TestSecondFactors(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const mfa = "https://refeds.org/profile/mfa"
		sp, sam, kim := addApp(t, r, wiki, nil), r.NewUser("sam"), r.NewUser("kim")
		classOf := func(page *servertest.Response) string {
			return assertionOf(t, page).AuthnStatements[0].AuthnContext.AuthnContextClassRef.Value
		}
		assert.Contains(t, classOf(sam.Open(sp.request("", ""))), "PasswordProtectedTransport")
		assert.Equal(t, crewjam.StatusNoPassive, refusalOf(t, sam.Open(sp.request(`IsPassive="true"`, asksFor(mfa)))))

		codes := logintest.AddApp(t, r, sam.Client)
		second := signIn(r.Anonymous().Open(sp.request("", "")), "sam")
		assert.NotContains(t, second.Body, "SAMLResponse")
		assert.Equal(t, mfa, classOf(second.Submit("Verify", url.Values{"code": {codes.Next()}})))

		sp.change(body{"RequireSecondFactor": true})
		for _, address := range []string{sp.request("", ""), "/saml/apps/" + sp.id} {
			r.Advance(time.Second)
			page := kim.Open(address)
			assert.Equal(t, login.MultiFactor, page.URL.Query().Get("acr_values"))
			kim.SignIn("kim", servertest.Password) // which asks for no factor
			expectPage(t, kim.Open(page.URL.Query().Get("return_to")), http.StatusForbidden, "needs a sign-in with a second factor")
		}
	})
}

func TestGroupsDecideWhoGetsInAndWhatIsSent(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const role, name = "https://aws.amazon.com/SAML/Attributes/Role", "https://aws.amazon.com/SAML/Attributes/RoleSessionName"
		group := func(in body) string {
			return "/api/admin/groups/" + r.Admin.Post("/api/admin/groups", in).Expect(http.StatusCreated).String("Id")
		}
		r.Admin.Post("/api/admin/roles", body{"Name": "wiki:edit"}).Expect(http.StatusCreated)
		staff := group(body{"Name": "staff", "Roles": []string{"wiki:edit"}})
		group(body{"Name": "ops"})
		group(body{"Name": "finance"})
		sp := addApp(t, r, wiki, body{"Name": "The wiki", "AllowedGroups": []string{"STAFF"}, "Attributes": []body{
			{"Name": role, "From": "text", "Value": "arn:ops,arn:idp", "IfGroup": "ops"},
			{"Name": role, "From": "text", "Value": "arn:finance,arn:idp", "IfGroup": "finance"},
			{"Name": role, "From": "text", "Value": "arn:read,arn:idp"},
			{"Name": name, "Value": "FullName"}, {"Name": "sites", "Value": "sites"}, {"Name": "absent", "Value": "absent"},
			{"Name": "groups", "From": "groups"}, {"Name": "few", "From": "groups", "Only": []string{"ops"}},
			{"Name": "rights", "From": "roles", "Value": "wiki:"},
		}})
		sam := r.NewUser("sam")
		expectPage(t, sam.Open(sp.request("", "")), http.StatusForbidden, "open only to certain groups")
		expectPage(t, sam.Open("/saml/apps/"+sp.id), http.StatusForbidden, "open only to certain groups")
		assert.Equal(t, crewjam.StatusRequestDenied, refusalOf(t, sam.Open(sp.request(`IsPassive="true"`, ""))))
		assert.NotContains(t, sam.Open("/apps").Text(), "The wiki")
		denials := r.Events("security.saml_login")
		require.Len(t, denials, 3)
		assert.EqualValues(t, "denied", denials[0].Outcome)

		r.Admin.Patch("/api/admin/users/"+sam.ID, body{
			"Groups": []string{"staff", "ops"}, "Firstname": "Zoë", "Lastname": "Sam", "Attributes": body{"sites": []any{"a", 2, true}},
		}).Expect(http.StatusOK)
		assert.Equal(t, "/saml/apps/"+sp.id, sam.Open("/apps?q=wiki").Find(".tiles a").AttrOr("href", ""))
		assert.Equal(t, map[string][]string{
			role: {"arn:ops,arn:idp", "arn:read,arn:idp"}, name: {"Zo--Sam"}, "sites": {"a", "2", "true"},
			"groups": {"ops", "staff"}, "few": {"ops"}, "rights": {"edit"},
		}, attributesOf(assertionOf(t, sam.Open(sp.request("", "")))))

		r.Admin.Patch(staff, body{"Name": "team"}).Expect(http.StatusOK)
		assert.Equal(t, "[team]", r.Admin.Get(api+"/"+sp.id).String("AllowedGroups"))
		assertionOf(t, sam.Open(sp.request("", "")))
		r.Admin.Delete(staff).Expect(http.StatusNoContent)
		group(body{"Name": "team"})
		r.Admin.Patch("/api/admin/users/"+sam.ID, body{"Groups": []string{"team"}}).Expect(http.StatusOK)
		r.Admin.Open("/admin/saml-apps/"+sp.id+"/settings").Submit("Save", nil).Expect(http.StatusOK)
		expectPage(t, sam.Open(sp.request("", "")), http.StatusForbidden, "open only to certain groups")
	})
}

func TestNameIDs(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sp, other, sam := addApp(t, r, wiki, nil), addApp(t, r, "https://other.example.com", body{"NameIdFormat": "transient"}), r.NewUser("sam")
		asking := func(a *app, format crewjam.NameIDFormat) *servertest.Response {
			return sam.Open(a.request("", `<p:NameIDPolicy Format="`+string(format)+`"/>`))
		}
		nameOf := func(page *servertest.Response) string { return assertionOf(t, page).Subject.NameID.Value }
		assert.Equal(t, sam.ID, nameOf(asking(sp, crewjam.UnspecifiedNameIDFormat)))
		assert.Equal(t, sam.Email, nameOf(asking(sp, crewjam.EmailAddressNameIDFormat)), "no format was chosen for this app")
		assert.NotEqual(t, nameOf(asking(sp, crewjam.TransientNameIDFormat)), nameOf(asking(other, crewjam.TransientNameIDFormat)))
		assert.Equal(t, crewjam.StatusInvalidNameIDPolicy, refusalOf(t, asking(other, crewjam.EmailAddressNameIDFormat)))
		other.change(body{"OtherNameIdFormats": "ignore"})
		assert.NotEqual(t, sam.Email, nameOf(asking(other, crewjam.EmailAddressNameIDFormat)))

		sp.change(body{"NameIdSources": []string{"badge"}})
		expectPage(t, asking(sp, ""), http.StatusForbidden, "a detail that your account lacks")
		sp.change(body{"NameIdSources": []string{"badge", "Id"}})
		assert.Equal(t, sam.ID, nameOf(asking(sp, "")))
		r.Admin.Patch("/api/admin/users/"+sam.ID, body{"Attributes": body{"badge": "B-7"}}).Expect(http.StatusOK)
		assert.Equal(t, "B-7", nameOf(asking(sp, "")))
		r.Admin.Patch("/api/admin/users/"+sam.ID, body{"Attributes": body{"badge": "B-\r7"}}).Expect(http.StatusOK)
		expectPage(t, asking(sp, ""), http.StatusForbidden, "a detail that your account lacks")

		sp.change(body{"NameIdSources": []string{}})
		r.Admin.Patch("/api/admin/users/"+sam.ID, body{"EmailVerified": false}).Expect(http.StatusOK)
		assert.Equal(t, sam.Email, nameOf(asking(sp, crewjam.EmailAddressNameIDFormat)), "an admin entered it")
		sp.change(body{"RequireVerifiedEmail": true})
		expectPage(t, asking(sp, crewjam.EmailAddressNameIDFormat), http.StatusForbidden, "verified email")
		assert.NotContains(t, attributesOf(assertionOf(t, asking(sp, ""))), "email")
	})
}

func TestSomebodyFromAProvider(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		provider, guest, sp := upstreamtest.New(t), r.Anonymous(), addApp(t, r, wiki, nil)
		provider.Play(upstreamtest.Script{Claims: upstreamtest.Fields{"sub": "guest", "email": "ceo@example.com", "email_verified": false}})
		r.Admin.Post("/api/admin/providers", body{
			"Name": "Partner", "Issuer": provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
			"CreateUsers": true, "EndUpstreamSession": true,
		}).Expect(http.StatusCreated)
		guest.Get(provider.Approve(t, guest.Get("/providers/partner/login").Location().String()).String()).Expect(http.StatusSeeOther)

		assertion := assertionOf(t, guest.Open(sp.request("", "")))
		assert.NotContains(t, attributesOf(assertion), "email", "they could have chosen any")

		farewell := guest.Open(sp.logout(assertion.Subject.NameID.Value, assertion.AuthnStatements[0].SessionIndex)).Location()
		assert.Equal(t, upstreamtest.Logout, farewell.Path)
		assert.Equal(t, "wiki.example.com", guest.Open(farewell.Query().Get("post_logout_redirect_uri")).Location().Host)
	})
}

func TestSHA1NeedsAllowing(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		key, certificate := appKey()
		private, parsed, err := samlkit.ParseKey(key + certificate)
		require.NoError(t, err)
		sp := addApp(t, r, wiki, body{"Certificates": []string{certificate}})
		signer := &crewjam.ServiceProvider{EntityID: wiki, Key: private, Certificate: parsed, SignatureMethod: dsig.RSASHA1SignatureMethod}
		request, err := signer.MakeAuthenticationRequest(r.Issuer+"/saml/sso", crewjam.HTTPRedirectBinding, crewjam.HTTPPostBinding)
		require.NoError(t, err)
		address, err := request.Redirect("", signer)
		require.NoError(t, err)
		expectPage(t, r.Admin.Open(address.String()), http.StatusBadRequest, "SHA-1")
		sp.change(body{"AllowSha1": true})
		assertionOf(t, r.Admin.Open(address.String()))
	})
}

func TestTheLauncherSendsOnlyWhatTheAppTakes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sp := addApp(t, r, wiki, body{"RelayState": "/home", "Attributes": []body{}})
		launch := "/saml/apps/" + sp.id
		page := signIn(r.Anonymous().Open(launch), "admin")
		_, fields := formOf(t, page)
		assert.Equal(t, "/home", fields.Get("RelayState"))
		assert.NotContains(t, string(documentOf(t, page)), "InResponseTo")
		assert.Empty(t, assertionOf(t, page).AttributeStatements)

		sp.change(body{"StartUrl": wiki + "/start"})
		assert.Equal(t, wiki+"/start", r.Admin.Open("/apps").Find(".tiles a").AttrOr("href", ""))
		r.Admin.Open(launch).Expect(http.StatusNotFound)
		sp.change(body{"StartUrl": "", "InLauncher": false})
		assert.Zero(t, r.Admin.Open("/apps").Find(".tiles a").Length())
		r.Admin.Open(launch).Expect(http.StatusNotFound)
	})
}

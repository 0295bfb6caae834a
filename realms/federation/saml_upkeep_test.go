package federation_test

import (
	"encoding/base64"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestSAMLLogoutByPost(t *testing.T) {
	eachSAML(t, func(t *testing.T, f *samlFixture) {
		post := func(browser *servertest.Client, field, document string) *servertest.Response {
			form := url.Values{field: {base64.StdEncoding.EncodeToString([]byte(document))}, "RelayState": {"back"}}
			return browser.WithHeader("Origin", idpOrigin).WithHeader("Sec-Fetch-Site", "cross-site").Post("/providers/corp/slo", form)
		}
		browser, _ := f.signIn(message{})
		request := f.idp.PostLogout(message{})
		expectFailure(t, post(f.Anonymous(), "SAMLRequest", f.idp.PostLogout(message{Unsigned: true})), 401, "Saml.BadSignature")
		expectFailure(t, post(f.Anonymous(), "SAMLRequest", strings.Replace(request, ">sam<", ">kim<", 1)), 401, "Saml.BadSignature")
		expectFailure(t, post(f.Anonymous(), "SAMLRequest", `<!DOCTYPE r [<!ENTITY e "x">]><r/>`), 401, "Saml.Malformed")
		browser.Get("/api/account/me").Expect(200)
		assert.Equal(t, "back", post(f.Anonymous(), "SAMLRequest", request).Expect(303).Location().Query().Get("RelayState"))
		expectAnonymous(browser)
		expectFailure(t, post(f.Anonymous(), "SAMLRequest", request), 401, "Saml.Replayed")
		assert.Equal(t, "Saml.Replayed", f.Admin.Get(corp+"/log").String("Items.0.Code"))

		// This provider takes logout only by post, and its requests don't name the attribute that people are keyed on.
		onlyPosts := regexp.MustCompile(`(SingleLogoutService [^>]*)HTTP-Redirect`).ReplaceAllString(f.idp.Metadata("first"), "${1}HTTP-POST")
		f.Admin.Patch(corp, body{"Saml": body{"MetadataXml": onlyPosts, "SubjectAttribute": "staff"}}).Expect(200)
		sam := message{Attributes: attributes{"staff": {"sam"}}}
		browser, _ = f.signIn(sam)
		answer := post(browser, "SAMLRequest", f.idp.PostLogout(message{})).Follow().Expect(200).Find(`form[action="` + idpOrigin + `/slo"]`)
		assert.Equal(t, "back", answer.Find("[name=RelayState]").AttrOr("value", ""))
		assert.NotEmpty(t, answer.Find("[name=SAMLResponse]").AttrOr("value", ""))
		expectAnonymous(browser)

		browser, _ = f.signIn(sam)
		farewell := browser.Open("/account/providers").Submit("Sign out", nil).Expect(200)
		leaving := browser.Get(farewell.Find(`a[href$="/providers/corp/slo"]`).AttrOr("href", "")).Expect(200)
		assert.Equal(t, "sam", f.idp.ReadPostedLogout(leaving.Find("[name=SAMLRequest]").AttrOr("value", "")))
		assert.Contains(t, post(browser, "SAMLResponse", "done").Follow().Text(), "You are signed out.")
	})
}

func TestOurSAMLKeyIsReplacedInTwoSteps(t *testing.T) {
	eachSAML(t, func(t *testing.T, f *samlFixture) {
		step := func(name string) *servertest.Response { return f.Admin.Post(corp+"/saml-key", body{"Step": name}) }
		step("activate").ExpectProblem(409, "Provider.NoKeyStaged")
		staged := step("stage").Expect(200)
		step("stage").ExpectProblem(409, "Provider.KeyStaged")
		assert.NotContains(t, staged.Body+f.Admin.Open("/admin/providers/corp/saml-key").Expect(200).Body, "PRIVATE KEY")
		f.signIn(message{Encrypt: true}) // the provider knows only the old key
		browser, forOldKey, state := f.ask(message{Encrypt: true}, "")

		f.idp.Peer = f.Anonymous().Get("/providers/corp/metadata").Body
		f.signIn(message{Encrypt: true})
		f.Admin.Open("/admin/providers/corp/saml-key").Submit("Switch to it", nil).Expect(200)
		f.signIn(message{Encrypt: true})
		expectFailure(t, f.post(browser, forOldKey, state), 401, "Saml.BadSignature")

		step("stage").Expect(200)
		kept := step("discard").Expect(200)
		assert.Equal(t, []any{staged.Value("Next"), nil}, []any{kept.Value("Current"), kept.Value("Next")})
	})
}

package federation_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/oauth2"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

// forge answers as GitHub documents: a form from the token endpoint, 200 for its errors,
// a number for an ID, and teams in pages. A code is the PKCE challenge that it was issued for.
type forge struct {
	*httptest.Server
	// answers replace a path's JSON, and "" refuses the token there.
	answers sync.Map
}

func newForge(t *testing.T) *forge {
	f := &forge{}
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/token" {
			w.Header().Set("Content-Type", "application/x-www-form-urlencoded")
			switch {
			case r.PostFormValue("client_secret") != "right":
				fmt.Fprint(w, "error=incorrect_client_credentials")
			case r.PostFormValue("code") != oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")):
				fmt.Fprint(w, "error=bad_verification_code&error_description=provider+internals")
			default:
				fmt.Fprint(w, "access_token=token&token_type=bearer")
			}
			return
		}
		answer := map[string]string{
			"/user":   `{"id": 9007199254740993, "login": "octo", "name": "Octo Cat", "email": "public@elsewhere.example"}`,
			"/emails": `[{"email": "old@example.com", "verified": true}, {"email": "octo@example.com", "primary": true, "verified": true}]`,
			"/teams":  `[{"slug": "page` + r.FormValue("page") + `", "organization": {"login": "acme"}}]`,
		}[r.URL.Path]
		if replaced, ok := f.answers.Load(r.URL.Path); ok {
			answer = replaced.(string)
		}
		if answer == "" || r.Header.Get("Authorization") != "Bearer token" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		if r.FormValue("page") == "1" {
			w.Header().Set("Link", `<`+f.URL+`/teams?page=2>; rel="next"`)
		}
		fmt.Fprint(w, answer)
	}))
	t.Cleanup(f.Close)
	return f
}

func TestSignInWithPlainOAuth2(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const github = providers + "/github"
		forge := newForge(t)
		in := body{
			"Preset": "github", "ClientId": "app", "ClientSecret": "wrong", "CreateUsers": true,
			"RoleMappings": []body{{"Value": "acme/page2", "Role": rbac.Auditor}},
			"OAuth2": body{
				"AuthorizationUrl": forge.URL + "/authorize", "TokenUrl": forge.URL + "/token", "UserUrl": forge.URL + "/user",
				"EmailsUrl": forge.URL + "/emails", "TeamsUrl": forge.URL + "/teams",
			},
		}
		r.Admin.Post(providers, in).ExpectProblem(400, "Upstream.ClientRejected")
		in["ClientSecret"] = "right"
		saved := r.Admin.Post(providers, in).Expect(201)
		assert.Equal(t, []string{"oauth2", "GitHub", forge.URL}, []string{saved.String("Kind"), saved.String("Name"), saved.String("Issuer")})
		r.Admin.Open("/admin/providers/github").Submit("Save", nil).Expect(200)
		assert.Equal(t, saved.Value("OAuth2"), r.Admin.Get(github).Value("OAuth2"))
		assert.Equal(t, "ClientSecret", r.Admin.Patch(github, body{"OAuth2": body{"TokenUrl": forge.URL + "/other"}}).String("errors.0.field"))
		r.Admin.Patch(github, body{"OAuth2": body{"AuthorizationUrl": "javascript:alert(1)"}}).Expect(400)
		r.Admin.Patch(github, body{"Ldap": body{"BaseDn": "dc=example"}}).Expect(400)

		attempt := func(query, code string) (*servertest.Client, *servertest.Response) {
			visitor := r.Anonymous()
			asked := visitor.Get("/providers/github/login?" + query).Expect(303).Location().Query()
			assert.Equal(t, "read:user user:email", asked.Get("scope"))
			if code == "" {
				code = asked.Get("code_challenge")
			}
			return visitor, visitor.Get(asked.Get("redirect_uri") + "?" + url.Values{"state": {asked.Get("state")}, "code": {code}}.Encode())
		}
		visitor, _ := attempt("", "")
		me := visitor.Get("/api/account/me").Expect(200)
		assert.Equal(t, []any{"octo", "octo@example.com", []any{rbac.Auditor}},
			[]any{me.Value("UserName"), me.Value("Email"), me.Value("Roles")})
		assert.Equal(t, "9007199254740993", r.Admin.Get(github+"/identities").String("Items.0.Subject"))
		_, stepUp := attempt("prompt=login", "")
		assert.Equal(t, "/login/second-factor", stepUp.Location().Path)

		forge.answers.Store("/teams", "")
		attempt("", "")
		assert.Empty(t, visitor.Get("/api/account/me").Value("Roles"))
		assert.Equal(t, "Upstream.GroupsUnknown", r.Admin.Get(github+"/health").String("Recent.0.Reason"))

		_, refused := attempt("", "of-another-request")
		expectFailure(t, refused, 401, "Upstream.CodeRejected")
		forge.answers.Store("/user", `{"id": null, "login": "octo"}`)
		_, refused = attempt("", "")
		expectFailure(t, refused, 401, "IdToken.BadSubject")
		forge.answers.Store("/user", `<html>provider internals`)
		_, refused = attempt("", "")
		expectFailure(t, refused, 503, "Upstream.BadAnswer")
		assert.NotContains(t, r.Logs(), "provider internals")
	})
}

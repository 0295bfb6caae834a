package upstream_test

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/outbound"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/federation/upstream/upstreamtest"
)

func replacing(path string, handler http.HandlerFunc) script {
	return script{Handlers: map[string]http.HandlerFunc{path: handler}}
}

func TestCheck(t *testing.T) {
	metadata := func(name string, value any) script { return script{Metadata: fields{name: value}} }
	answer := upstreamtest.Answer
	for name, c := range map[string]struct {
		script script
		want   upstream.Reason
	}{
		"correct":            {script{}, ""},
		"secret in the body": {metadata("token_endpoint_auth_methods_supported", []string{"client_secret_post"}), ""},
		"no discovery":       {replacing(upstreamtest.Discovery, answer(404, "{}")), upstream.BadMetadata},
		"a web page":         {replacing(upstreamtest.Discovery, answer(200, "<html>")), upstream.BadMetadata},
		"too large":          {replacing(upstreamtest.Discovery, answer(200, strings.Repeat(" ", outbound.MaxResponseBytes+1))), upstream.BadMetadata},
		"redirect":           {replacing(upstreamtest.Discovery, http.RedirectHandler("/elsewhere", http.StatusFound).ServeHTTP), upstream.BadMetadata},
		"down":               {replacing(upstreamtest.Discovery, answer(502, "provider internals")), upstream.Unreachable},
		"other issuer":       {metadata("issuer", "https://login.example/{tenantid}/v2.0"), upstream.IssuerMismatch},
		"no token endpoint":  {metadata("token_endpoint", nil), upstream.BadMetadata},
		"script as a page":   {metadata("authorization_endpoint", "javascript:alert(1)"), upstream.BadMetadata},
		"plain PKCE only":    {metadata("code_challenge_methods_supported", []string{"plain"}), upstream.Unsupported},
		"implicit only":      {metadata("response_types_supported", []string{"id_token"}), upstream.Unsupported},
		"no keys":            {replacing(upstreamtest.Keys, answer(200, `{"keys":[]}`)), upstream.BadKeys},
		"client unknown":     {replacing(upstreamtest.Token, answer(400, `{"error":"invalid_client"}`)), upstream.ClientRejected},
		"token page missing": {replacing(upstreamtest.Token, answer(404, "<html>")), upstream.BadResponse},
	} {
		t.Run(name, func(t *testing.T) {
			f := setup(t, c.script)
			_, err := f.client.Check(t.Context(), f.registration, redirectURI)
			assertReason(t, c.want, err)
			assert.Empty(t, f.Seen("/elsewhere"))
			if c.want == "" {
				assert.Equal(t, c.script.Metadata != nil, f.Seen(upstreamtest.Token)[0].Has("client_secret"))
			}
		})
	}

	f := setup(t, script{})
	f.registration.Issuer += "/"
	issuer, err := f.client.Check(t.Context(), f.registration, redirectURI)
	require.NoError(t, err)
	assert.Equal(t, f.URL, issuer)
	assertReason(t, upstream.IssuerMismatch, f.validate(f.IDToken()))
}

func TestLoopbackNeedsPermission(t *testing.T) {
	f := setup(t, script{})
	strict := upstream.New(outbound.New(outbound.Policy{}), func(context.Context) time.Time { return epoch })
	_, err := strict.Check(t.Context(), f.registration, redirectURI)
	assertReason(t, upstream.AddressRefused, err)
	assert.Empty(t, f.Seen(upstreamtest.Discovery))
}

func TestAnswerRules(t *testing.T) {
	for name, c := range map[string]struct {
		changes url.Values
		want    upstream.Reason
	}{
		"other state":   {url.Values{"state": {"other"}}, upstream.WrongResponder},
		"other iss":     {url.Values{"iss": {"https://other.example"}}, upstream.WrongResponder},
		"promised iss":  {url.Values{"iss": nil}, upstream.WrongResponder},
		"denied":        {url.Values{"error": {"access_denied"}}, upstream.Denied},
		"bad scope":     {url.Values{"error": {"invalid_scope"}, "error_description": {"provider internals"}}, upstream.RequestRejected},
		"provider down": {url.Values{"error": {"server_error"}}, upstream.RequestRejected},
		"no code":       {url.Values{"code": nil}, upstream.RequestRejected},
	} {
		t.Run(name, func(t *testing.T) {
			f := setup(t, script{})
			request, answer := f.begin(false)
			for name, value := range c.changes {
				if answer[name] = value; value == nil {
					answer.Del(name)
				}
			}
			_, err := f.client.Complete(t.Context(), f.registration, request, answer)
			assertReason(t, c.want, err)
			assert.Empty(t, f.Seen(upstreamtest.Token))
		})
	}
}

func TestCodeOfAnotherRequestIsUseless(t *testing.T) {
	f := setup(t, script{})
	_, other := f.begin(false)
	request, answer := f.begin(false)
	answer.Set("code", other.Get("code"))
	_, err := f.client.Complete(t.Context(), f.registration, request, answer)
	assertReason(t, upstream.CodeRejected, err)
}

func TestEveryEndpointTimesOut(t *testing.T) {
	halfAnswer := func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		upstreamtest.Stall(w, r)
	}
	for _, path := range []string{upstreamtest.Discovery, upstreamtest.Keys, upstreamtest.Token, upstreamtest.UserInfo} {
		for _, handler := range []http.HandlerFunc{upstreamtest.Stall, halfAnswer} {
			f := setup(t, script{})
			request, answer := f.begin(false)
			f.elapsed.Add(int64(upstream.CacheLifetime))
			f.Play(replacing(path, handler))
			f.client.HTTP.Timeout = 100 * time.Millisecond
			_, err := f.client.Complete(t.Context(), f.registration, request, answer, "email")
			assertReason(t, upstream.TimedOut, err)
		}
	}
}

func TestUserInfoFillsGaps(t *testing.T) {
	f := setup(t, script{
		Claims:   fields{"email": "sam@example.com", "name": "Signed"},
		UserInfo: fields{"email": "kim@example.com", "email_verified": true, "name": "Unsigned", "roles": []string{"admin"}},
	})
	_, err := f.signIn("email", "")
	require.NoError(t, err)
	assert.Empty(t, f.Seen(upstreamtest.UserInfo))

	identity, err := f.signIn("roles")
	require.NoError(t, err)
	assert.Equal(t, []string{"admin"}, identity.Claims.List("roles"))
	assert.Equal(t, "Signed", identity.Claims.Text("name"))
	assert.False(t, identity.Claims.True("email_verified"))

	f.Play(script{UserInfo: fields{"sub": "kim"}})
	_, err = f.signIn("roles")
	assertReason(t, upstream.BadSubject, err)
}

func TestCheckAgainstOIDCProvider(t *testing.T) {
	f := setup(t, script{})
	f.registration.Issuer = upstreamtest.Node(t, redirectURI, redirectURI)
	_, err := f.client.Check(t.Context(), f.registration, redirectURI)
	require.NoError(t, err)
	f.registration.ClientSecret = "wrong"
	_, err = f.client.Check(t.Context(), f.registration, redirectURI)
	assertReason(t, upstream.ClientRejected, err)
}

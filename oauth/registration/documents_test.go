package registration_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

func TestRegistrationGrantsWhatItCan(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Patch(api, body{"Mode": "open"}).Expect(http.StatusOK)
		answer := register(r.Anonymous(), body{
			"grant_types":    []string{"implicit", "authorization_code", "client_credentials", "refresh_token"},
			"response_types": []string{"token", "code"},
			"scope":          "roles", "redirect_uris": []string{"http://app.example.com/cb", oauthtest.Callback}, "post_logout_redirect_uris": []string{"*"},
		})
		app := play(t, r, answer)
		require.Equal(t, []any{"authorization_code", "refresh_token"}, answer.Value("grant_types"))
		require.Equal(t, []any{"code"}, answer.Value("response_types"))
		require.Equal(t, []any{oauthtest.Callback}, answer.Value("redirect_uris"))
		require.Nil(t, answer.Value("post_logout_redirect_uris"))
		require.Equal(t, "openid profile email offline_access", answer.Value("scope"))
		oauthtest.ExpectError(t, app.OwnToken(), http.StatusBadRequest, "unauthorized_client")
	})
}

func TestMetadataDocuments(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		var published sync.Map
		var fetches atomic.Int32
		site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			fetches.Add(1)
			if document, ok := published.Load(req.URL.Path); ok {
				_ = json.NewEncoder(w).Encode(document)
			} else {
				http.Redirect(w, req, "/tool.json", http.StatusFound)
			}
		}))
		defer site.Close()
		publish := func(path string, changes body) *oauthtest.App {
			document := body{
				"client_id": site.URL + path, "client_name": "Tool", "redirect_uris": []string{oauthtest.Callback},
				"grant_types": []string{"authorization_code", "refresh_token", "client_credentials"},
			}
			maps.Copy(document, changes)
			published.Store(path, document)
			return oauthtest.Known(t, r, site.URL+path, "")
		}
		advertised := func() any {
			return r.Admin.Get("/.well-known/openid-configuration").Value("client_id_metadata_document_supported")
		}
		app, browser := publish("/tool.json", nil), r.Admin.Client
		stored := "/api/admin/clients/" + url.PathEscape(app.ID)

		app.Authorize(browser).Expect(http.StatusBadRequest)
		require.Nil(t, advertised())
		r.Admin.Patch(api, body{"MetadataDocuments": true, "MetadataHosts": []string{"tools.localhost"}}).Expect(http.StatusOK)
		app.Authorize(browser).Expect(http.StatusBadRequest)
		require.Zero(t, fetches.Load(), "nothing is fetched until the realm allows that host")
		r.Admin.Patch(api, body{"MetadataHosts": []string{"https://tools.localhost/"}}).Expect(http.StatusBadRequest)
		r.Admin.Open("/admin/registration").Submit("Save", url.Values{"MetadataHosts": {""}}).Expect(http.StatusOK)
		require.Equal(t, true, advertised())

		consent := app.Authorize(browser).Expect(http.StatusOK)
		require.Contains(t, consent.Text(), "Tool ("+site.Listener.Addr().String()+")")
		tokens := app.Tokens(app.Redeem(app.CodeIn(consent.Submit("Allow", nil))))
		require.Equal(t, app.ID, oauthtest.Claims(t, tokens.ID)["aud"])
		require.EqualValues(t, 1, fetches.Load())
		oauthtest.ExpectError(t, app.OwnToken(), http.StatusBadRequest, "unauthorized_client")
		pushing := publish("/pushing.json", nil)
		pushing.HTTP.Post("/connect/par", pushing.Request()).Expect(http.StatusCreated)

		for path, changes := range map[string]body{
			"/other": {"client_id": app.ID}, "/secret": {"client_secret": "x"}, "/basic": {"token_endpoint_auth_method": "client_secret_basic"},
			"/large": {"client_uri": strings.Repeat("x", 17<<10)}, "/script": {"redirect_uris": []string{"javascript:x"}},
			"/": nil, "/a/../b": nil, "/c#d": nil,
		} {
			require.Contains(t, publish(path, changes).Authorize(browser).Expect(http.StatusBadRequest).Text(), "metadata document", path)
		}
		oauthtest.Known(t, r, site.URL+"/moved", "").Authorize(browser).Expect(http.StatusBadRequest)
		require.EqualValues(t, 2, r.Admin.Get("/api/admin/clients").Value("TotalCount"))

		// A change arrives when the copy is stale, and leaves what an admin has decided.
		const moved = "https://app.example.com/new"
		r.Admin.Patch(stored, body{"Scopes": []string{"openid"}}).Expect(http.StatusOK)
		publish("/tool.json", body{"redirect_uris": []string{moved}})
		r.Advance(6 * time.Minute)
		app.Authorize(browser).Expect(http.StatusBadRequest)
		app.Code(browser, "redirect_uri", moved)
		require.Equal(t, []any{"openid"}, r.Admin.Get(stored).Value("Scopes"))
		published.Delete("/tool.json")
		r.Advance(6 * time.Minute)
		app.Authorize(browser, "redirect_uri", moved).Expect(http.StatusBadRequest)

		r.Admin.Patch("/api/admin/clients/"+url.PathEscape(pushing.ID), body{"IsActive": false}).Expect(http.StatusOK)
		r.Admin.Patch(api, body{"MetadataDocuments": false}).Expect(http.StatusOK)
		app.Refresh(tokens.Refresh).Expect(http.StatusUnauthorized)
		r.Admin.Patch(api, body{"MetadataDocuments": true, "MaxClients": 1}).Expect(http.StatusOK)
		pushing.Authorize(browser).Expect(http.StatusBadRequest)
		publish("/third.json", nil).Authorize(browser).Expect(http.StatusForbidden)
	})
}

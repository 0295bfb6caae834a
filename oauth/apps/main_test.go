package apps_test

import (
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/apps"
)

type (
	JSON   = servertest.JSON
	Client = servertest.Client
)

func TestMain(m *testing.M) { servertest.Main(m) }

// spec describes an app whose editor role goes to sam.
func spec(slug string, changes JSON) JSON {
	editor := []string{slug + ":editor"}
	body := JSON{
		"name": "Invoices", "slug": slug, "description": "Bills", "url": "https://" + slug + ".example.com", "icon": "🧾",
		"roles":               []JSON{{"name": slug + ":editor", "description": "Edits"}, {"name": slug + ":viewer"}},
		"groups":              []JSON{{"name": slug + "-editors", "roles": editor}},
		"default_permissions": []JSON{{"identity_name": "sam", "roles": editor}},
	}
	maps.Copy(body, changes)
	return body
}

func at(id string) string { return "/auth/apps/" + id }

func register(owner *Client, slug string, changes JSON) (id string) {
	return owner.Post("/auth/apps", spec(slug, changes)).Expect(http.StatusCreated).String("id")
}

func approved(r *servertest.Realm, slug string, changes JSON) (id string) {
	return r.Admin.Post(at(register(r.Admin.Client, slug, changes))+"/approve", nil).Expect(http.StatusOK).String("id")
}

func launch(t *testing.T, user *Client, id string) (code string) {
	t.Helper()
	u, err := url.Parse(user.Post(at(id)+"/launch", nil).Expect(http.StatusOK).String("launch_url"))
	require.NoError(t, err)
	return u.Query().Get("code")
}

func exchange(c *Client, code, id string) *servertest.Response {
	return c.Post("/auth/apps/exchange-code", JSON{"code": code, "app_id": id})
}

func signInTo(t *testing.T, r *servertest.Realm, user *Client, id string) apps.Tokens {
	t.Helper()
	return tokensOf(t, exchange(r.Anonymous(), launch(t, user, id), id))
}

func refresh(r *servertest.Realm, tokens apps.Tokens) *servertest.Response {
	return r.Anonymous().Post("/auth/refresh", JSON{"refresh_token": tokens.RefreshToken})
}

// tokensOf also checks that the answer has exactly the promised fields.
func tokensOf(t *testing.T, answer *servertest.Response) (tokens apps.Tokens) {
	t.Helper()
	var fields map[string]string
	answer.Expect(http.StatusOK).Decode(&fields)
	require.Equal(t, []string{"access_token", "refresh_token", "token_type"}, slices.Sorted(maps.Keys(fields)))
	require.Equal(t, "bearer", fields["token_type"])
	answer.Decode(&tokens)
	return tokens
}

type claims struct {
	Iss, Sub, Jti, TenantID string
	AppID                   string `json:"app_id"`
	Aud, Roles              []string
	Iat, Exp                int64
}

func claimsOf(t *testing.T, tokens apps.Tokens) (c claims) {
	t.Helper()
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(tokens.AccessToken, ".")[1])
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(payload, &c))
	return c
}

func rolesOf(t *testing.T, r *servertest.Realm, user *servertest.User) []string {
	t.Helper()
	access, err := r.RBAC.ForUser(r.Context(), user.ID)
	require.NoError(t, err)
	return access.RoleNames()
}

func slugs(user *Client, query string) (list []string) {
	var page apps.List
	user.Get("/auth/apps" + query).Expect(http.StatusOK).Decode(&page)
	for _, app := range page.Items {
		list = append(list, app.Slug)
	}
	return list
}

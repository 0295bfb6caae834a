package clients_test

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/tenancy"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type JSON = servertest.JSON

const api = "/api/admin/clients"

func list(items ...string) []string { return append([]string{}, items...) }

func TestAPI(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		t.Run("create, read, list, update and delete", func(t *testing.T) {
			admin := r.Admin.In(t)
			const id = "https://app.example.com/a+b"
			path := api + "/" + url.PathEscape(id)
			body := JSON{"clientid": " " + id, "redirectUris": list(oauthtest.Callback), "ClaimMappings": []JSON{{"Attribute": "a", "Claim": "a", "InAccessToken": true}}}
			secret := admin.Post(api, body).Expect(http.StatusCreated).String("ClientSecret")
			admin.Post(api, body).ExpectProblem(http.StatusConflict, "Client.Exists")

			var client map[string]any
			admin.Get(path).Expect(http.StatusOK).Decode(&client)
			require.Subset(t, client, JSON{
				"ClientId": id, "Name": id, "Type": "confidential", "RequirePkce": true, "RequireConsent": false, "AccessTokenFormat": "jwt",
				"GrantTypes": []any{"authorization_code", "refresh_token"}, "Scopes": []any{"openid", "profile", "email", "offline_access"}, "Audiences": []any{},
			})
			require.NotContains(t, client, "ClientSecret")

			changed := admin.Patch(path, JSON{"Name": "Web shop", "RequirePkce": false, "ClaimMappings": []JSON{{"Attribute": "b", "Claim": "b"}}}).Expect(http.StatusOK)
			require.Equal(t, []any{false, false, oauthtest.Callback},
				[]any{changed.Value("RequirePkce"), changed.Value("ClaimMappings.0.InAccessToken"), changed.Value("RedirectUris.0")})
			require.Equal(t, changed.Body, admin.Patch(path, JSON{"Name": "Web shop"}).Body, "an edit that changes nothing stores nothing")
			admin.Patch(path, JSON{"ClientId": "other"}).ExpectProblem(http.StatusBadRequest, "Client.Invalid")

			require.NotEmpty(t, admin.Post(api, JSON{"GrantTypes": list()}).Expect(http.StatusCreated).String("ClientId"))
			require.Equal(t, "1", admin.Get(api+"?q=web+sho").String("TotalCount"))
			require.Equal(t, "", admin.Get(api+"?limit=1&cursor="+admin.Get(api+"?limit=1").String("NextCursor")).String("NextCursor"))

			var stored []string
			require.NoError(t, tenancy.DB(r.Context()).Raw("SELECT config || secrets FROM clients UNION ALL SELECT target_details FROM audit_events").Scan(&stored).Error)
			for _, text := range append(stored, admin.Get(api).Body) {
				require.NotContains(t, text, secret)
			}
			r.NewRealm(t).Admin.Get(path).ExpectProblem(http.StatusNotFound, "Client.NotFound")
			admin.Delete(path).Expect(http.StatusNoContent)
			admin.Delete(path).ExpectProblem(http.StatusNotFound, "Client.NotFound")
		})

		t.Run("each mistake names its field", func(t *testing.T) {
			mapping := func(claim string) JSON { return JSON{"ClaimMappings": []JSON{{"Attribute": "a", "Claim": claim}}} }
			mistakes := map[string][]JSON{
				"ClientId":             {{"ClientId": "a b"}, {"ClientId": "new"}, {"ClientId": r.Issuer + "/api"}},
				"Type":                 {{"Type": "secret"}},
				"GrantTypes[0]":        {{"GrantTypes": list("password")}, {"GrantTypes": list("implicit")}, {"Type": "public", "GrantTypes": list("client_credentials")}},
				"RequirePkce":          {{"Type": "public", "RequirePkce": false}},
				"RedirectUris":         {{"RedirectUris": list()}},
				"Scopes[0]":            {{"Scopes": list("openid email")}},
				"DefaultScopes[0]":     {{"DefaultScopes": list("roles")}},
				"Audiences":            {{"Audiences": list(r.Issuer + "/api")}},
				"WebOrigins[0]":        {{"WebOrigins": list("https://app.example.com/")}, {"WebOrigins": list("*")}},
				"BackchannelLogoutUri": {{"BackchannelLogoutUri": "http://app.example.com/logout"}},
				"Jwks":                 {{"Authentication": "private_key_jwt"}, {"Jwks": "{"}, {"Jwks": `{"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}`}},
				"AccessTokenAlg":       {{"AccessTokenAlg": "none"}, {"AccessTokenAlg": "HS256"}},
				"AccessTokenSeconds":   {{"AccessTokenSeconds": -1}, {"AccessTokenSeconds": 86401}},
				"RefreshGraceSeconds":  {{"RefreshGraceSeconds": 61}},
				"ClaimMappings":        {mapping("sub"), mapping("tenantId"), mapping("AUD"), mapping("ſcope"), mapping("email_verified"), mapping("")},
				"AdminRoles":           {{"AdminRoles": list("global:read")}, {"GrantTypes": list("client_credentials"), "AdminRoles": list("unknown")}},
			}
			for _, uri := range list("/callback", "https://*.example.com/cb", "https://app.example.com/cb#x", "http://app.example.com/cb", "javascript://x/%0aalert(1)",
				"data:text/html,x", "https://user:pw@app.example.com", "https:///cb", `https://app.example.com\@example.org`, "localhost:3000/cb") {
				mistakes["RedirectUris[0]"] = append(mistakes["RedirectUris[0]"], JSON{"RedirectUris": list(uri)})
			}
			for field, bodies := range mistakes {
				for _, change := range bodies {
					body := JSON{"RedirectUris": list(oauthtest.Callback)}
					maps.Copy(body, change)
					require.Equal(t, field, r.Admin.In(t).Post(api, body).Expect(http.StatusBadRequest).String("errors.0.field"), change)
				}
			}
			for _, field := range list("ClientId", "ServiceSubject") {
				r.Admin.Post(api, JSON{field: r.Admin.ID, "GrantTypes": list()}).ExpectProblem(http.StatusConflict, "Client.SubjectTaken")
			}
		})

		t.Run("becoming public ends the secret and the refresh tokens", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			tokens := app.SignIn(r.Admin.Client)
			require.Empty(t, r.Admin.Patch(api+"/"+app.ID, JSON{"Type": "public"}).Expect(http.StatusOK).Value("Secrets"))
			oauthtest.ExpectError(t, app.Refresh(tokens.Refresh, "client_secret", ""), http.StatusBadRequest, "invalid_grant")
			r.Admin.Post(api+"/"+app.ID+"/rotate-secret", nil).ExpectProblem(http.StatusBadRequest, "Client.NoSecret")
		})

		t.Run("nobody gives or takes over admin roles that they lack", func(t *testing.T) {
			manager, viewer := r.NewUser("manager", "global:manager"), r.NewUser("viewer", "global:read")
			withRole := func(role string) JSON {
				return JSON{"GrantTypes": list("client_credentials"), "AdminRoles": list(role)}
			}
			mighty := api + "/" + oauthtest.Register(t, r, withRole("global:admin")).ID
			own := api + "/" + manager.Post(api, withRole("global:manager")).Expect(http.StatusCreated).String("ClientId")
			for _, answer := range []*servertest.Response{
				manager.Post(api, withRole("global:admin")), manager.Patch(own, withRole("GLOBAL:ADMIN")), manager.Post(mighty+"/rotate-secret", nil),
				manager.Patch(mighty, JSON{"JwksUri": "https://keys.example.com", "Authentication": "private_key_jwt"}), manager.Delete(mighty),
			} {
				answer.ExpectProblem(http.StatusForbidden, "Auth.Escalation")
			}
			viewer.Get(own).Expect(http.StatusOK)
			viewer.Delete(own).ExpectProblem(http.StatusForbidden, "Auth.Forbidden")
			r.Advance(11 * time.Minute)
			r.Admin.Post(api, withRole("global:read")).ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")

			r.Admin.SignIn("admin", servertest.Password)
			role, err := r.RBAC.CreateRole(r.Context(), rbac.RoleSpec{Name: "helper", Permissions: []rbac.Permission{rbac.UserRead}})
			require.NoError(t, err)
			r.Admin.Post(own+"/rotate-secret", JSON{}).Expect(http.StatusOK) // the manager knows the old one
			r.Admin.Patch(own, withRole("Helper")).Expect(http.StatusOK)
			_, err = r.RBAC.UpdateRole(r.Context(), role.ID, rbac.RolePatch{Name: new("renamed")})
			require.NoError(t, err)
			require.Equal(t, []any{"renamed"}, viewer.Get(own).Value("AdminRoles"))
			require.NoError(t, r.RBAC.DeleteRole(r.Context(), role.ID))
			require.Empty(t, viewer.Get(own).Value("AdminRoles"), "or a later role of that name would fall to the client")
			require.Equal(t, []any{"global:admin"}, viewer.Get(mighty).Value("AdminRoles"))
		})
	})
}

func TestNoClientGetsTokensForALaunchedApp(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := r.Admin.Post("/auth/apps", JSON{
			"name": "Bills", "slug": "bills", "description": "Bills", "url": "https://bills.example.com", "roles": []JSON{{"name": "bills:editor"}},
		}).Expect(http.StatusCreated).String("id")
		for field, body := range map[string]JSON{"ClientId": {"ClientId": app}, "Audiences": {"Audiences": list("other", app)}} {
			body["GrantTypes"] = list("client_credentials")
			require.Equal(t, field, r.Admin.Post(api, body).Expect(http.StatusBadRequest).String("errors.0.field"))

			body["GrantTypes"] = list()
			inspector := api + "/" + r.Admin.Post(api, body).Expect(http.StatusCreated).String("ClientId")
			r.Admin.Patch(inspector, JSON{"GrantTypes": list("client_credentials")}).ExpectProblem(http.StatusBadRequest, "Client.Invalid")
		}
	})
}

func TestASubjectIsNobodyElses(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		create := func(field, value string) *servertest.Response {
			return r.Admin.Post(api, JSON{field: value, "GrantTypes": list()})
		}
		create("ClientId", "worker").Expect(http.StatusCreated)
		other := api + "/" + create("ServiceSubject", "r&d").Expect(http.StatusCreated).String("ClientId")
		for _, subject := range list(strings.ToUpper(r.Admin.ID), strings.ReplaceAll(r.Admin.ID, "-", ""), "urn:uuid:"+r.Admin.ID, "worker") {
			create("ServiceSubject", subject).ExpectProblem(http.StatusConflict, "Client.SubjectTaken")
			r.Admin.Patch(other, JSON{"ServiceSubject": subject}).ExpectProblem(http.StatusConflict, "Client.SubjectTaken")
		}
		for _, field := range list("ClientId", "ServiceSubject") {
			create(field, "r&d").ExpectProblem(http.StatusConflict, "Client.SubjectTaken")
		}
		r.Admin.Patch(api+"/worker", JSON{"ServiceSubject": "worker"}).Expect(http.StatusOK)
		create("ServiceSubject", `a"b`).Expect(http.StatusCreated)
		create("ServiceSubject", `a"c`).Expect(http.StatusCreated)
		create("ServiceSubject", `a"b`).ExpectProblem(http.StatusConflict, "Client.SubjectTaken")
	})
}

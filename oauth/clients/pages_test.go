package clients_test

import (
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
)

func TestPages(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const page = "/admin/clients/shop"
		get := func() clients.Config {
			client, err := r.Clients.Get(r.Context(), "shop")
			require.NoError(t, err)
			return client.Config
		}
		useSecret := func(page *servertest.Response) *servertest.Response {
			secret := strings.TrimSpace(page.Find(".secret code, .secret pre").First().Text())
			return r.Anonymous().Post("/connect/introspect", url.Values{"client_id": {"shop"}, "client_secret": {secret}, "token": {"x"}})
		}

		t.Run("a mistake keeps what was typed, and a success shows the secret", func(t *testing.T) {
			require.Contains(t, r.Admin.Open("/admin/clients").Text(), "No clients yet")
			form := r.Admin.Open("/admin/clients/new").Submit("Add client", url.Values{"Name": {"Shop"}, "ClientId": {"shop"}, "RedirectUris": {"https://*.example.com"}})
			require.Contains(t, form.Expect(http.StatusBadRequest).Text(), "wildcards are not allowed")
			ready := form.Submit("Add client", url.Values{"RedirectUris": {oauthtest.Callback + "\r\n"}}).Expect(http.StatusOK)
			useSecret(ready).Expect(http.StatusOK)

			rotated := r.Admin.Open(page+"/credentials").Submit("Generate a new secret", nil)
			useSecret(ready).Expect(http.StatusOK)
			r.Admin.Post(page+"/revoke-secret", url.Values{"csrf_token": {r.Admin.CSRF}}).Expect(http.StatusSeeOther)
			useSecret(ready).Expect(http.StatusUnauthorized)
			useSecret(rotated).Expect(http.StatusOK)
		})

		t.Run("every option can be edited, and saving again changes nothing", func(t *testing.T) {
			before := get()
			tabs := map[string]url.Values{
				"": {
					"Name": {"Store"}, "Description": {"Sells things"}, "IsActive": nil, "GrantTypes": {"authorization_code", "client_credentials"},
					"RedirectUris": {"https://a.example.com\r\nhttps://b.example.com"}, "PostLogoutRedirectUris": {"https://a.example.com/bye"},
					"WebOrigins": {"https://a.example.com"}, "BackchannelLogoutUri": {"https://a.example.com/logout"},
					"RequirePkce": nil, "RequireConsent": {"true"}, "RequirePar": {"true"}, "RequireDpop": {"true"},
				},
				"/access": {
					"Scopes": {"openid"}, "MoreScopes": {"a b"}, "DefaultScopes": {"a b"}, "MoreAudiences": {"urn:shop"},
					"ServiceRoles": {"night shift"}, "ServiceSubject": {"robot"}, "AdminRoles": {"global:read"},
					"ScopeRoles": {"a night shift\r\na day shift\r\nb"}, "LimitRoles": {"true"}, "VisibleRoles": {"staff"},
				},
				"/tokens": {
					"AccessTokenFormat": {"opaque"}, "AccessTokenAlg": {"ES256"}, "IdTokenAlg": {"ES256"}, "AccessTokenSeconds": {"60"},
					"RefreshIdleSeconds": {"600"}, "RefreshMaxSeconds": {"6000"}, "RefreshGraceSeconds": {"5"},
					"ClaimMappings":  {"department = dept +access\r\nupn=UserName\r\ntier = value(1 +access) +list +no-userinfo +no-id-token +scope:a"},
					"KeycloakClaims": {"true"}, "MinimalIdToken": {"true"}, "KeycloakClaimsInIdToken": {"true"}, "AccessTokenType": {"JWT"},
				},
				"/credentials": {"Authentication": {"private_key_jwt"}, "JwksUri": {"https://a.example.com/jwks"}},
			}
			order := list("", "/access", "/tokens", "/credentials")
			for _, tab := range order {
				require.Contains(t, r.Admin.Open(page+tab).Submit("Save", tabs[tab]).Expect(http.StatusOK).Text(), "Saved.")
			}
			r.Admin.Open(page).Submit("Save", url.Values{"RequireSignedRequest": {"true"}}).Expect(http.StatusOK)
			r.Admin.Open(page+"/connect").Submit("Save", url.Values{"Preset": {""}}).Expect(http.StatusOK)
			after := get()
			require.Equal(t, []clients.ClaimMapping{
				{Attribute: "dept", Claim: "department", InAccessToken: true}, {Attribute: "UserName", Claim: "upn"},
				{Attribute: "1 +access", Claim: "tier", Source: "value", As: "list", Scope: "a", OmitFromIDToken: true, OmitFromUserinfo: true},
			}, after.ClaimMappings)
			require.Equal(t, []clients.ScopeRole{{Scope: "a", Roles: list("night shift", "day shift")}, {Scope: "b", Roles: list()}},
				after.ScopeRoles)
			var unchanged []string
			for field := range reflect.TypeFor[clients.Config]().Fields() {
				if reflect.DeepEqual(reflect.ValueOf(before).FieldByIndex(field.Index).Interface(), reflect.ValueOf(after).FieldByIndex(field.Index).Interface()) {
					unchanged = append(unchanged, field.Name)
				}
			}
			require.Equal(t, list("ClientID", "Type", "JWKS"), unchanged, "the last two exclude what was set above")
			for _, tab := range order {
				r.Admin.Open(page+tab).Submit("Save", nil).Expect(http.StatusOK)
			}
			require.Equal(t, after, get())

			require.Contains(t, r.Admin.Open(page).Submit("Save", url.Values{"Type": {"public"}}).Text(), "A public client always needs PKCE.")
			require.Contains(t, r.Admin.Open(page+"/credentials").Submit("Save", url.Values{"Jwks": {"{"}}).Text(), "write a JWK Set")
			require.Contains(t, r.Admin.Open(page+"/tokens").Submit("Save", url.Values{"ClaimMappings": {"dept"}}).Text(), "no equals sign")
		})

		t.Run("a viewer sees no way to change anything", func(t *testing.T) {
			viewer := r.NewUser("viewer", "global:read")
			for _, tab := range list("", "/connect", "/access", "/tokens", "/credentials", "/problems") {
				require.Zero(t, viewer.Open(page+tab).Expect(http.StatusOK).Find("main button[type=submit]").Length(), tab)
			}
			viewer.Post(page+"/delete", url.Values{"csrf_token": {viewer.CSRF}, "confirm": {"shop"}}).Expect(http.StatusForbidden)
		})

		t.Run("deleting needs the client ID typed", func(t *testing.T) {
			r.Admin.Post(page+"/delete", url.Values{"csrf_token": {r.Admin.CSRF}, "confirm": {"Store"}}).Expect(http.StatusBadRequest)
			require.Contains(t, r.Admin.Post(page+"/delete", url.Values{"csrf_token": {r.Admin.CSRF}, "confirm": {"shop"}}).Follow().Text(), "The client was deleted.")
			r.Admin.Open(page).Expect(http.StatusNotFound)
		})
	})
}

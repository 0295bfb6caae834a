package keycloak_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/imports"
)

// limited is a realm in which Keycloak kept things from clients and people.
const limited = `{"realm": "a",
	"roles": {"realm": [{"name": "payer"}, {"name": "boss"}, {"name": "clerk", "composites": {"realm": ["reader"]}}, {"name": "reader"}], "client": {"job": [{"name": "own"}]}},
	"scopeMappings": [{"clientScope": "pay", "roles": ["payer"]}, {"clientScope": "rule", "roles": ["boss"]},
		{"clientScope": "offline_access", "roles": ["offline_access"]}, {"client": "job", "roles": ["clerk"]}],
	"clientScopes": [{"name": "pay", "protocolMappers": [{"protocolMapper": "oidc-audience-mapper", "config": {"included.custom.audience": "bank", "access.token.claim": true}}]}],
	"clients": [
		{"clientId": "web", "redirectUris": ["https://app.example.com/cb"], "fullScopeAllowed": false, "defaultClientScopes": ["profile", "pay"], "optionalClientScopes": ["offline_access"],
			"protocolMappers": [
				{"name": "aud", "protocolMapper": "oidc-audience-mapper", "config": {"included.custom.audience": "other", "id.token.claim": true}},
				{"name": "pay", "protocolMapper": "oidc-usermodel-attribute-mapper", "config": {"user.attribute": "pay", "claim.name": "pay", "introspection.token.claim": true}},
				{"name": "tags", "protocolMapper": "oidc-usermodel-attribute-mapper", "config": {"user.attribute": "tags", "claim.name": "tags", "id.token.claim": true, "multivalued": true}},
				{"name": "prefixed", "protocolMapper": "oidc-usermodel-realm-role-mapper", "config": {"claim.name": "roles", "usermodel.realmRoleMapping.rolePrefix": "ROLE_"}},
				{"name": "id", "protocolMapper": "oidc-usermodel-realm-role-mapper", "config": {"claim.name": "realm_access.roles", "id.token.claim": true}}]},
		{"clientId": "job", "secret": "s", "standardFlowEnabled": false, "serviceAccountsEnabled": true, "fullScopeAllowed": false, "defaultClientScopes": [], "optionalClientScopes": ["pay", "rule"]},
		{"clientId": "orphan", "standardFlowEnabled": false, "serviceAccountsEnabled": true}],
	"authenticationFlows": [
		{"alias": "browser", "builtIn": true, "authenticationExecutions": [{"flowAlias": "forms", "requirement": "ALTERNATIVE"}]},
		{"alias": "forms", "builtIn": true, "authenticationExecutions": [{"flowAlias": "otp", "requirement": "REQUIRED"}, {"flowAlias": "browser", "requirement": "REQUIRED"}]},
		{"alias": "otp", "builtIn": true, "authenticationExecutions": [{"authenticator": "auth-otp-form", "requirement": "REQUIRED"}]}],
	"identityProviders": [{"alias": "gitlab", "providerId": "gitlab", "hideOnLogin": true, "config": {"clientId": "g", "clientSecret": "s"}}],
	"users": [
		{"id": "1", "username": "sam", "enabled": true, "firstName": "Sam", "realmRoles": ["boss"], "federatedIdentities": [{"identityProvider": "gitlab", "userId": "7"}]},
		{"id": "2", "username": "kim", "enabled": true, "federatedIdentities": [{"identityProvider": "gitlab", "userId": "7"}]},
		{"id": "3", "username": "service-account-job", "enabled": true, "serviceAccountClientId": "job", "realmRoles": ["payer", "reader"], "clientRoles": {"job": ["own"]}}]}`

func TestNothingIsWidenedSilently(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		report := send(r.Admin.Client, importPath, limited)

		t.Run("a scope that took a role is not given to everybody", func(t *testing.T) {
			web := r.Admin.Get("/api/admin/clients/web")
			require.ElementsMatch(t, []any{"openid", "profile", "pay", "offline_access"}, web.Value("Scopes"))
			require.Equal(t, []any{map[string]any{"Scope": "pay", "Roles": []any{"payer"}}}, web.Value("ScopeRoles"))
			require.Equal(t, []any{true, []any{"payer"}}, []any{web.Value("LimitRoles"), web.Value("VisibleRoles")})
			require.Empty(t, web.Value("Audiences"))
			require.Len(t, web.Value("ClaimMappings"), 1)
			job := oauthtest.Known(t, r, "job", "s")
			require.Equal(t, "pay", job.Tokens(job.OwnToken("scope", "pay")).Scope)
			require.Empty(t, job.Tokens(job.OwnToken("scope", "rule")).Scope)
		})
		t.Run("a service without full scope keeps only the roles in it", func(t *testing.T) {
			require.ElementsMatch(t, []any{"job:own", "reader"}, r.Admin.Get("/api/admin/clients/job").Value("ServiceRoles"))
		})
		t.Run("the rest is reported", func(t *testing.T) {
			for _, want := range [][3]string{
				{"mapper", " (scope pay)", "only for the holders"}, {"client", "web", "names, email and roles"},
				{"client", "orphan", "service account is not in the export"},
				{"mapper", "aud (client web)", "not in access tokens"}, {"mapper", "pay (client web)", "this one was not"},
				{"mapper", "prefixed (client web)", "no prefix"},
				{"setting", "required second factor", "demanded one"}, {"setting", "refresh token reuse", "works once"},
				{"provider", "gitlab", "hidden"}, {"linked identity", "kim", "another account"},
			} {
				requireNote(t, report, want[0], want[1], want[2])
			}
		})
		t.Run("a repeat reports what has changed in Keycloak", func(t *testing.T) {
			later := strings.NewReplacer(`"Sam", "realmRoles": ["boss"]`, `"Samuel"`, `"otp", "requirement": "REQUIRED"`, `"otp", "requirement": "CONDITIONAL"`).Replace(limited)
			again := send(r.Admin.Client, importPath, later)
			require.Empty(t, again.Changes)
			requireNote(t, again, "user", "sam", "other roles or groups")
			requireNote(t, again, "user", "sam", "another name")
			require.False(t, slices.ContainsFunc(again.Notes, func(n imports.Note) bool {
				return slices.Contains(n.Names, "kim") || slices.Contains(n.Names, "required second factor")
			}))
		})
		t.Run("linking takes the right to manage providers", func(t *testing.T) {
			token := r.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "users", "Permissions": []string{"idp:user:write"}}).String("Token")
			newcomer := strings.NewReplacer(`"id": "2", "username": "kim"`, `"id": "4", "username": "lee"`, `"7"`, `"8"`).Replace(limited)
			require.Contains(t, r.Admin.WithBearer(token).Post(importPath, newcomer).Expect(http.StatusForbidden).Body, "idp:provider:write")
			r.Admin.Get("/api/admin/users/4").Expect(http.StatusNotFound)
		})
	})
}

package keycloak_test

import (
	"encoding/base32"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/imports"
)

const importPath = "/api/admin/import/keycloak"

func TestMain(m *testing.M) { servertest.Main(m) }

func shop(t *testing.T) (files []string) {
	for _, name := range []string{"shop-users-0.json", "shop-realm.json"} {
		content, err := os.ReadFile("testdata/" + name)
		require.NoError(t, err)
		files = append(files, string(content))
	}
	return files
}

func send(c *servertest.Client, path string, files ...string) (report imports.RealmReport) {
	c.Upload(path, nil, files...).Expect(http.StatusOK).Decode(&report)
	return report
}

func requireNote(t *testing.T, report imports.RealmReport, kind, name, detail string) {
	t.Helper()
	require.True(t, slices.ContainsFunc(report.Notes, func(n imports.Note) bool {
		return n.Kind == kind && slices.Contains(n.Names, name) && strings.Contains(n.Detail, detail) && n.Advice != ""
	}), "no note says %q of the %s %s", detail, kind, name)
}

func signedIn(r *servertest.Realm, name string) *servertest.Client {
	browser := r.Anonymous()
	browser.SignIn(name, name)
	return browser
}

func roles(names ...any) map[string]any { return map[string]any{"roles": names} }

func TestFillingARealm(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "admin", "Permissions": []rbac.Permission{rbac.UserWrite}}).Expect(http.StatusCreated)
		preview := send(r.Admin.Client, importPath+"/preview", shop(t)...)
		require.Empty(t, preview.Secrets)
		r.Admin.Get("/api/admin/users/id-sam").Expect(http.StatusNotFound)
		report := send(r.Admin.Client, importPath, shop(t)...)
		require.Equal(t, preview.Changes, report.Changes)
		require.Equal(t, preview.Notes, report.Notes)

		t.Run("people keep their passwords, which are rehashed", func(t *testing.T) {
			for _, name := range []string{"sam", "root", "dev"} {
				signedIn(r, name)
				user, err := r.Users.ByLogin(r.Context(), name)
				require.NoError(t, err)
				require.False(t, r.Hasher.Outdated(user.PasswordHash))
			}
			for name, attempt := range map[string]string{"off": "off", "admin": "admin", "sam": "wrong"} {
				r.Anonymous().Post("/api/account/login", servertest.JSON{"UserName": name, "Password": attempt}).Expect(http.StatusUnauthorized)
			}
			sam := r.Admin.Get("/api/admin/users/id-sam").Expect(http.StatusOK)
			require.Equal(t, map[string]any{"desk": "7", "tags": []any{"a", "b"}, "phoneNumber": "+15550100", "phone_number": "+15550100"}, sam.Value("Attributes"))
			require.Equal(t, "2017-07-14T02:40:00Z", sam.String("CreatedAt"))
		})
		t.Run("an authenticator app goes on working", func(t *testing.T) {
			browser := r.Anonymous()
			require.Equal(t, "true", browser.Post("/api/account/login", servertest.JSON{"UserName": "kim", "Password": "kim"}).String("RequiresMfa"))
			code, err := totp.GenerateCodeCustom(base32.StdEncoding.EncodeToString([]byte("abcdefghij0123456789")), time.Now(),
				totp.ValidateOpts{Period: 30, Digits: otp.DigitsEight, Algorithm: otp.AlgorithmSHA256})
			require.NoError(t, err)
			browser.Post("/api/account/login/mfa", servertest.JSON{"Code": code}).Expect(http.StatusOK)
			require.Equal(t, "id-kim", browser.Get("/api/account/me").String("Id"))
		})
		t.Run("an app gets the claims that it knows", func(t *testing.T) {
			web := oauthtest.Known(t, r, "web", "weak")
			tokens := web.SignIn(signedIn(r, "sam"))
			claims := oauthtest.Claims(t, tokens.Access)
			require.Equal(t, "id-sam", claims["sub"])
			require.Equal(t, roles("manager", "reader"), claims["realm_access"])
			require.Equal(t, map[string]any{"web": roles("editor")}, claims["resource_access"])
			require.Equal(t, []any{"/staff/leads", "staff"}, claims["groups"])
			require.Equal(t, []any{"7", "sam", 120}, []any{claims["desk"], claims["preferred_username"], tokens.ExpiresIn})
			require.True(t, oauthtest.Known(t, r, "api", "api-secret").Active(tokens.Access))
			web.Refresh(tokens.Refresh).Expect(http.StatusOK)
			web.Authorize(signedIn(r, "sam"), "redirect_uri", "https://app.example.com/other").Expect(http.StatusBadRequest)
		})
		t.Run("a composite stays one", func(t *testing.T) {
			require.Equal(t, []any{"reader", "web:editor"}, r.Admin.Get("/api/admin/roles/manager").Value("Includes"))
			require.Equal(t, []any{"manager"}, r.Admin.Get("/api/admin/groups/%2Fstaff%2Fleads").Value("Roles"))
			newcomer := r.NewUser("newcomer", "manager")
			claims := oauthtest.Claims(t, oauthtest.Known(t, r, "web", "weak").SignIn(newcomer.Client).Access)
			require.Equal(t, []any{roles("manager", "reader"), map[string]any{"web": roles("editor")}}, []any{claims["realm_access"], claims["resource_access"]})
		})
		t.Run("a service keeps its secret, subject and roles", func(t *testing.T) {
			job := oauthtest.Known(t, r, "job", "Abcd+12/34")
			claims := oauthtest.Claims(t, job.Tokens(job.OwnToken()).Access)
			require.Equal(t, "id-job", claims["sub"])
			require.Equal(t, "profile", claims["scope"], "an optional scope must be asked for")
			require.Equal(t, "refunds profile", job.Tokens(job.OwnToken("scope", "refunds")).Scope)
			require.Equal(t, roles("manager", "reader"), claims["realm_access"])
			require.Equal(t, "true", r.Admin.Get("/api/admin/clients/job").String("Secrets.0.IsImported"))
			oauthtest.Known(t, r, "masked", "**********").OwnToken().Expect(http.StatusUnauthorized)
			require.Len(t, report.Secrets, 1)
			oauthtest.Known(t, r, "masked", report.Secrets[0].ClientSecret).OwnToken().Expect(http.StatusOK)
		})
		t.Run("no name makes an admin or another client's role", func(t *testing.T) {
			root := signedIn(r, "root")
			require.Empty(t, root.Get("/api/account/me").Value("Permissions"))
			claims := oauthtest.Claims(t, oauthtest.Known(t, r, "web", "weak").SignIn(root).Access)
			require.Equal(t, roles("keycloak-admin", "keycloak-auth:admin", "keycloak-global:admin", "keycloak-web:owner"), claims["realm_access"])
			require.Empty(t, claims["resource_access"])
		})
		t.Run("providers arrive with their links", func(t *testing.T) {
			require.Equal(t, "true", r.Admin.Get("/api/admin/providers/corp").String("Enabled"))
			require.Equal(t, "false", r.Admin.Get("/api/admin/providers/google").String("Enabled"))
			same, err := r.Federation.UsesSecret(r.Context(), "corp", "upstream-secret")
			require.NoError(t, err)
			require.True(t, same)
			require.Equal(t, "id-kim", r.Events("security.identity_link")[0].TargetID)
		})
		t.Run("every omission is reported", func(t *testing.T) {
			for _, want := range [][3]string{
				{"client", "web", `"https://app.example.com/*" has a wildcard`}, {"client", "web", "password grant"}, {"client", "spa", "implicit flow"},
				{"client", "spa", "signing in by browser is off"}, {"client", "masked", "masked"},
				{"client", "wiki", "SAML"}, {"client", "job", "back-channel"},
				{"client", "realm-management", "part of Keycloak"}, {"script policy", "job: Default Policy", "not evaluated"}, {"mapper", "extras (client web)", "Scripts"},
				{"role", "global:admin → keycloak-global:admin", "reserved"}, {"role", "Reader → keycloak-Reader", "another role"},
				{"group", "Administrators → /Administrators", "another group"},
				{"group attributes", "partners", "no attributes"}, {"provider", "adfs", "entity ID"}, {"provider", "google", "masked"},
				{"user", "admin", "never merged"}, {"email", "kim", "another account"}, {"admin rights", "root", "no rights here"},
				{"second factor", "off", "HOTP"}, {"second factor", "off", "webauthn"}, {"required action", "off", "UPDATE_PASSWORD"},
				{"linked identity", "kim", "adfs"}, {"user federation", "ldap", "LDAP"}, {"setting", "mail server", "does not set it"},
			} {
				requireNote(t, report, want[0], want[1], want[2])
			}
			require.Empty(t, namesOf(report, "SAML app"), "one that is left out is not also changed")
		})
		t.Run("a repeat changes nothing", func(t *testing.T) {
			r.Admin.Patch("/api/admin/users/id-sam", servertest.JSON{"IsActive": false}).Expect(http.StatusOK)
			before := len(r.Events(""))
			again := send(r.Admin.Client, importPath, shop(t)...)
			require.Empty(t, again.Changes)
			require.Len(t, r.Events(""), before+1)
			requireNote(t, again, "user", "sam", "stays as it is")
			require.False(t, slices.ContainsFunc(again.Notes, func(n imports.Note) bool { return n.Kind == "client" && strings.Contains(n.Detail, "differs") }))
		})
	})
}

func TestAMissingPermissionUndoesEverything(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		manager := r.NewUser("manager", rbac.UserManager)
		require.Contains(t, manager.Upload(importPath, nil, shop(t)...).Expect(http.StatusForbidden).Body, string(rbac.ClientWrite))
		r.Admin.Get("/api/admin/roles/reader").Expect(http.StatusNotFound)
		r.Admin.Post("/api/admin/realms/other/from-keycloak", shop(t)[1]).Expect(http.StatusNotFound)

		var report imports.RealmReport
		manager.Post(importPath, `{"realm":"a","enabled":true,"users":[{"id":"1","username":"one"},{"id":"2","username":"a\u0000b"}]}`).Expect(http.StatusOK).Decode(&report)
		require.Equal(t, 1, report.Count())
		requireNote(t, report, "user", "a\uFFFDb", "control characters")
	})
}

func TestCreatingARealm(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		operator, slug := r.System(t).Admin, servertest.Unique("shop")
		path := "/api/admin/realms/" + slug + "/from-keycloak"
		require.Nil(t, send(operator.Client, path+"/preview?adminEmail=sam@example.com", shop(t)...).InitialAdminInvite)
		operator.Upload(path, nil, shop(t)[0]).ExpectProblem(http.StatusBadRequest, "Keycloak.NoRealm")
		operator.Get("/api/admin/realms/" + slug).Expect(http.StatusNotFound)

		report := send(operator.Client, path+"?adminEmail=sam@example.com", shop(t)...)
		require.Equal(t, "The Shop", report.Realm.DisplayName)
		require.Equal(t, "sam", report.InitialAdminInvite.UserName)
		created := r.Realm(t, slug)
		require.Empty(t, signedIn(created, "admin").Get("/api/account/me").Value("Permissions"))
		require.Equal(t, "operator", created.Events("keycloak.import")[0].ActorType)
		r.Anonymous().Post("/api/account/login", servertest.JSON{"UserName": "sam", "Password": "sam"}).Expect(http.StatusUnauthorized)
		operator.Upload(path, nil, shop(t)...).Expect(http.StatusConflict)
	})
}

func TestCompositesThatCannotStayAreReported(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "here"}).Expect(http.StatusCreated)
		report := send(r.Admin.Client, importPath, `{"realm":"a","roles":{"realm":[{"name":"a","composites":{"realm":["b"]}},
			{"name":"b","composites":{"realm":["a","undefined"]}},{"name":"here","composites":{"realm":["a"]}}]}}`)
		require.Equal(t, []any{"b"}, r.Admin.Get("/api/admin/roles/a").Value("Includes"))
		require.Equal(t, []any{"undefined"}, r.Admin.Get("/api/admin/roles/b").Value("Includes"))
		requireNote(t, report, "part of a composite", "a in b", "contains the composite")
		requireNote(t, report, "role", "here", "includes other roles")
	})
}

func TestGroupsAreNamedByPathWhereTokensHadPaths(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		send(r.Admin.Client, importPath, `{"realm":"a","groups":[{"name":"ops"}],"users":[{"id":"1","username":"one","groups":["ops"]}],"clients":[{"clientId":"c",
			"protocolMappers":[{"protocolMapper":"oidc-group-membership-mapper","config":{"claim.name":"groups","full.path":"true"}}]}]}`)
		require.Equal(t, "/ops", r.Admin.Get("/api/admin/users/1").String("Groups.0"))
	})
}

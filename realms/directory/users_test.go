package directory_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/users"
)

func TestAUserFromCreationToDeletion(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		admin := r.Admin.Client
		sam := create(admin, usersAPI, JSON{
			"username": " Sam ", "email": "Sam@Example.com", "Password": servertest.Password, "EmailVerified": true,
			"Roles": list("GLOBAL:READ", "global:read"), "Attributes": json.RawMessage(`{"team":"ops","badge":12345678901234567890,"tags":["a"]}`),
		})
		shown := admin.Get(sam).Expect(http.StatusOK)
		require.Equal(t, "Sam", shown.String("UserName"))
		require.Equal(t, list("global:read"), names(shown, "Roles"))
		require.Contains(t, shown.Body, `"badge":12345678901234567890`)
		require.NotContains(t, shown.Body, "argon2")
		login(r, "sam@example.com", servertest.Password).Expect(http.StatusOK)

		for code, body := range map[string]JSON{
			"User.NameTaken":  {"UserName": "ＳＡＭ"},
			"User.EmailTaken": {"UserName": "other", "Email": "sam@EXAMPLE.com"},
		} {
			admin.Post(usersAPI, body).ExpectProblem(http.StatusConflict, code)
			admin.Patch(pathOf(r.Admin), body).ExpectProblem(http.StatusConflict, code)
		}
		admin.Post(usersAPI, JSON{"UserName": "sam@example.com"}).ExpectProblem(http.StatusConflict, "User.NameTaken")
		for field, body := range map[string]JSON{
			"UserName":   {"UserName": "a\nb"},
			"Email":      {"UserName": "x", "SendInvite": true},
			"Password":   {"UserName": "x", "Password": ""},
			"Roles":      {"UserName": "x", "Roles": list("nope")},
			"Groups":     {"UserName": "x", "Groups": list("nope")},
			"Attributes": {"UserName": "x", "Attributes": JSON{"big": strings.Repeat("x", 300<<10)}},
		} {
			require.Contains(t, admin.Post(usersAPI, body).Expect(http.StatusBadRequest).Body, `"field":"`+field+`"`)
		}
		require.Equal(t, "2", admin.Get(usersAPI).String("TotalCount"), "a refused user leaves nothing behind")

		changed := admin.Patch(sam, JSON{"Lastname": "Okafor", "Email": "sam@example.com"}).Expect(http.StatusOK)
		require.Equal(t, true, changed.Value("EmailVerified"), "the same address in another case")
		require.Equal(t, shown.Value("Attributes"), changed.Value("Attributes"))
		require.Equal(t, shown.Value("Roles"), changed.Value("Roles"))
		admin.Patch(sam, JSON{"Email": "new@example.com", "Attributes": JSON{}, "Roles": list(), "Password": otherPassword}).Expect(http.StatusOK)
		changed = admin.Get(sam)
		require.Equal(t, false, changed.Value("EmailVerified"))
		require.Empty(t, changed.Value("Attributes"))
		require.Empty(t, changed.Value("Roles"))
		login(r, "new@example.com", otherPassword).Expect(http.StatusOK)
		require.Contains(t, wholeLog(t, r), `{"Field":"Email","Before":"sam@example.com","After":"new@example.com"}`)
		require.NotContains(t, wholeLog(t, r), otherPassword)

		stranger := r.NewRealm(t).Admin
		for _, answer := range []*servertest.Response{
			stranger.Get(sam), stranger.Patch(sam, JSON{"IsActive": false}), stranger.Delete(sam), stranger.Get(sam + "/export"),
			stranger.Post(sam+"/erase", nil), stranger.Post(sam+"/send-reset", nil), stranger.Get(sam + "/permissions"),
			stranger.Get(sam + "/sessions"), stranger.Delete(sam + "/sessions"), stranger.Get(sam + "/tokens"),
		} {
			answer.ExpectProblem(http.StatusNotFound, "User.NotFound")
		}

		admin.Delete(sam).Expect(http.StatusNoContent)
		admin.Get(sam).Expect(http.StatusNotFound)
		require.Equal(t, "1", admin.Get(usersAPI).String("TotalCount"))
		create(admin, usersAPI, JSON{"UserName": "sam"})
	})
}

func TestInvitesAndResets(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		email := "kim+ops@" + r.Slug + ".example.com"
		accept := func(link string) *servertest.Response {
			return r.Anonymous().Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(link), "Password": otherPassword})
		}
		created := r.Admin.Post(usersAPI, JSON{"UserName": "kim", "Email": email}).Expect(http.StatusCreated)
		kim, first := usersAPI+"/"+created.String("Id"), r.Mail.Wait(t, email).Link()
		require.Equal(t, first, created.String("Invite.MagicLinkUrl"))

		r.Admin.Post(kim+"/send-reset", nil).Expect(http.StatusOK)
		second := r.Mail.Wait(t, email)
		require.Contains(t, second.Subject, "invited")
		accept(first).ExpectProblem(http.StatusBadRequest, "BootstrapInvite.TokenUsed")
		accept(second.Link()).Expect(http.StatusOK)
		require.Empty(t, names(r.Admin.Get(kim), "Groups"), "an invite makes no admin")

		require.Empty(t, r.Admin.Post(kim+"/send-reset", nil).Expect(http.StatusOK).String("MagicLinkUrl"), "only the mailbox gets a reset link")
		reset := r.Mail.Wait(t, email).Link()
		r.Admin.Patch(kim, JSON{"Email": ""}).Expect(http.StatusOK)
		r.Admin.Post(kim+"/send-reset", nil).ExpectProblem(http.StatusBadRequest, "User.NoEmail")
		r.Admin.Patch(kim, JSON{"Email": email, "IsActive": false}).Expect(http.StatusOK)
		r.Admin.Post(kim+"/send-reset", nil).ExpectProblem(http.StatusConflict, "User.Disabled")
		r.Admin.Patch(kim, JSON{"IsActive": true}).Expect(http.StatusOK)
		accept(reset).ExpectProblem(http.StatusBadRequest, "BootstrapInvite.TokenUsed")

		require.Nil(t, r.Admin.Post(usersAPI, JSON{"UserName": "quiet", "Email": "q@example.com", "SendInvite": false}).Expect(http.StatusCreated).Value("Invite"))
	})
}

func TestDisablingEndsEverything(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		sam, app := r.NewUser("sam"), oauthtest.Register(t, r, JSON{"Scopes": list("openid", "offline_access")})
		tokens := app.SignIn(sam.Client, "scope", "openid offline_access")
		script := r.Anonymous().WithBearer(sam.Post("/api/account/tokens", JSON{"Name": "script"}).Expect(http.StatusCreated).String("Token"))
		require.True(t, app.Active(tokens.Access))
		script.Get("/api/account/me").Expect(http.StatusOK)

		for _, active := range []bool{false, true} { // enabling brings nothing back
			r.Admin.Patch(pathOf(sam), JSON{"IsActive": active}).Expect(http.StatusOK)
			sam.Get("/api/account/me").Expect(http.StatusUnauthorized)
			script.Get("/api/account/me").Expect(http.StatusUnauthorized)
			oauthtest.ExpectError(t, app.Refresh(tokens.Refresh), http.StatusBadRequest, "invalid_grant")
			require.False(t, app.Active(tokens.Access) || app.Active(tokens.Refresh))
			require.Equal(t, "/login", app.Authorize(sam.Client).Follow().Expect(http.StatusOK).URL.Path)
			require.Equal(t, active, login(r, "sam", servertest.Password).Status == http.StatusOK)
		}
	})
}

func TestSearch(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		for _, p := range []users.Profile{
			{UserName: "Anna", Email: "anna@example.com", Firstname: "Anna", Lastname: "Andersen"},
			{UserName: "an_%"}, {UserName: "u1", Email: "ANdy@example.com"}, {UserName: "u2", Firstname: "Ángel"},
			{UserName: "u3", Firstname: "Anton", Lastname: "Berg"}, {UserName: "u4", Firstname: "Anton", Lastname: "Berg"},
			{UserName: "u5", Firstname: "Li", Lastname: "An"}, {UserName: "Straße"},
		} {
			require.NoError(t, r.Users.Insert(r.Context(), &users.User{Profile: p}))
		}
		for q, want := range map[string][]string{
			"":        {"admin", "an_%", "Anna", "Straße", "u1", "u2", "u3", "u4", "u5"},
			" AN":     {"an_%", "Anna", "u1", "u3", "u4", "u5", "u2"},
			"an_":     {"an_%"},
			"anton b": {"u3", "u4"},
			"ÁNG":     {"u2"},
			"strass":  {"Straße"},
			"%":       nil,
		} {
			for _, limit := range []string{"1", "4", "50"} {
				var got []string
				for cursor, more := "", true; more; more = cursor != "" {
					var page users.Page
					r.Admin.Get(usersAPI + "?" + url.Values{"q": {q}, "limit": {limit}, "cursor": {cursor}}.Encode()).Expect(http.StatusOK).Decode(&page)
					require.EqualValues(t, len(want), page.TotalCount, q)
					for _, user := range page.Items {
						got = append(got, user.UserName)
					}
					cursor = page.NextCursor
				}
				require.Equal(t, want, got, "%q by %s", q, limit)
			}
		}
		r.Admin.Get(usersAPI + "?q=a&cursor=OQph").Expect(http.StatusBadRequest)

		seed(t, r, users.MaxCounted+1)
		broad := r.Admin.Get(usersAPI + "?q=user")
		require.Equal(t, []any{1000.0, true}, []any{broad.Value("TotalCount"), broad.Value("MoreMatches")})
		require.Contains(t, r.Admin.Open("/admin/users?q=user").Text(), "1,000+ results")
		require.Equal(t, "1010", r.Admin.Get(usersAPI).String("TotalCount"))
	})
}

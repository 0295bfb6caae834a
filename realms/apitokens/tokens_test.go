package apitokens_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/secret"
	"realmgate/internal/testenv"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

const tokens = "/api/account/tokens"

// issue returns a client that sends the new token, and the token's path.
func issue(owner *servertest.User, body JSON) (script *servertest.Client, path string) {
	created := owner.Post(tokens, body).Expect(http.StatusCreated)
	return owner.WithBearer(created.String("Token")), tokens + "/" + created.String("Id")
}

func TestATokenIsShownOnceAndEnds(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		created := sam.Post(tokens, JSON{"Name": "ci", "ExpiresAt": time.Now().Add(time.Hour).In(time.FixedZone("", 7200))}).Expect(http.StatusCreated)
		token, path := created.String("Token"), tokens+"/"+created.String("Id")
		require.Regexp(t, `^rgapi_[\w-]{43}$`, token)
		require.Regexp(t, `Z$`, created.String("ExpiresAt"))
		var stored []string
		require.NoError(t, tenancy.DB(r.Context()).Table("api_tokens").Pluck("token_hash", &stored).Error)
		require.Equal(t, []string{secret.Hash(token)}, stored)

		require.Nil(t, sam.Get(path).Value("LastUsedAt"))
		script := sam.WithBearer(token)
		require.Equal(t, sam.ID, script.Get(me).Expect(http.StatusOK).String("Id"))
		require.NotNil(t, sam.Get(path).Value("LastUsedAt"))
		for _, shown := range []string{sam.Get(tokens).Body, sam.Open("/account/tokens").Body, r.Admin.Get("/api/admin/audit").Body, r.Logs()} {
			require.NotContains(t, shown, token)
			require.NotContains(t, shown, stored[0])
		}
		r.NewRealm(t).Anonymous().WithBearer(token).Get(me).Expect(http.StatusUnauthorized)
		script.Get("/connect/userinfo").Expect(http.StatusUnauthorized)
		require.Equal(t, "/login", script.Open("/account").URL.Path)
		for _, answer := range []*servertest.Response{r.Admin.Get(path), r.Admin.Patch(path, JSON{"Name": "mine"}), r.Admin.Delete(path)} {
			answer.ExpectProblem(http.StatusNotFound, "ApiToken.NotFound")
		}
		sam.Post(tokens, JSON{"Name": " "}).Expect(http.StatusBadRequest)
		sam.Post(tokens, JSON{"Name": "old", "ExpiresAt": time.Now().Add(-time.Minute)}).Expect(http.StatusBadRequest)

		revoked, revokedPath := issue(sam, JSON{"Name": "revoked"})
		reset, _ := issue(sam, JSON{"Name": "reset"})
		r.Admin.Delete("/api/admin/users/" + sam.ID + revokedPath[len("/api/account"):]).Expect(http.StatusNoContent)
		revoked.Get(me).Expect(http.StatusUnauthorized)

		r.Advance(time.Hour)
		script.Get(me).Expect(http.StatusUnauthorized)
		sam.Patch(path, JSON{"ExpiresAt": time.Now().Add(48 * time.Hour)}).ExpectProblem(http.StatusConflict, "ApiToken.Expired")
		reset.Get(me).Expect(http.StatusOK)
		r.Admin.Patch("/api/admin/users/"+sam.ID, JSON{"Password": "Another-Horse-8-Staple"}).Expect(http.StatusOK)
		reset.Get(me).Expect(http.StatusUnauthorized)
	})
}

func TestATokenHoldsNoMoreThanItsOwner(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam", "auth:admin")
		whole, wholePath := issue(sam, JSON{"Name": "whole"})
		reader, path := issue(sam, JSON{"Name": "reader", "Permissions": []string{"idp:user:read"}})
		powerless, powerlessPath := issue(sam, JSON{"Name": "none", "Permissions": []string{}})
		held := func(c *servertest.Client) any { return c.Get(me).Expect(http.StatusOK).Value("Permissions") }
		require.Equal(t, held(sam.Client), held(whole))
		require.Equal(t, []any{"idp:user:read"}, held(reader))
		require.Empty(t, held(powerless))
		reader.Get("/api/admin/users").Expect(http.StatusOK)
		reader.Get("/api/admin/groups").Expect(http.StatusForbidden)

		sam.Post(tokens, JSON{"Name": "x", "Permissions": []string{"idp:key:write"}}).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
		sam.Patch(path, JSON{"Permissions": []string{"idp:key:write"}}).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
		sam.Post(tokens, JSON{"Name": "x", "Permissions": []string{"control-plane:realm:read"}}).ExpectProblem(http.StatusBadRequest, "Permission.Unknown")
		for _, answer := range []*servertest.Response{
			whole.Post(tokens, JSON{"Name": "heir"}), reader.Patch(path, JSON{"Permissions": []string{"idp:user:write"}}),
			reader.Delete(wholePath), reader.Delete("/api/account/sessions"), reader.Patch("/api/account/profile", JSON{"Firstname": "X"}),
		} {
			answer.ExpectProblem(http.StatusForbidden, "Auth.SessionRequired")
		}

		sam.Patch(powerlessPath, JSON{"Name": "still none"}).Expect(http.StatusOK)
		require.Empty(t, held(powerless))
		form := sam.Open(path[len("/api"):]).Expect(http.StatusOK)
		form.Submit("Save", url.Values{"Permissions": nil, "ExpiresAt": {"2999-01-31"}}).Expect(http.StatusOK)
		require.Empty(t, held(reader), "unticking every box does not widen a token")
		require.Equal(t, "2999-01-31T23:59:59Z", sam.Get(path).String("ExpiresAt"))
		sam.Patch(path, JSON{"Permissions": []string{"idp:group:read"}}).Expect(http.StatusOK)
		reader.Get("/api/admin/groups").Expect(http.StatusOK)

		r.Admin.Patch("/api/admin/users/"+sam.ID, JSON{"Roles": []string{}}).Expect(http.StatusOK)
		require.Empty(t, held(whole))
		require.Empty(t, held(reader))
		reader.Delete(path).Expect(http.StatusNoContent)
		reader.Get(me).Expect(http.StatusUnauthorized)
	})
}

func TestEachUserHasAHundredTokensAtMost(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		var path string
		for range 99 {
			_, path = issue(r.Admin, JSON{"Name": "ci"})
		}
		last := logintest.Together(4, func(int) *servertest.Response { return r.Admin.Post(tokens, JSON{"Name": "last"}) })
		require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusConflict: 3}, last)
		r.Admin.Post(tokens, JSON{"Name": "more"}).ExpectProblem(http.StatusConflict, "ApiToken.TooMany")
		issue(r.NewUser("sam"), JSON{"Name": "first"})
		r.Admin.Delete(path).Expect(http.StatusNoContent)
		issue(r.Admin, JSON{"Name": "more"})
	})
}

func TestBreakGlass(t *testing.T) {
	const control = "a-control-token-of-well-over-32-characters"
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		off := servertest.Shared(t, dialect).Realm(t, tenancy.SystemSlug).Anonymous()
		off.WithBearer(control).Get("/api/admin/realms").Expect(http.StatusUnauthorized)
		off.WithBearer("").Get("/api/admin/realms").Expect(http.StatusUnauthorized)

		d := servertest.New(t, dialect, "CONTROL_TOKEN="+control)
		system, tenant := d.Realm(t, tenancy.SystemSlug), d.NewRealm(t)
		glass := system.Anonymous().WithBearer(control)
		glass.Get("/api/admin/realms").Expect(http.StatusOK)
		glass.Post("/api/admin/users", JSON{"UserName": "rescuer", "Groups": []string{"Administrators"}}).Expect(http.StatusCreated)
		glass.Get(me).Expect(http.StatusUnauthorized)
		glass.WithBearer(control[:len(control)-1]).Get("/api/admin/realms").Expect(http.StatusUnauthorized)
		require.Equal(t, "/login", glass.Open("/admin/users").URL.Path)
		tenant.Anonymous().WithBearer(control).Get("/api/admin/users").Expect(http.StatusUnauthorized)

		var outcomes []string
		for _, use := range system.Events("security.break_glass") {
			outcomes = append(outcomes, use.Outcome)
		}
		require.Equal(t, []string{"success", "success", "denied"}, outcomes)
		require.Equal(t, "break-glass", system.Events("user.create")[0].ActorType)
		require.Empty(t, tenant.Events("security.break_glass"))
		require.NotContains(t, glass.Get("/api/admin/audit").Expect(http.StatusOK).Body+d.Logs(), control)

		require.NoError(t, tenancy.DB(system.Context()).Exec("ALTER TABLE audit_head RENAME TO broken").Error)
		glass.Get("/api/admin/realms").Expect(http.StatusInternalServerError)
	})
}

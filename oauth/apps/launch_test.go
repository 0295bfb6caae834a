package apps_test

import (
	"context"
	"encoding/base64"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/secret"
	"realmgate/oauth/apps"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

func TestALaunchGivesATokenForThatAppAlone(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam", rbac.Admin)
		id, other := approved(r, "bills", JSON{"url": "https://bills.example.com/in?b=%2B&a=/x"}), approved(r, "other", nil)
		r.Admin.Post(at(id)+"/launch", nil).ExpectProblem(http.StatusForbidden, "App.NoRole")
		r.Admin.Open("/apps/" + id).Expect(http.StatusForbidden)
		sam.Post(at(register(sam.Client, "waiting", nil))+"/launch", nil).ExpectProblem(http.StatusForbidden, "App.NotApproved")
		launched := sam.Post(at(id)+"/launch", nil).Expect(http.StatusOK)
		require.Equal(t, id, launched.String("app_id"))
		require.Regexp(t, `^https://bills\.example\.com/in\?b=%2B&a=/x&code=[\w-]{43}&app_id=`+id+`$`, launched.String("launch_url"))

		tokens := signInTo(t, r, sam.Client, id)
		keys := oidc.NewRemoteKeySet(oidc.ClientContext(context.Background(), r.HTTPClient()), r.Anonymous().Get("/auth/config").String("jwks_uri"))
		_, err := oidc.NewVerifier(r.Issuer, keys, &oidc.Config{ClientID: id, SupportedSigningAlgs: []string{oidc.RS256}}).Verify(t.Context(), tokens.AccessToken)
		require.NoError(t, err)
		c := claimsOf(t, tokens)
		require.NotEmpty(t, c.Jti)
		require.Equal(t, claims{Iss: r.Issuer, Sub: sam.ID, Jti: c.Jti, TenantID: r.Slug, AppID: id, Aud: []string{id}, Roles: []string{"bills:editor"}, Iat: c.Iat, Exp: c.Iat + 900}, c)

		next := tokensOf(t, refresh(r, tokens))
		require.Equal(t, []string{id}, claimsOf(t, next).Aud)
		for _, token := range []string{tokens.AccessToken, next.AccessToken, next.RefreshToken} {
			holder := r.Anonymous().WithBearer(token)
			for _, path := range []string{"/api/admin/settings", "/api/account/me", "/auth/apps"} {
				holder.Get(path).Expect(http.StatusUnauthorized)
			}
			holder.Post(at(other)+"/launch", nil).Expect(http.StatusUnauthorized)
			holder.Post("/auth/token", nil).Expect(http.StatusUnauthorized)
			require.NotEqual(t, http.StatusOK, holder.Get("/connect/userinfo").Status)
		}

		page := sam.Open("/apps/" + id).Expect(http.StatusOK)
		require.True(t, strings.HasSuffix(page.Header.Get("Content-Security-Policy"), "; frame-src https://bills.example.com"))
		require.NotContains(t, page.Find("iframe").AttrOr("sandbox", "allow-top-navigation"), "allow-top-navigation")
		require.Equal(t, 1, sam.Open("/apps?q=OTHER").Find(".tile").Length())
	})
}

func TestACodeWorksOnce(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		id, other := approved(r, "bills", nil), approved(r, "other", nil)
		code := launch(t, sam.Client, id)
		raw, err := base64.RawURLEncoding.DecodeString(code)
		require.NoError(t, err)
		require.Len(t, raw, 32)
		var stored []string
		require.NoError(t, tenancy.DB(r.Context()).Table("grant_tokens").Pluck("hash", &stored).Error)
		require.Len(t, stored, 1)
		require.NotContains(t, []string{code, secret.Hash(code)}, stored[0])

		exchange(r.Anonymous(), code, other).ExpectProblem(http.StatusUnauthorized, "App.InvalidCode")
		exchange(r.NewRealm(t).Anonymous(), code, id).Expect(http.StatusUnauthorized)
		refresh(r, apps.Tokens{RefreshToken: code}).Expect(http.StatusUnauthorized)
		r.Advance(280 * time.Second)
		var racers sync.WaitGroup
		var winner atomic.Pointer[servertest.Response]
		for range 6 {
			racers.Go(func() {
				if answer := exchange(r.Anonymous(), code, id); answer.Status != http.StatusUnauthorized && winner.Swap(answer) != nil {
					t.Errorf("a second caller got %d", answer.Status)
				}
			})
		}
		racers.Wait()
		tokensOf(t, refresh(r, tokensOf(t, winner.Load())))

		late := launch(t, sam.Client, id)
		r.Advance(300 * time.Second)
		exchange(r.Anonymous(), late, id).Expect(http.StatusUnauthorized)

		guesser, good := r.Anonymous().WithIP("198.51.100.9"), launch(t, sam.Client, id)
		for range 10 {
			exchange(guesser, secret.New(), id).Expect(http.StatusUnauthorized)
		}
		require.NotEmpty(t, exchange(guesser, good, id).Expect(http.StatusTooManyRequests).Header.Get("Retry-After"))
		signInTo(t, r, sam.Client, id)
		r.Advance(time.Minute)
		exchange(guesser, good, id).Expect(http.StatusOK)
	})
}

func TestRefreshingEnds(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		id, account := approved(r, "bills", nil), "/api/admin/users/"+sam.ID
		first, elsewhere := signInTo(t, r, sam.Client, id), signInTo(t, r, sam.Client, id)
		r.Admin.Patch(account, JSON{"Roles": []string{"bills:viewer"}}).Expect(http.StatusOK)
		refresh(r.NewRealm(t), first).Expect(http.StatusUnauthorized)
		second := tokensOf(t, refresh(r, first))
		require.Equal(t, []string{"bills:viewer"}, claimsOf(t, second).Roles)
		refresh(r, first).ExpectProblem(http.StatusUnauthorized, "Auth.InvalidRefreshToken")
		refresh(r, second).Expect(http.StatusUnauthorized)
		tokensOf(t, refresh(r, elsewhere))

		for _, c := range []struct {
			name string
			end  func()
		}{
			{"no role", func() { r.Admin.Patch(account, JSON{"Roles": []string{}}).Expect(http.StatusOK) }},
			{"disabled", func() { r.Admin.Patch(account, JSON{"IsActive": false}).Expect(http.StatusOK) }},
			{"signed out", func() { sam.Post("/api/account/logout", nil) }},
			{"moved", func() {
				r.Admin.Patch(at(id), JSON{"url": "https://new.example.com"}).Expect(http.StatusOK)
				r.Admin.Post(at(id)+"/approve", nil).Expect(http.StatusOK)
			}},
			{"expired", func() {
				r.Admin.Patch("/api/admin/settings", JSON{"RefreshTokenLifetimeSeconds": 3600}).Expect(http.StatusOK)
				r.Advance(time.Hour)
			}},
			{"deleted", func() { r.Admin.Delete(at(id)).Expect(http.StatusNoContent) }},
		} {
			r.Admin.Patch(account, JSON{"Roles": []string{"bills:viewer"}, "IsActive": true}).Expect(http.StatusOK)
			sam.SignIn("sam", servertest.Password)
			tokens, code := signInTo(t, r, sam.Client, id), launch(t, sam.Client, id)
			c.end()
			require.Equal(t, http.StatusUnauthorized, refresh(r, tokens).Status, c.name)
			require.Equal(t, http.StatusUnauthorized, exchange(r.Anonymous(), code, id).Status, c.name)
		}
	})
}

func TestOnlyAppsMayCallAcrossOrigins(t *testing.T) {
	const own, header = "https://bills.example.com", "Access-Control-Allow-Origin"
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		id := approved(r, "bills", JSON{"url": "https://Bills.example.com:443/home"})
		approved(r, "other", nil)
		register(sam.Client, "waiting", nil)
		from := func(origin string) *Client { return r.Anonymous().WithHeader("Origin", origin) }
		for _, path := range []string{"/auth/refresh", "/auth/apps/exchange-code"} {
			for origin, want := range map[string]string{own: own, "https://waiting.example.com": "", own + ":8443": "", "null": ""} {
				require.Equal(t, want, from(origin).Do(http.MethodOptions, path, nil).Expect(http.StatusNoContent).Header.Get(header))
				require.Equal(t, want, from(origin).Post(path, "{").Expect(http.StatusBadRequest).Header.Get(header))
			}
		}
		answer := exchange(from(own), launch(t, sam.Client, id), id)
		body := JSON{"refresh_token": tokensOf(t, answer).RefreshToken}
		require.Equal(t, own, answer.Header.Get(header))
		require.Equal(t, own, from(own).Post("/auth/refresh", body).Expect(http.StatusOK).Header.Get(header))
		require.Equal(t, own, from(own).Post("/auth/refresh", body).Expect(http.StatusUnauthorized).Header.Get(header))
		require.Empty(t, exchange(from("https://other.example.com"), launch(t, sam.Client, id), id).Header.Get(header))
	})
}

func TestALaunchDoesNotOutliveItsSession(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		id := approved(r, "bills", nil)
		_, err := r.Apps.Launch(logintest.Overtaken(t, r, sam), id)
		require.ErrorIs(t, err, rbac.ErrAnonymous)
	})
}

func TestTokensSayWhenThePersonSignedIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		before := tenancy.Now(r.Context()).Unix()
		sam := r.NewUser("sam")
		after, id := tenancy.Now(r.Context()).Unix(), approved(r, "bills", nil)
		r.Advance(time.Hour)
		first := signInTo(t, r, sam.Client, id)
		for _, tokens := range []apps.Tokens{first, tokensOf(t, refresh(r, first))} {
			require.InDelta(t, before, oauthtest.Claims(t, tokens.AccessToken)["auth_time"], float64(after-before+1))
		}
	})
}

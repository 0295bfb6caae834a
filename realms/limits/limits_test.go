package limits_test

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/realms/limits"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

const path = "/api/admin/settings/limits"

func TestSettings(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		untouched, err := r.Realms.CreateWith(r.Realm(t, tenancy.SystemSlug).Context(), realms.NewRealm{Slug: servertest.Unique("plain"), DisplayName: "Plain"},
			func(context.Context) error { return nil })
		require.NoError(t, err)
		ctx := r.Realm(t, untouched.Slug).Context()

		changed := r.Admin.Patch(path, JSON{"lockout": JSON{"max": 3}}).Expect(200)
		require.Equal(t, map[string]any{"Max": 3.0, "WindowSeconds": 900.0}, changed.Value("Lockout"))
		require.Equal(t, "100", changed.String("LoginPerAddress.Max"))
		require.Contains(t, r.Admin.Patch(path, JSON{"Lockout": JSON{"Max": 0}}).ExpectProblem(400, "Limits.Invalid").Body, "Lockout.Max")
		r.Admin.Patch(path, JSON{"Lockout": JSON{"WindowSeconds": 1 << 40}}).Expect(400)
		r.NewUser("viewer", rbac.Viewer).Patch(path, JSON{}).Expect(403)

		page := r.Admin.Open("/admin/limits")
		require.Contains(t, page.Submit("Save limits", url.Values{"Lockout.Max": {"many"}}).Expect(400).Text(), "not a whole number")
		page.Submit("Save limits", url.Values{"Lockout.WindowSeconds": {"60"}}).Expect(200)
		require.Equal(t, map[string]any{"Max": 3.0, "WindowSeconds": 60.0}, r.Admin.Get(path).Value("Lockout"))

		defaults, err := r.Limits.Section(ctx).Get(ctx)
		require.NoError(t, err)
		require.Equal(t, "[{5 300} {100 300} {10 900} {5 3600} {10 3600} {10 900} {60 60} {120 60} {6000 60}]", fmt.Sprint([]ratelimit.Rule{
			defaults.LoginPerName, defaults.LoginPerAddress, defaults.Lockout, defaults.PasswordRecovery, defaults.PasswordChange,
			defaults.UnknownLinks, defaults.ClientAuthentication, defaults.APIPerSession, defaults.APIPerToken,
		}))
	})
}

func TestAdminAPI(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		token := r.Admin.WithBearer(r.Admin.Post("/api/account/tokens", JSON{"Name": "script"}).Expect(201).String("Token"))
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.APIPerSession.Max, l.APIPerToken.Max = 3, 5 })
		flood := func(c *servertest.Client) map[int]int {
			return logintest.Together(8, func(int) *servertest.Response { return c.Get(path) })
		}
		require.Equal(t, map[int]int{200: 3, 429: 5}, flood(r.Admin.Client))
		require.Equal(t, map[int]int{200: 5, 429: 3}, flood(token))
		require.NotEmpty(t, r.Admin.Get(path).ExpectProblem(429, "RateLimit.Exceeded").Header.Get("Retry-After"))
		r.Admin.Get("/api/account/me").Expect(200)
		r.NewUser("other", rbac.Viewer).Get(path).Expect(200)
		r.Advance(time.Minute)
		r.Admin.Get(path).Expect(200)
	})
}

func TestTokenEndpoint(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := oauthtest.Register(t, r, JSON{"GrantTypes": []string{"client_credentials"}})
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.ClientAuthentication.Max = 3 })
		require.Equal(t, map[int]int{200: 5}, logintest.Together(5, func(int) *servertest.Response { return app.OwnToken() }))
		require.Equal(t, map[int]int{401: 3, 429: 2}, logintest.Together(5, func(int) *servertest.Response { return app.OwnToken("client_secret", "wrong") }))
		require.NotEmpty(t, app.OwnToken().Expect(429).Header.Get("Retry-After"))
		r.Advance(time.Minute)
		app.OwnToken().Expect(200)
	})
}

func TestPasswordChange(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		change := func(current string) *servertest.Response {
			return r.Admin.Post("/api/account/password/change", JSON{"CurrentPassword": current, "NewPassword": logintest.NewPassword})
		}
		require.Equal(t, 2, logintest.Together(12, func(int) *servertest.Response { return change("wrong") })[429])
		change(servertest.Password).Expect(429)
		r.Advance(time.Hour)
		change(servertest.Password).Expect(204)
	})
}

func TestCounters(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ctx, otherNode := r.Context(), limits.NewService()
		key := limits.Key{Limit: limits.UnknownCodes, Subject: "192.0.2.1"}
		for _, outcome := range []error{nil, errors.New("the database is away")} {
			for range 11 {
				_, err := r.Limits.Attempt(ctx, key, func() (bool, error) { return outcome == nil, outcome })
				require.Equal(t, outcome, err, "only a wrong attempt stays counted")
			}
		}
		var tried atomic.Int32
		var trying sync.WaitGroup
		for range 30 {
			trying.Go(func() { _, _ = r.Limits.Attempt(ctx, key, func() (bool, error) { tried.Add(1); return false, nil }) })
		}
		trying.Wait()
		require.EqualValues(t, 10, tried.Load())

		require.True(t, problem.HasCode(otherNode.Check(ctx, key), ratelimit.Code))
		require.NoError(t, otherNode.Blocked(ctx, key))
		require.True(t, problem.HasCode(otherNode.Fail(ctx, key), ratelimit.Code))
		require.True(t, problem.HasCode(otherNode.Blocked(ctx, key), ratelimit.Code))
		elsewhere := r.NewRealm(t).Context()
		require.NoError(t, errors.Join(otherNode.Blocked(elsewhere, key), otherNode.Check(elsewhere, key)))
	})
}

func TestRowsAreBounded(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ctx, persistent := r.Context(), limits.Key{Limit: limits.PasswordRecovery, Subject: "persistent"}
		rows := func() (n int64) {
			require.NoError(t, tenancy.DB(ctx).Table("limit_counters").Count(&n).Error)
			return n
		}
		for range 5 {
			require.NoError(t, r.Limits.Fail(ctx, persistent))
		}
		const surplus = 5000
		require.NoError(t, tenancy.DB(ctx).Exec(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
			INSERT INTO limit_counters (id, hits, user_id, expires_at) SELECT 'old' || i, 1, '', (SELECT expires_at FROM limit_counters) FROM n`, limits.MaxCounters+surplus).Error)
		for i := 0; rows() > limits.MaxCounters; i++ {
			require.Less(t, i, 2000, "new counters never made room")
			require.NoError(t, r.Limits.Fail(ctx, limits.Key{Limit: limits.PasswordRecovery, Subject: strconv.Itoa(i)}))
		}
		require.Error(t, r.Limits.Check(ctx, persistent), "a flood must not push out a counter that is used up")
		r.Advance(2 * time.Hour)
		r.RunJobs()
		require.Zero(t, rows())
	})
}

func TestLooseningSignInLimits(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		manager := r.NewUser("manager", rbac.Manager)
		r.Advance(11 * time.Minute)
		for _, rule := range []string{"Lockout", "LoginPerName", "LoginPerAddress"} {
			for _, looser := range []JSON{{"Max": 1000}, {"WindowSeconds": 1}} {
				manager.Patch(path, JSON{rule: looser}).ExpectProblem(403, "Auth.Escalation")
				r.Admin.Patch(path, JSON{rule: looser}).ExpectProblem(403, "Auth.StepUpRequired")
			}
		}
		require.Equal(t, "10", manager.Get(path).String("Lockout.Max"))
		manager.Patch(path, JSON{"Lockout": JSON{"Max": 5}}).Expect(200)
		r.Admin.SignIn(r.Admin.Name, servertest.Password)
		r.Admin.Patch(path, JSON{"Lockout": JSON{"Max": 20}}).Expect(200)
	})
}

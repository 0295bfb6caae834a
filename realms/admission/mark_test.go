package admission_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/login/logintest"
	"realmgate/realms/sessions"
	"realmgate/tenancy"
)

// crowd gives the admin n more sessions and n more grants, with only the columns of version 1.0.
func crowd(t testing.TB, r *servertest.Realm, n int) {
	ctx := dbpool.Patient(r.Context())
	numbers := "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < " + strconv.Itoa(n) + ") "
	id := "'" + servertest.Unique("s") + "' || i"
	const model = " FROM n, (SELECT * FROM sessions WHERE user_id = ? ORDER BY created_at DESC LIMIT 1) AS model"
	for _, insert := range []string{
		`INSERT INTO grants (id, user_id, session_id, app_id, api_token_id, is_offline, terms, jkt, generation, revoked,
			created_at, rotated_at, expires_at)
			SELECT ` + id + `, user_id, ` + id + `, '', '', TRUE, '{}', '', 0, FALSE, created_at, created_at, expires_at`,
		`INSERT INTO sessions (id, token_hash, user_id, methods, level, provider_id, client_ip, user_agent,
			created_at, auth_time, last_seen_at, expires_at)
			SELECT ` + id + `, ` + id + `, user_id, methods, level, '', '', '', created_at, auth_time, last_seen_at, expires_at`,
	} {
		require.NoError(t, tenancy.DB(ctx).Exec(numbers+insert+model, r.Admin.ID).Error)
	}
}

func TestTheMarkAloneEndsSessionsAndGrants(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		app, sam, neighbour := oauthtest.Register(t, w.Realm, JSON{"Scopes": []string{"openid", "offline_access"}}), w.NewUser("sam"), w.NewRealm(t)
		tokens, code := app.SignIn(sam.Client, "scope", "openid offline_access"), app.Code(sam.Client)
		phone := logintest.AddApp(t, w.Realm, sam.Client)
		waiting := logintest.Begin(t, w.Realm, "sam")

		w.exec("UPDATE revocation_mark SET epoch = epoch + 1") // and no sweep is due
		require.EqualValues(t, 2, w.count("grants", "NOT revoked"))
		require.False(t, works(sam.Client) || app.Active(tokens.Access) || app.Active(tokens.Refresh))
		oauthtest.ExpectError(t, app.Refresh(tokens.Refresh), 400, "invalid_grant")
		oauthtest.ExpectError(t, app.Redeem(code), 400, "invalid_grant")
		logintest.Answer(waiting, "Code", phone.Next()).ExpectProblem(401, "Login.NotPending")
		require.Equal(t, "0", w.deputy.Get("/api/admin/sessions").String("TotalCount"))
		require.True(t, works(neighbour.Admin.Client))

		w.Admin.SignIn("admin", servertest.Password)
		later := app.SignIn(w.Admin.Client)
		crowd(t, w.Realm, 3)
		w.RunJobs()
		require.True(t, works(w.Admin.Client) && app.Active(later.Refresh))
		require.Equal(t, []int64{4, 4}, []int64{w.count("sessions", "TRUE"), w.count("grants", "TRUE")}, "only what came after the mark is left")
	})
}

func TestRevokingALargeRealmLeavesTheRowsToTheSweep(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		told := make(chan string, 10)
		site := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { told <- r.FormValue("logout_token") }))
		t.Cleanup(site.Close)
		app, sam := oauthtest.Register(t, w.Realm, JSON{"BackchannelLogoutUri": site.URL}), w.NewUser("sam")
		tokens := app.SignIn(sam.Client)
		crowd(t, w.Realm, 1100)

		require.NoError(t, tenancy.Tx(w.Context(), func(ctx context.Context) error {
			ended, err := w.Sessions.RevokeEverything(ctx, false)
			require.Equal(t, sessions.Ended{Sessions: 1000, MoreSessions: true}, ended)
			var untouched int64
			require.NoError(t, tenancy.DB(ctx).Table("grants").Where("NOT revoked").Count(&untouched).Error)
			require.EqualValues(t, 1101, untouched)
			return err
		}))
		require.False(t, works(sam.Client) || app.Active(tokens.Refresh))
		select {
		case token := <-told:
			require.Equal(t, sam.ID, oauthtest.Claims(t, token)["sub"])
		case <-time.After(time.Minute):
			t.Fatal("no back-channel logout arrived")
		}
		require.Eventually(t, func() bool { return w.count("revocation_mark", "swept_epoch = 1") == 1 }, time.Minute, 20*time.Millisecond)
		require.Zero(t, w.count("sessions", "TRUE")+w.count("grants", "TRUE"))
	})
}

func TestNothingIsStoredOnASessionThatTheMarkOvertakes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		id := r.Admin.Get("/api/account/sessions").String("Items.0.Id")
		require.ErrorIs(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
			require.NoError(t, admission.HoldSession(ctx, id))
			return tenancy.DB(ctx).Exec("UPDATE revocation_mark SET epoch = epoch + 1").Error
		}), rbac.ErrAnonymous)
	})
}

func TestReleasedHooksStillHear(t *testing.T) {
	d := servertest.New(t, dbpool.SQLite)
	var heard []string
	d.Sessions.OnEnd(func(_ context.Context, ended []sessions.Session) error { //nolint:staticcheck // it must keep working
		heard = append(heard, "session "+ended[0].Methods[0])
		return nil
	})
	d.Sessions.OnSignOutEverywhere(sessions.Lasting{ //nolint:staticcheck // it must keep working
		EndOfUser: func(context.Context, string) error { heard = append(heard, "user"); return nil },
		EndAll:    func(context.Context) error { heard = append(heard, "all"); return nil },
	})
	r := d.NewRealm(t)
	_, err := d.Sessions.RevokeAllOf(r.Context(), r.Admin.ID)
	require.NoError(t, err)
	_, err = d.Sessions.RevokeEverything(r.Context(), false)
	require.NoError(t, err)
	require.Equal(t, []string{"session pwd", "user", "all"}, heard)
}

// BenchmarkRevokeRealm times DELETE /api/admin/sessions in a realm with 10 sessions and
// grants, and in one with 200,000 of each, or 2,000 with -short.
func BenchmarkRevokeRealm(b *testing.B) {
	large := 200_000
	if testing.Short() {
		large = 2000
	}
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		for _, n := range []int{10, large} {
			b.Run(fmt.Sprintf("%s/%d", dialect, n), func(b *testing.B) {
				r := servertest.Shared(b, dialect).NewRealm(b)
				token := script(r.Admin.Client)
				var request, sweep time.Duration
				for b.Loop() {
					r.Admin.SignIn("admin", servertest.Password)
					crowd(b, r, n)
					started := time.Now()
					token.Delete("/api/admin/sessions").Expect(204)
					request += time.Since(started)
					for next := started; !next.IsZero(); {
						var err error
						next, err = r.Admission.Sweep(r.Context())
						require.NoError(b, err)
					}
					sweep += time.Since(started)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(request.Seconds()*1000/float64(b.N), "ms/request")
				b.ReportMetric(sweep.Seconds()*1000/float64(b.N), "ms/sweep")
			})
		}
	}
}

package routes_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

type object = servertest.JSON

func together(n int, send func(i int) *servertest.Response) []*servertest.Response {
	answers := make([]*servertest.Response, n)
	var sending sync.WaitGroup
	for i := range n {
		sending.Go(func() { answers[i] = send(i) })
	}
	sending.Wait()
	return answers
}

// deafJar sends the cookies that a browser has, and never receives the answer.
type deafJar struct{ http.CookieJar }

func (deafJar) SetCookies(*url.URL, []*http.Cookie) {}

func losingAnswers(c *servertest.Client) *servertest.Client {
	deaf := *c
	deaf.Jar = deafJar{c.Jar}
	return &deaf
}

func filledIn(t testing.TB, page *servertest.Response, path string, typed ...string) url.Values {
	t.Helper()
	action, values := page.FormTo(path)
	require.NotEmpty(t, action, "no form posts to %s: %s", path, page.Text())
	for i := 0; i < len(typed); i += 2 {
		values.Set(typed[i], typed[i+1])
	}
	return values
}

func shownSecret(t *testing.T, page *servertest.Response) string {
	t.Helper()
	secret := page.Expect(200).Find(".secret code").Text()
	require.NotEmpty(t, secret, page.Text())
	return secret
}

func count(t *testing.T, r *servertest.Realm, table, where string) (n int) {
	require.NoError(t, tenancy.DB(r.Context()).Raw("SELECT COUNT(*) FROM "+table+" WHERE "+where).Scan(&n).Error)
	return n
}

func requireOnce(t *testing.T, r *servertest.Realm, action string) {
	t.Helper()
	require.Equal(t, 1, count(t, r, "audit_events", "outcome = 'success' AND action = '"+action+"'"))
}

const newClient = "/admin/clients/new"

func clientForm(t *testing.T, admin *servertest.Client) url.Values {
	return filledIn(t, admin.Open(newClient), newClient, "Name", "Billing", "Kind", "service")
}

func TestParallelRepeatsOnTwoNodesShowOneSecret(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		nodes, form := []*servertest.Client{r.Admin.Client, r.Admin.Via(r.SecondNode(t))}, clientForm(t, r.Admin.Client)
		answers := together(6, func(i int) *servertest.Response { return nodes[i%2].Post(newClient, form) })
		secret := shownSecret(t, answers[0])
		for _, answer := range answers {
			require.Equal(t, secret, shownSecret(t, answer))
		}
		requireOnce(t, r, "client.create")

		var sealed []byte
		require.NoError(t, tenancy.DB(r.Context()).Raw("SELECT sealed FROM submissions").Row().Scan(&sealed))
		require.NotEmpty(t, sealed)
		require.NotContains(t, string(sealed)+r.Logs(), secret)

		form.Set("Name", "Edited after Back")
		require.NotEqual(t, secret, shownSecret(t, r.Admin.Post(newClient, form)))
	})
}

func TestALateReloadReplacesNothing(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const path = "/account/recovery-codes"
		offer := r.Admin.Open(path)
		codes := shownSecret(t, offer.Submit("Show my codes", nil))
		r.Advance(9 * time.Minute)
		require.Equal(t, codes, shownSecret(t, offer.Submit("Show my codes", nil)))

		r.Advance(2 * time.Minute)
		for range 2 {
			late := offer.Submit("Show my codes", nil).Expect(409)
			require.Contains(t, late.Text(), "already done")
			require.NotContains(t, late.Body, strings.Fields(codes)[0])
			require.Equal(t, path, late.Find("main a.primary").AttrOr("href", ""))
			r.RunJobs()
			require.Zero(t, count(t, r, "submissions", "sealed IS NOT NULL"))
		}
		requireOnce(t, r, "security.recovery_codes_create")

		r.Advance(8 * 24 * time.Hour)
		r.RunJobs()
		require.Zero(t, count(t, r, "submissions", "TRUE"))
	})
}

func TestAKeptAnswerIsForItsBrowserAndItsSession(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		form := clientForm(t, r.Admin.Client)
		secret := shownSecret(t, r.Admin.Post(newClient, form))

		issuer, _ := url.Parse(r.Issuer)
		sameSession := r.Anonymous()
		for _, cookie := range r.Admin.Jar.Cookies(issuer) {
			if cookie.Name == "realmgate_session" {
				sameSession.Jar.SetCookies(issuer, []*http.Cookie{cookie})
			}
		}
		require.NotContains(t, sameSession.Post(newClient, form).Expect(409).Body, secret)

		r.Admin.Open("/admin").Submit("Sign out", nil)
		require.Equal(t, "/login", r.Admin.Post(newClient, form).Location().Path)
		r.Admin.SignIn("admin", servertest.Password)
		require.NotContains(t, r.Admin.Post(newClient, form).Expect(403).Body, secret)
		requireOnce(t, r, "client.create")
	})
}

func TestADoubleClickOnARecoveryCodeSignsIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const path = "/login/second-factor"
		sam, other := r.NewUser("sam"), r.SecondNode(t)
		logintest.AddApp(t, r, sam.Client)
		code := logintest.RecoveryCodes(sam.Client)[0]
		browser, stranger := logintest.Begin(t, r, "sam"), logintest.Begin(t, r, "sam")
		form := filledIn(t, browser.Open(path+"?use=recovery-code"), path, "recovery_code", code)

		nodes := []*servertest.Client{losingAnswers(browser), losingAnswers(browser).Via(other)}
		answers := together(4, func(i int) *servertest.Response { return nodes[i%2].Post(path, form) })
		for _, answer := range answers {
			require.Equal(t, answers[0].Header["Set-Cookie"], answer.Expect(303).Header["Set-Cookie"])
		}
		browser.Get("/api/account/me").Expect(401)
		for range 2 { // the second time, the browser already has its session
			require.Equal(t, "/account/recovery-codes", browser.Post(path, form).Location().Path)
			browser.Get("/api/account/me").Expect(200)
		}
		require.Equal(t, 2, count(t, r, "sessions", "user_id = '"+sam.ID+"'"))

		stranger.Open("/login")
		require.GreaterOrEqual(t, stranger.Post(path, form).Status, 400)
		stranger.Get("/api/account/me").Expect(401)
	})
}

func TestARepeatOutlivesTheSessionThatItEnded(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		form := filledIn(t, r.Admin.Open("/admin"), "/logout")
		losingAnswers(r.Admin.Client).Post("/logout", form).Expect(303)
		require.Contains(t, r.Admin.Post("/logout", form).Follow().Text(), "You are signed out.")
	})
}

func TestAnOldAnswerReplacesNoNewerSession(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	r.AddUser("sam")
	browser := r.Anonymous()
	form := filledIn(t, browser.Open("/login"), "/login", "username", "sam", "password", servertest.Password)
	browser.Post("/login", form).Expect(303)
	browser.SignIn("admin", servertest.Password)
	browser.Post("/login", form).Expect(303)
	require.Equal(t, "admin", browser.Get("/api/account/me").String("UserName"))
}

func TestARefusalCanBeTriedAgain(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		taken := r.Admin.Post("/api/admin/roles", object{"Name": "editor"}).Expect(201).String("Id")
		form := filledIn(t, r.Admin.Open("/admin/roles/_new"), "/admin/roles", "Name", "editor")
		r.Admin.Post("/admin/roles", form).Expect(409)
		r.Admin.Delete("/api/admin/roles/" + taken).Expect(204)
		r.Admin.Post("/admin/roles", form).Expect(303)
	})
}

func TestTheFirstClickGoesOnWhenTheBrowserHangsUp(t *testing.T) {
	r := servertest.New(t, dbpool.SQLite).NewRealm(t)
	form := clientForm(t, r.Admin.Client)
	ctx, hangUp := context.WithCancel(t.Context())
	audit.OnRecord(r.Store, func(context.Context, audit.Event) error { hangUp(); return nil })
	request := httptest.NewRequestWithContext(ctx, "POST", r.Issuer+newClient, strings.NewReader(form.Encode()))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, cookie := range r.Admin.Jar.Cookies(request.URL) {
		request.AddCookie(cookie)
	}
	first := httptest.NewRecorder()
	r.Router.ServeHTTP(first, request)
	require.Error(t, ctx.Err())
	require.Contains(t, first.Body.String(), shownSecret(t, r.Admin.Post(newClient, form)))
	requireOnce(t, r, "client.create")
}

func TestARepeatAfterACrashAsksTheAuditLog(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		form := clientForm(t, r.Admin.Client)
		r.Admin.Post(newClient, form).Expect(200)
		ctx := r.Context()
		require.NoError(t, tenancy.DB(ctx).Exec("UPDATE submissions SET state = 'running', sealed = NULL, held_until = ?", tenancy.Now(ctx)).Error)
		require.Contains(t, r.Admin.Post(newClient, form).Expect(409).Text(), "already done")

		require.NoError(t, tenancy.DB(ctx).Exec("UPDATE submissions SET request_id = 'died-before-its-commit'").Error)
		shownSecret(t, r.Admin.Post(newClient, form))
	})
}

func TestStrangersCannotFillTheTable(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		browser := r.Anonymous()
		browser.Post("/login", filledIn(t, browser.Open("/login"), "/login", "username", "nobody")).Expect(400)
		require.Zero(t, count(t, r, "submissions", "TRUE"), "neither a page nor a post that changes nothing leaves a row")

		r.Admin.Post(newClient, clientForm(t, r.Admin.Client)).Expect(200)
		require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) (err error) {
			for i := range 2100 {
				end := tenancy.Now(ctx).Add(time.Minute + time.Duration(i)*time.Millisecond)
				err = errors.Join(err, tenancy.DB(ctx).Exec(`INSERT INTO submissions (id, request_id, fingerprint, anonymous, state, held_until,
					expires_at) VALUES (?, '', '', TRUE, 'refused', ?, ?)`, fmt.Sprint(i), end, end).Error)
			}
			return err
		}))
		r.RunJobs()
		require.Equal(t, 2000, count(t, r, "submissions", "anonymous"))
		require.Equal(t, 1, count(t, r, "submissions", "NOT anonymous"))
	})
}

// BenchmarkSignInForm compares a password sign-in with and without the form's one-time ID.
func BenchmarkSignInForm(b *testing.B) {
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		for _, withID := range []bool{false, true} {
			b.Run(fmt.Sprintf("%s/id=%t", dialect, withID), func(b *testing.B) {
				browser := servertest.NewWithRealHashes(b, dialect).NewRealm(b).Anonymous()
				form := filledIn(b, browser.Open("/login"), "/login", "username", "admin", "password", servertest.Password, "form_id", "")
				for browser = losingAnswers(browser); b.Loop(); {
					if withID {
						form.Set("form_id", servertest.Unique("form"))
					}
					browser.Post("/login", form).Expect(303)
				}
			})
		}
	}
}

package routes_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/rbac"
	"realmgate/realms/login/logintest"
)

func TestIdempotencyKey(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const path = "/api/admin/clients"
		body, keyed := object{"Name": "Billing", "GrantTypes": []string{"client_credentials"}}, r.Admin.WithHeader("Idempotency-Key", "1")
		keyed.Post(path, object{"Nmae": "a refusal leaves the key free"}).Expect(400)

		nodes, replayed := []*servertest.Client{keyed, keyed.Via(r.SecondNode(t))}, 0
		answers := together(6, func(i int) *servertest.Response { return nodes[i%2].Post(path, body) })
		for _, answer := range answers {
			require.Equal(t, answers[0].Body, answer.Expect(201).Body)
			require.Equal(t, "application/json", answer.Header.Get("Content-Type"))
			replayed += len(answer.Header.Values("Idempotent-Replayed"))
		}
		require.Equal(t, 5, replayed)
		requireOnce(t, r, "client.create")
		keyed.Post(path, object{"Name": "Other"}).ExpectProblem(409, "Request.IdempotencyKeyReused")
		keyed.Post("/api/admin/roles", body).ExpectProblem(409, "Request.IdempotencyKeyReused")

		olga := r.NewUser("olga", rbac.Admin)
		hers := olga.WithHeader("Idempotency-Key", "1")
		require.NotEqual(t, answers[0].String("ClientSecret"), hers.Post(path, body).Expect(201).String("ClientSecret"))
		r.Admin.Patch("/api/admin/users/"+olga.ID, object{"Roles": []string{}}).Expect(200)
		hers.Post(path, body).ExpectProblem(403, "Auth.Forbidden")

		r.Advance(61 * time.Minute)
		keyed.Post(path, body).ExpectProblem(409, "Request.AlreadyDone")
		r.Admin.WithHeader("Idempotency-Key", strings.Repeat("k", 256)).Post(path, body).ExpectProblem(400, "Request.Invalid")
		require.NotEqual(t, r.Admin.Post(path, body).Expect(201).Body, r.Admin.Post(path, body).Expect(201).Body)
	})
}

func TestIdempotencyKeyOnUploadsAndForVisitors(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const path = "/api/admin/import/users"
		keyed := r.Admin.WithHeader("Idempotency-Key", "import")
		first := keyed.Upload(path, nil, "UserName\nsam\n").Expect(200)
		require.Equal(t, first.Body, keyed.Upload(path, nil, "UserName\nsam\n").Expect(200).Body)
		keyed.Upload(path, nil, "UserName\nann\n").Expect(409)

		credentials := object{"UserName": "admin", "Password": servertest.Password}
		r.Anonymous().WithHeader("Idempotency-Key", "1").Post("/api/account/login", credentials).ExpectProblem(400, "Request.Invalid")
		visitor := r.Anonymous().WithHeader("Idempotency-Key", servertest.Unique("long-enough"))
		token := losingAnswers(visitor).Post("/api/account/login", credentials).Expect(200).String("CsrfToken")
		require.NotEqual(t, token, losingAnswers(visitor).WithIP("10.0.0.9").Post("/api/account/login", credentials).String("CsrfToken"))
		require.Equal(t, token, visitor.Post("/api/account/login", credentials).String("CsrfToken"))
		visitor.Get("/api/account/me").Expect(200)
		for _, guess := range []string{"wrong", servertest.Password} {
			visitor.Post("/api/account/login", object{"UserName": "admin", "Password": guess}).ExpectProblem(409, "Request.IdempotencyKeyReused")
		}

		code := object{"Code": logintest.AddApp(t, r, r.Admin.Client).Next()}
		key := servertest.Unique("second-factor")
		logintest.Begin(t, r, "admin").WithHeader("Idempotency-Key", key).Post("/api/account/login/mfa", code).Expect(200)
		r.Anonymous().WithHeader("Idempotency-Key", key).Post("/api/account/login/mfa", code).Expect(401)
	})
}

func TestIfMatch(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		path := "/api/admin/users/" + sam.ID
		given := func(etag string) *servertest.Client { return r.Admin.WithHeader("If-Match", etag) }
		old := r.Admin.Get(path).Header.Get("ETag")
		sam.SignIn("sam", servertest.Password)
		next := given(old).Patch(path, object{"Firstname": "Sam"}).Expect(200).Header.Get("ETag")
		require.Equal(t, next, r.Admin.Get(path).Header.Get("ETag"))

		given(old).Patch(path, object{"Firstname": "Lost"}).ExpectProblem(412, "Request.OutOfDate")
		given(old).Post(path+"/send-reset", nil).Expect(412)
		given(old).Delete(path).Expect(412)
		given(old).Post("/api/admin/roles", object{"Name": "editor"}).Expect(412)
		require.Equal(t, "Sam", given(old).Get(path).Expect(200).String("Firstname"))

		given(old+", W/"+next).Patch(path, object{"Lastname": "Reed"}).Expect(200)
		given("*").Delete(path).Expect(204)
		given(next).Delete(path).Expect(404)
	})
}

func TestOfManyChangesUnderOneETagOneWins(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post("/api/admin/clients", object{"ClientId": "job", "Name": "Job", "GrantTypes": []string{"client_credentials"}}).Expect(201)
		user, other := "/api/admin/users/"+r.AddUser("sam").ID, r.SecondNode(t)
		for path, field := range map[string]string{"/api/admin/clients/job": "Name", "/api/admin/settings": "DisplayName", user: "Firstname"} {
			given := r.Admin.WithHeader("If-Match", r.Admin.Via(other).Get(path).Expect(200).Header.Get("ETag"))
			nodes, statuses := []*servertest.Client{given, given.Via(other)}, map[int]int{}
			for _, answer := range together(6, func(i int) *servertest.Response { return nodes[i%2].Patch(path, object{field: fmt.Sprint("Name ", i)}) }) {
				statuses[answer.Status]++
			}
			require.Equal(t, map[int]int{200: 1, 412: 5}, statuses, path)
		}
	})
}

func TestAFieldThatCanOnlyBeReadMayNotDiffer(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	var profile object
	r.Admin.Get("/api/account/profile").Decode(&profile)
	profile["Firstname"] = "Ada"
	require.Equal(t, "Ada", r.Admin.Patch("/api/account/profile", profile).Expect(200).String("Firstname"))
	profile["Email"] = "other@example.com"
	require.Equal(t, "Email", r.Admin.Patch("/api/account/profile", profile).Expect(400).String("errors.0.field"))
	require.Contains(t, r.Admin.Patch("/api/account/profile", object{"Id": r.Admin.ID, "Fristname": "A"}).Expect(400).Body, "Fristname")
}

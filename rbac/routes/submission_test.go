package routes_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/tenancy"
)

func TestKeptAnswersAreBoundedForEachCaller(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		other := r.NewUser("other", rbac.Admin)
		create := func(by *servertest.User, name string) *servertest.Response {
			return by.WithHeader("Idempotency-Key", name).Post("/api/admin/groups", object{"Name": name})
		}
		create(other, "theirs").Expect(201)
		create(r.Admin, "oldest").Expect(201)
		large := create(r.Admin, "large").Expect(201).Header.Get("X-Request-Id")
		create(r.Admin, "newest").Expect(201)
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE submissions SET sealed = ? WHERE request_id = ?",
			make([]byte, 16<<20), large).Error)
		r.RunJobs()
		create(r.Admin, "oldest").ExpectProblem(409, "Request.AlreadyDone")
		create(r.Admin, "newest").Expect(201)
		create(other, "theirs").Expect(201)
	})
}

func TestAPostThatChangesNothingHeedsItsKey(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const setup, preview = "/api/account/factors/totp-setup", "/api/admin/import/users/preview"
		keyed := r.Admin.WithHeader("Idempotency-Key", "setup")
		require.Equal(t, keyed.Post(setup, nil).Expect(200).String("Secret"), keyed.Post(setup, nil).String("Secret"))

		keyed = r.Admin.WithHeader("Idempotency-Key", "preview")
		first, repeat := keyed.Post(preview, "user\nsam\n").Expect(200), keyed.Post(preview, "user\nsam\n")
		require.Equal(t, []string{first.Header.Get("ETag"), "true"},
			[]string{repeat.Header.Get("ETag"), repeat.Header.Get("Idempotent-Replayed")})
		keyed.Post(preview, "user\nkim\n").ExpectProblem(409, "Request.IdempotencyKeyReused")
	})
}

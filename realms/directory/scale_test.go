package directory_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/realms/limits"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// seed adds user000000 and so on. Each is in the group "staff", and has two names that one in a hundred shares.
func seed(t testing.TB, r *Realm, n int) {
	t.Helper()
	staff := r.Admin.Post(groupsAPI, JSON{"Name": "staff"}).Expect(http.StatusCreated).String("Id")
	rows := make([]users.User, n)
	for i := range rows {
		name, last := fmt.Sprintf("user%06d", i), fmt.Sprintf("family%06d anna%02d patel%02d", i, i%100, i%97)
		email := "mail." + name + "@example.com"
		rows[i] = users.User{
			ID: uuid.NewString(), Profile: users.Profile{UserName: name, Email: email, Firstname: "given", Lastname: last},
			UserNameKey: name, EmailKey: &email, FullNameKey: "given " + last, LastnameKey: last, Attributes: users.Attributes{}, Active: true,
		}
	}
	for batch := range slices.Chunk(rows, 100) {
		require.NoError(t, tenancy.DB(r.Context()).Create(&batch).Error)
	}
	join := "INSERT INTO user_groups SELECT id, ? FROM users WHERE firstname = 'given'"
	require.NoError(t, tenancy.DB(dbpool.Patient(r.Context())).Exec(join, staff).Error)
}

// scripted returns a client with an admin's API token in a new realm of n users.
func scripted(b *testing.B, dialect dbpool.Dialect, n int) *servertest.Client {
	b.Helper()
	r := servertest.Shared(b, dialect).NewRealm(b)
	seed(b, r, n)
	for unindexedUsers(b, r) > 0 {
		r.RunJobs()
	}
	_, _, err := r.Limits.Section(r.Context()).Update(r.Context(), func(l *limits.Settings) error {
		l.APIPerToken.Max = limits.MostEvents
		return nil
	})
	require.NoError(b, err)
	return r.Anonymous().WithBearer(r.Admin.Post("/api/account/tokens", JSON{"Name": "bench"}).Expect(http.StatusCreated).String("Token"))
}

// BenchmarkScale makes each request in turn to a realm of 1,000 users and one of
// 100,000, so that other load hits both alike, and compares their times.
func BenchmarkScale(b *testing.B) {
	const allowedRatio, enoughSamples = 2, 30
	cursor := func(i int) string { return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "user%06d", i)) }
	requests := []struct{ name, small, large string }{
		{"first page", usersAPI, usersAPI},
		{"late page", usersAPI + "?cursor=" + cursor(900), usersAPI + "?cursor=" + cursor(99_900)},
		{"search, 10 names", usersAPI + "?q=user00099", usersAPI + "?q=user09999"},
		{"search, 100 emails", usersAPI + "?q=mail.user0009", usersAPI + "?q=mail.user0999"},
		{"search, 100 last names", usersAPI + "?q=family0009", usersAPI + "?q=family0999"},
		{"search, every name", usersAPI + "?q=u", usersAPI + "?q=u"},
		{"search, every last name", usersAPI + "?q=f", usersAPI + "?q=f"},
		{"search, a word in an address", usersAPI + "?q=user000990@", usersAPI + "?q=user099990@"},
		{"search, words in any order", usersAPI + "?q=family0009+given", usersAPI + "?q=family0999+given"},
		{"search, two common words", usersAPI + "?q=patel07+anna07", usersAPI + "?q=patel07+anna07"},
		{"search, every domain", usersAPI + "?q=@example.com", usersAPI + "?q=@example.com"},
		{"search in a group", usersAPI + "?group=staff&q=family0009+given", usersAPI + "?group=staff&q=family0999+given"},
		{"exact email", usersAPI + "?email=mail.user000900@example.com", usersAPI + "?email=mail.user099900@example.com"},
		{"search, nobody", usersAPI + "?q=zz", usersAPI + "?q=zz"},
		{"permission check", "/api/admin/permissions?limit=1", "/api/admin/permissions?limit=1"},
	}
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		b.Run(string(dialect), func(b *testing.B) {
			small, large := scripted(b, dialect, 1000), scripted(b, dialect, 100_000)
			for _, request := range requests {
				b.Run(request.name, func(b *testing.B) {
					var few, many []float64
					for b.Loop() {
						few, many = append(few, timed(small.In(b), request.small)), append(many, timed(large.In(b), request.large))
					}
					ratio := median(many) / median(few)
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(median(few), "ms/1k")
					b.ReportMetric(median(many), "ms/100k")
					b.ReportMetric(ratio, "ratio")
					if len(few) >= enoughSamples && ratio > allowedRatio {
						b.Errorf("100,000 users take %.1f times as long as 1,000", ratio)
					}
				})
			}
		})
	}
}

func timed(c *servertest.Client, path string) (milliseconds float64) {
	start := time.Now()
	c.Get(path).Expect(http.StatusOK)
	return time.Since(start).Seconds() * 1000
}

func median(samples []float64) float64 {
	slices.Sort(samples)
	return samples[len(samples)/2]
}

package scim_test

import (
	"fmt"
	"net/url"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/tenancy"
)

// BenchmarkAddMember asks whether a user is in a group of some size and adds them, as Entra does. Run it with -benchtime 200x.
func BenchmarkAddMember(b *testing.B) {
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		for _, size := range []int{50, 50_000} {
			b.Run(fmt.Sprintf("%s/%d", dialect, size), func(b *testing.B) {
				r := servertest.Shared(b, dialect).NewRealm(b)
				c := connect(r, r.Admin, body{})
				team, joiner := c.group("Team"), c.user("joiner")
				for some := range slices.Chunk(copiesOf(b, r, joiner, size), 10_000) {
					c.join(team, some...).Expect(204)
				}
				ask := scimGroups + "?excludedAttributes=members&filter=" + url.QueryEscape(`id eq "`+team+`" and members eq "`+joiner+`"`)
				for b.Loop() {
					require.Zero(b, c.Get(ask).Expect(200).Value("totalResults"))
					c.join(team, joiner).Expect(204)
					b.StopTimer()
					c.patch(scimGroups+"/"+team, body{"op": "remove", "path": "members", "value": memberList(joiner)}).Expect(204)
					b.StartTimer()
				}
				require.EqualValues(b, size, r.Admin.Get(groupsAPI+team+"/members").Value("TotalCount"))
			})
		}
	}
}

// copiesOf gives a user's directory more users by SQL, since a request for each would take minutes.
func copiesOf(b *testing.B, r *servertest.Realm, userID string, count int) (ids []string) {
	db := tenancy.DB(dbpool.Patient(r.Context()))
	require.NoError(b, db.Exec(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
		INSERT INTO users (id, user_name, user_name_key, email, email_verified, firstname, lastname, attributes, password_hash, active,
			owner, words_indexed, created_at, updated_at)
		SELECT id || i, 'user' || i, 'user' || i, '', FALSE, '', '', attributes, '', TRUE, owner, TRUE, created_at, updated_at
		FROM users, n WHERE id = ?`, count, userID).Error)
	require.NoError(b, db.Raw(`INSERT INTO scim_users (user_id, directory_id, resource, created_at, updated_at)
		SELECT id, directory_id, resource, s.created_at, s.updated_at FROM users, scim_users AS s
		WHERE user_id = ? AND user_name_key LIKE 'user%' RETURNING user_id`, userID).Scan(&ids).Error)
	return ids
}

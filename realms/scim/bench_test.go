package scim_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/internal/scaletest"
)

// BenchmarkProvision looks each user up and then creates them, as directories do. Run it with -benchtime 1x.
func BenchmarkProvision(b *testing.B) {
	scaletest.Each(b, []int{100, 10_000, 100_000}, func(b *testing.B, r *servertest.Realm, users int) {
		c := connect(r, r.Admin, body{})
		defer scaletest.WatchMemory(b)()
		b.StartTimer()
		for i := range users {
			name := fmt.Sprint("user", i)
			require.Empty(b, c.find(scimUsers, `userName eq "`+name+`"`))
			c.user(name)
		}
	})
}

// BenchmarkAddMember times the PATCH that adds one user to a group of some size. Run it with -benchtime 200x.
func BenchmarkAddMember(b *testing.B) {
	scaletest.Each(b, []int{50, 50_000}, func(b *testing.B, r *servertest.Realm, size int) {
		if b.N == 1 { // the trial run, which is not worth filling a group for
			return
		}
		c := connect(r, r.Admin, body{})
		team, joiner, members := c.group("Team"), c.user("joiner"), make([]string, size)
		for i := range members {
			members[i] = c.user(fmt.Sprint("user", i))
		}
		for some := range slices.Chunk(members, 5000) {
			c.join(team, some...).Expect(204)
		}
		for range b.N {
			b.StartTimer()
			c.join(team, joiner).Expect(204)
			b.StopTimer()
			c.patch(scimGroups+"/"+team, body{"op": "remove", "path": "members", "value": memberList(joiner)}).Expect(204)
		}
	})
}

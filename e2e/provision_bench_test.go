package e2e

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/ldaptest"
)

// atEachHeadcount times what prepare returns, once, on a new node for each engine and size.
func atEachHeadcount(b *testing.B, prepare func(b *testing.B, admin *servertest.Client, people int) (fill func())) {
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		for _, people := range []int{100, 10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", dialect, people), func(b *testing.B) {
				require.Equal(b, 1, b.N, "run it with -benchtime 1x")
				node := nodetest.New(b, dialect).Start()
				admin := node.NewRealm(node.Operator(), "big").Admin
				fill := prepare(b, admin, people)
				node.Stop() // so that the peak is not that of hashing the admins' passwords
				node.Restart()
				b.ResetTimer()
				fill()
				b.StopTimer()
				b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(people), "µs/user")
				if peak, known := nodetest.PeakMegabytes(node.Process.Process); known {
					b.ReportMetric(peak, "peak-MB")
				}
				require.EqualValues(b, people+1, admin.Get("/api/admin/users").Expect(200).Value("TotalCount"))
			})
		}
	}
}

// BenchmarkProvision looks each user up by SCIM and then creates them, one after the other, as directories do.
func BenchmarkProvision(b *testing.B) {
	type object = servertest.JSON
	atEachHeadcount(b, func(b *testing.B, admin *servertest.Client, people int) func() {
		directory := admin.WithBearer(admin.Post("/api/admin/scim-tokens", object{"Name": "Entra"}).Expect(201).String("Token"))
		return func() {
			for range people {
				id := uuid.NewString()
				login := id[:8] + id[9:13] + "@corp.example"
				found := directory.Get("/scim/v2/Users?filter=" + url.QueryEscape(`userName eq "`+login+`"`)).Expect(200)
				require.Zero(b, found.Value("totalResults"))
				directory.Post("/scim/v2/Users", object{
					"userName": login, "externalId": id, "active": true, "name": object{"givenName": "Sam", "familyName": "Lee"},
					"emails": []object{{"type": "work", "value": login, "primary": true}},
				}).Expect(201)
			}
		}
	})
}

// BenchmarkSync times the first sync of an LDAP directory, which creates every account and gives every tenth a role.
func BenchmarkSync(b *testing.B) {
	type object = servertest.JSON
	const sync, team = "/api/admin/providers/corp/sync", "cn=team," + ldaptest.BaseDN
	atEachHeadcount(b, func(b *testing.B, admin *servertest.Client, people int) func() {
		var entries, members strings.Builder
		for i := range people {
			name := strings.Replace(uuid.NewString()[:13], "-", "", 1)
			fmt.Fprintf(&entries, "dn: cn=%[1]s,%[2]s\nobjectClass: inetOrgPerson\ncn: %[1]s\nuid: %[1]s\ngivenName: Sam\nsn: Lee\n"+
				"mail: %[1]s@corp.example\n\n", name, ldaptest.BaseDN)
			if i%10 == 0 {
				fmt.Fprintf(&members, "member: cn=%s,%s\n", name, ldaptest.BaseDN)
			}
		}
		server := ldaptest.Start(b, entries.String()+"dn: "+team+"\nobjectClass: groupOfNames\ncn: team\n"+members.String())
		admin.Post("/api/admin/roles", object{"Name": "wiki"}).Expect(201)
		admin.Post("/api/admin/providers", object{
			"Name": "Corp", "Kind": "ldap", "CreateUsers": true, "RoleMappings": []object{{"Value": team, "Role": "wiki"}},
			"Ldap": object{"Url": server.TLSURL, "CaCertificate": server.Certificate, "BindDn": ldaptest.BindDN,
				"BindPassword": ldaptest.BindPassword, "BaseDn": ldaptest.BaseDN},
		}).Expect(201)
		return func() {
			for state := admin.Post(sync, nil).Expect(202).String("State"); state != "done"; state = admin.Get(sync).Expect(200).String("State") {
				require.Contains(b, []string{"due", "reading", "applying"}, state)
				time.Sleep(600 * time.Millisecond) // a session may make 120 calls a minute
			}
		}
	})
}

package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
)

func TestSupportUsageAndLookupByCommand(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.SQLite)
	node := d.Start()
	operator := node.Operator()
	acme := node.NewRealm(operator, "acme")

	session := []string{"realm", "support-session", "--slug", "acme", "--reason", "Ticket 4711"}
	require.Contains(t, d.Try("", session...).Stderr, "has not granted support access")
	acme.Admin.Post("/api/admin/support-access", servertest.JSON{"Hours": 1}).Expect(201)
	require.Contains(t, node.Client(acme.Host).Open(strings.TrimSpace(d.Run(session...))).Expect(200).Text(), "Ticket 4711")
	require.Contains(t, d.Run("recover", "admin-recovery", "--realm", "acme", "--email", "sam@example.com", "--reason", "Locked out"),
		acme.Issuer+"/bootstrap?token=")

	require.Eventually(t, func() bool {
		return operator.Get("/api/admin/fleet/lookup?email=admin@acme.example.com").Value("TotalCount") == 1.0
	}, time.Minute, 250*time.Millisecond)
	require.Equal(t, "acme "+acme.Issuer+"\n", d.Run("realm", "lookup", "--email", "admin@acme.example.com"))

	require.Zero(t, node.Stop(), "a node stores its counts as it stops")
	require.Regexp(t, `\nacme,[^,]+,\d{4}-\d\d,1,1,1,0,\d+,[1-9]\d+\n`, d.Run("realm", "usage", "--measure"))
}

package e2e

import (
	"database/sql"
	"path/filepath"
	"testing"

	_ "github.com/glebarez/go-sqlite"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
)

// Nothing verifies before the cut, so it is the node's own checkpoint that finds it.
func TestAuditVerifyFindsACutOffTail(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.SQLite)
	node := d.Start()
	node.NewRealm(node.Operator(), "acme").Admin.Patch("/api/admin/settings", servertest.JSON{"Color": "#112233"}).Expect(200)
	require.Zero(t, node.Stop())

	files, err := filepath.Glob(filepath.Join(d.Dir, "realms", "*acme*.db"))
	require.NoError(t, err)
	require.Len(t, files, 1)
	db, err := sql.Open("sqlite", files[0])
	require.NoError(t, err)
	_, err = db.ExecContext(t.Context(), `DROP TRIGGER audit_events_delete;
		DELETE FROM audit_events WHERE action = 'settings.update';
		UPDATE audit_head SET (seq, hash) = (SELECT seq, hash FROM audit_events ORDER BY seq DESC LIMIT 1)`)
	require.NoError(t, err)
	require.NoError(t, db.Close())

	broken := d.Try("", "audit", "verify", "--realm", "acme")
	require.NotZero(t, broken.Code)
	require.Contains(t, broken.Stdout, "cut off the end of the log")
	require.Contains(t, d.Run("audit", "verify", "--realm", "system"), "Intact")
	d.Run("audit", "reset-checkpoint", "--realm", "acme")
	require.Contains(t, d.Run("audit", "verify", "--realm", "acme", "--json"), `"Intact": true`)
}

package backups_test

import (
	"context"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/configs"
	"realmgate/internal/blob"
	"realmgate/realms"
	"realmgate/realms/backups"
	"realmgate/tenancy"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type object = servertest.JSON

// period is so long that nothing comes due by itself during a test.
const period = 8000 * time.Hour

// node is a schedule that a test drives by hand, for one realm.
type node struct {
	*backups.Service
	*servertest.Realm
	t        *testing.T
	settings configs.Backup
	faults   *faultyStore
}

func newNode(t *testing.T, r *servertest.Realm, settings configs.Backup) *node {
	settings.Every = period
	service, err := backups.New(backups.Config{Settings: settings, Store: r.Store, Realms: r.Realms, Archives: r.Archives, RBAC: r.RBAC})
	require.NoError(t, err)
	n := &node{Service: service, Realm: r, t: t, settings: settings, faults: &faultyStore{}}
	service.WrapStore(func(real blob.Store) blob.Store { n.faults.Store = real; return n.faults })
	require.NoError(t, n.Round(t.Context()))
	return n
}

func inFolder(t *testing.T, r *servertest.Realm, keep int) *node {
	return newNode(t, r, configs.Backup{URL: t.TempDir(), Keep: keep})
}

func operator(t *testing.T, d *servertest.Deployment) context.Context {
	return d.Realm(t, tenancy.SystemSlug).Context()
}

// setTime sets a column of the realm's place in the schedule to a time ago.
func setTime(t *testing.T, r *servertest.Realm, column string, ago time.Duration) {
	changed := r.Store.Registry(t.Context()).Exec("UPDATE backup_states SET "+column+" = ? WHERE realm_id = ?",
		time.Now().Add(-ago), tenancy.Current(r.Context()).ID)
	require.NoError(t, changed.Error)
	require.EqualValues(t, 1, changed.RowsAffected)
}

// nextPeriod lets the realm's turn come, and returns its archives afterwards.
func (n *node) nextPeriod() []realms.StoredBackup {
	n.t.Helper()
	setTime(n.t, n.Realm, "due_at", time.Second)
	require.NoError(n.t, n.Round(n.t.Context()))
	return n.stored()
}

func (n *node) stored() []realms.StoredBackup {
	n.t.Helper()
	list, err := n.Stored(operator(n.t, n.Deployment), n.Slug)
	require.NoError(n.t, err)
	return list
}

func (n *node) state() realms.BackupState {
	n.t.Helper()
	states, err := n.States(n.t.Context(), []*tenancy.Realm{tenancy.Current(n.Context())})
	require.NoError(n.t, err)
	return states[0]
}

func (n *node) trouble() string {
	troubles, err := n.Troubled(n.t.Context())
	require.NoError(n.t, err)
	for _, trouble := range troubles {
		if trouble.Slug == n.Slug {
			return trouble.Reason
		}
	}
	return ""
}

func filesIn(t *testing.T, dir, pattern string) []string {
	found, err := filepath.Glob(filepath.Join(dir, pattern))
	require.NoError(t, err)
	return found
}

// faultyStore is a real store with a fault in front of it.
type faultyStore struct {
	blob.Store
	put       func(ctx context.Context, name string, content io.ReaderAt, size int64) error
	deleteErr error
}

func (f *faultyStore) Put(ctx context.Context, name string, content io.ReaderAt, size int64) error {
	if f.put != nil {
		return f.put(ctx, name, content, size)
	}
	return f.Store.Put(ctx, name, content, size)
}

func (f *faultyStore) Delete(ctx context.Context, name string) error {
	if f.deleteErr != nil {
		return f.deleteErr
	}
	return f.Store.Delete(ctx, name)
}

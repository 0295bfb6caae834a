package backups_test

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
	"realmgate/realms"
	"realmgate/realms/backups"
	"realmgate/tenancy"
)

func TestRealmsAreSpreadOverThePeriod(t *testing.T) {
	const every, count = 24 * time.Hour, 2400
	now, perHour := time.Now(), [24]int{}
	for range count {
		id := uuid.NewString()
		slot := backups.NextSlot(id, every, now)
		require.True(t, slot.After(now) && !slot.After(now.Add(every)))
		require.Equal(t, every, backups.NextSlot(id, every, slot).Sub(slot))
		perHour[slot.UTC().Hour()]++
	}
	for _, realms := range perHour {
		assert.InDelta(t, count/24, realms, 70)
	}
}

func TestOnlyChangesAreStoredAndFewAreKept(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		n := inFolder(t, r, 2)
		require.Empty(t, n.stored(), "its turn has not come")
		first := n.nextPeriod()
		require.Len(t, first, 1)
		checked := *n.state().CheckedAt
		require.Equal(t, first, n.nextPeriod())
		assert.True(t, n.state().CheckedAt.After(checked) && n.state().NextAt.After(time.Now()))

		foreign := filepath.Join(filepath.Dir(first[0].Address), "mine.archive")
		require.NoError(t, os.WriteFile(foreign, nil, 0o600))
		last := first
		for _, change := range []func(){
			func() { // it leaves no audit event and no trace in the registry
				require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET lastname = 'x'").Error)
			},
			func() {
				_, err := r.Realms.Update(operator(t, r.Deployment), r.Slug, realms.Patch{IsActive: new(false)})
				require.NoError(t, err)
			},
			func() { require.NoError(t, tenancy.DB(r.Context()).Exec("DELETE FROM sessions").Error) },
		} {
			change()
			now := n.nextPeriod()
			require.Len(t, now, 2)
			require.Equal(t, last[0], now[1])
			last = now
		}
		assert.FileExists(t, foreign)
		assert.Empty(t, n.trouble())
	})
}

func TestANewMasterKeyGetsNewArchives(t *testing.T) {
	d := servertest.New(t, dbpool.SQLite)
	n := inFolder(t, d.Realm(t, tenancy.SystemSlug), 5)
	require.Len(t, n.nextPeriod(), 1)
	require.NoError(t, d.Server.Deployment.ReplaceGeneratedKey(func(next seal.Key) error {
		_, err := d.Store.RotateMasterKey(t.Context(), next)
		return err
	}))
	require.Len(t, n.nextPeriod(), 2)
}

func TestAnArchiveThatIsDamagedOrGoneIsMadeAgain(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		n := inFolder(t, r, 3)
		first := n.nextPeriod()[0]
		require.NoError(t, os.Truncate(first.Address, first.SizeBytes-1))
		again := n.nextPeriod()
		require.Len(t, again, 1)
		require.NotEqual(t, first.Name, again[0].Name)
		require.NoError(t, os.RemoveAll(n.settings.URL))
		require.Len(t, n.nextPeriod(), 1)
	})
}

func TestABadStoreNeverCostsTheLastGoodArchive(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		n := inFolder(t, r, 1)
		good := n.nextPeriod()
		r.AddUser("sam")
		for cause, put := range map[string]func(context.Context, string, io.ReaderAt, int64) error{
			"no space left": func(context.Context, string, io.ReaderAt, int64) error { return syscall.ENOSPC },
			"ends early": func(ctx context.Context, name string, content io.ReaderAt, size int64) error {
				return n.faults.Store.Put(ctx, name, content, size-1)
			},
			"could not be read back": func(context.Context, string, io.ReaderAt, int64) error { return nil },
		} {
			n.faults.put = put
			require.Equal(t, good, n.nextPeriod(), cause)
			assert.Contains(t, n.trouble(), cause)
			assert.WithinDuration(t, time.Now(), *n.state().NextAt, 20*time.Minute, "it is tried again before the next period")
			assert.Error(t, n.CheckStore(t.Context()), cause)
		}
		assert.False(t, n.state().IsTooOld)
		setTime(t, r, "checked_at", 2*period+time.Minute)
		assert.True(t, n.state().IsTooOld)

		n.faults.put, n.faults.deleteErr = nil, errors.New("objects are locked")
		require.Len(t, n.nextPeriod(), 2)
		assert.False(t, n.state().IsTooOld)
		assert.Contains(t, n.trouble(), "objects are locked")

		n.faults.deleteErr = nil
		now := n.nextPeriod()
		require.Len(t, now, 1)
		assert.NotEqual(t, good, now)
		assert.Empty(t, n.trouble())
		require.NoError(t, n.CheckStore(t.Context()))
		assert.Len(t, filesIn(t, n.settings.URL, "*"), 1, "the probe is gone")
	})
}

func TestASlowStoreHoldsUpNothingElse(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := servertest.New(t, dialect, "DB_MAX_CONNS=3").NewRealm(t)
		slow := inFolder(t, r, 3)
		other := newNode(t, r, slow.settings)
		writing, release := make(chan struct{}), make(chan struct{})
		slow.faults.put = func(ctx context.Context, name string, content io.ReaderAt, size int64) error {
			close(writing)
			<-release
			return slow.faults.Store.Put(ctx, name, content, size)
		}
		setTime(t, r, "due_at", time.Second)
		var running sync.WaitGroup
		running.Go(func() { assert.NoError(t, slow.Round(t.Context())) })
		<-writing

		r.Admin.Post("/api/admin/users", object{"UserName": "sam", "Email": "sam@example.com"}).Expect(201)
		r.Mail.Wait(t, "sam@example.com")
		assert.Empty(t, other.nextPeriod(), "the realm is the slow node's")
		close(release)
		running.Wait()
		assert.Len(t, slow.stored(), 1)
	})
}

func TestOneNodeBacksUpEachRealm(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		nodes := []*node{inFolder(t, r, 9)}
		nodes = append(nodes, newNode(t, r, nodes[0].settings), newNode(t, r, nodes[0].settings))
		setTime(t, r, "due_at", time.Second)
		var writes atomic.Int32
		var running sync.WaitGroup
		for _, n := range nodes {
			n.faults.put = func(ctx context.Context, name string, content io.ReaderAt, size int64) error {
				writes.Add(1)
				return n.faults.Store.Put(ctx, name, content, size)
			}
			running.Go(func() { assert.NoError(t, n.Round(t.Context())) })
		}
		running.Wait()
		require.EqualValues(t, 1, writes.Load())

		// A node that dies leaves its lease, which runs out.
		r.AddUser("sam")
		setTime(t, r, "lease_until", -time.Hour)
		require.Len(t, nodes[1].nextPeriod(), 1)
		setTime(t, r, "lease_until", time.Second)
		require.Len(t, nodes[1].nextPeriod(), 2)
	})
}

func TestTheScheduleRecoversFromTheStore(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		n := inFolder(t, r, 3)
		before := n.nextPeriod()
		require.NoError(t, r.Store.Registry(t.Context()).Exec("DELETE FROM backup_states").Error)
		require.Equal(t, before, n.stored())
		require.NoError(t, n.Round(t.Context()))
		assert.Equal(t, before[0].TakenAt, *n.state().TakenAt)
		require.Equal(t, before, n.nextPeriod())

		setTime(t, r, "due_at", -3*period)
		require.NoError(t, n.Round(t.Context()))
		assert.True(t, n.state().NextAt.Before(time.Now().Add(period)), "a shorter period takes effect")

		moved := inFolder(t, r, 3)
		assert.Nil(t, moved.state().TakenAt, "what is known of one store does not hold for another")
	})
}

package dbpool_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
)

func TestDatabasesInRotationMostlyKeepTheirConnections(t *testing.T) {
	const rounds = 5
	engine := newEngine(t, dbpool.SQLite)
	names, pool := newDatabases(t, engine, 12), newPool(t, engine, 10, 5)
	for range rounds {
		for _, name := range names {
			_, err := label(t.Context(), pool.Database(name))
			require.NoError(t, err)
			time.Sleep(10 * time.Millisecond) // the pool goes by real time
		}
	}
	require.Positive(t, pool.Swaps())
	require.Less(t, pool.Swaps(), int64(rounds*len(names)/2))

	held := hold(t, pool.Database(names[0]))
	pool.Resize(1, 1)
	require.Equal(t, dbpool.Stats{Size: 1, Open: 1}, pool.Stats())
	require.NoError(t, held.Rollback())
}

func TestRoomIsWhatAUserMayOpen(t *testing.T) {
	pool := newPool(t, postgresAt(t, testenv.PostgresURL(t)), 2, 2)
	server, err := pool.Server(t.Context())
	require.NoError(t, err)
	room, err := pool.Room(t.Context())
	require.NoError(t, err)
	require.Positive(t, room.Connections)
	require.LessOrEqual(t, room.Connections, server.Connections)
}

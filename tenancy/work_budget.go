package tenancy

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"realmgate/internal/dbpool"
)

const (
	budgetInterval = 10 * time.Second
	// autoPercent of what a server has free goes to the nodes. The rest is for commands, for other
	// programs, and for a new node until the others have noticed it.
	autoPercent = 80
	// swapsToWarn connections given up within budgetInterval show that the budget is too small.
	swapsToWarn = 20
	warnEvery   = 10 * time.Minute
)

// fitBudget sizes the pools from their servers, for DB_MAX_CONNS=auto. joining is 1
// until this process is among the nodes that listen.
func (s *Store) fitBudget(ctx context.Context, joining int) error {
	if !s.Settings.DBMaxConnsAuto || s.postgres == nil {
		return nil
	}
	home, err := s.registryPool.Room(ctx)
	if err != nil {
		return fmt.Errorf("size the connection budget: %w", err)
	}
	nodes := max(home.Listeners+joining, 1)
	var failures error
	for name, pool := range s.servers {
		room, kept := home, s.registryPool.Stats().Size+1
		if name != DefaultServer {
			if kept = 0; joining > 0 { // a server that is away must not hold up the start
				continue
			}
			if room, err = pool.Room(ctx); err != nil {
				failures = errors.Join(failures, err)
				continue
			}
		}
		s.resize(name, pool, min(max(room.Connections*autoPercent/100/nodes-kept, 2), maxWarmRealms))
	}
	return failures
}

// resize gives no realm more connections than the cores can keep busy, however large the budget.
func (s *Store) resize(server string, pool *dbpool.Pool, size int) {
	if was := pool.Stats().Size; size < was*9/10 || size > was*11/10 {
		s.Log.Info("sized the connection budget from the server", "server", server, "connections_for_realms", size)
	}
	pool.Resize(size, min(size/2, max(24, 4*runtime.GOMAXPROCS(0))))
}

// watchBudget follows the servers' room, and warns while a budget is too small.
func (s *Store) watchBudget(ctx context.Context) {
	swaps, warned := map[string]int64{}, map[string]time.Time{}
	joining := 1
	s.every(ctx, budgetInterval, nil, func(ctx context.Context) error {
		for name, pool := range s.servers {
			lately := pool.Swaps() - swaps[name]
			if swaps[name] += lately; lately >= swapsToWarn && time.Since(warned[name]) > warnEvery {
				warned[name] = time.Now()
				s.Log.Warn("more realms are active than the connection budget holds, which slows them down; "+
					"raise REALMGATE_DB_MAX_CONNS or set it to auto, and raise the server's max_connections",
					"server", name, "connections_for_realms", pool.Stats().Size, "connections_replaced", lately, "within", budgetInterval)
			}
		}
		if joining > 0 { // Open has just sized it
			joining = 0
			return nil
		}
		return s.fitBudget(ctx, 0)
	})
}

// Swaps counts, for each server, the connections that were closed while in demand to make room for another realm's.
func (s *Store) Swaps() map[string]int64 {
	swaps := make(map[string]int64, len(s.servers))
	for name, pool := range s.servers {
		swaps[name] = pool.Swaps()
	}
	return swaps
}

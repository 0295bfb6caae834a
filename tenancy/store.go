package tenancy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"realmgate/configs"
	"realmgate/internal/cache"
	"realmgate/internal/dbpool"
	"realmgate/internal/turns"
	"realmgate/migrations"
)

const (
	sqliteRegistry = "registry"
	// sqliteShare is small because SQLite has one writer, and each connection
	// costs file handles and a page cache.
	sqliteShare      = 4
	maxRegistryConns = 5
)

// Config is what a Store needs.
type Config struct {
	Settings configs.Settings
	Log      *slog.Logger
	// Clock gives the time inside a realm. It defaults to the real time.
	Clock func(*Realm) time.Time
}

// Store is one process's access to the registry and to every realm's database.
type Store struct {
	Config
	postgres     *dbpool.PostgresEngine // nil on SQLite
	registryPool *dbpool.Pool
	registry     dbpool.Database
	servers      map[string]*dbpool.Pool
	orm          dbpool.ORM
	directory    directory
	warm         cache.Of[string, *warmRealm]
	jobs         map[string]Job
	sweepers     []Job
	listeners    []any // see Subscribe
	wake         chan struct{}
	resurvey     chan struct{}
	orphans      orphanage
	queued       queuedWork
	turns        *turns.Node

	makingTemplate sync.Mutex
	unannounced    sync.Map    // a set of realm IDs
	upgraded       atomic.Bool // see upgradeFinished
}

// Open migrates and reads the registry. It opens no realm's database, unless the
// registry is empty: it then refuses to start anew beside databases that may be its own.
func Open(ctx context.Context, config Config) (*Store, error) {
	s, err := connect(ctx, config)
	if err != nil {
		return nil, err
	}
	if err = s.checkFresh(ctx); err == nil {
		err = s.checkMasterKey(ctx)
	}
	if err == nil {
		err = s.nameDeployment(ctx)
	}
	if err == nil {
		err = s.Refresh(ctx)
	}
	if err == nil {
		err = s.fitBudget(ctx, 1)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// connect migrates the registry, and believes nothing that is in it.
func connect(ctx context.Context, config Config) (*Store, error) {
	if config.Clock == nil {
		config.Clock = func(*Realm) time.Time { return time.Now() }
	}
	s := &Store{Config: config, warm: newWarmCache(), wake: make(chan struct{}, 1), resurvey: make(chan struct{}, 1)}
	s.jobs = map[string]Job{sweepJob: s.sweep, everyJob: s.scheduleEvery}
	s.turns = turns.NewNode(runtime.GOMAXPROCS(0))
	s.directory.reading = make(chan struct{}, 1)
	dial := s.connectSQLite
	if config.Settings.DatabaseURL != "" {
		dial = s.connectPostgres
	}
	err := dial(ctx)
	if err == nil {
		err = s.openRegistry(ctx)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close gives up all connections.
func (s *Store) Close() {
	s.warm.StopAllGoroutines()
	for _, pool := range s.servers {
		pool.Close()
	}
	if s.registryPool != nil {
		s.registryPool.Close()
	}
}

// Ready reports whether the registry answers, and whether this process still has
// the master key after a rotation.
func (s *Store) Ready(ctx context.Context) error {
	if err := s.refreshIfOlder(ctx, freshFor); err != nil {
		return err
	}
	_, err := s.masterKeyWith(s.directory.masterFingerprint())
	return err
}

// Serving is Ready that forgives a registry which has been away for less than its grace.
func (s *Store) Serving(ctx context.Context) error {
	if _, err := s.lookUp(ctx, ""); err != nil {
		return err
	}
	_, err := s.masterKeyWith(s.directory.masterFingerprint())
	return err
}

func (s *Store) connectSQLite(ctx context.Context) error {
	home, err := dbpool.NewSQLite(s.Settings.DataDir)
	if err != nil {
		return fmt.Errorf("data folder: %w", err)
	}
	realms, err := dbpool.NewSQLite(filepath.Join(s.Settings.DataDir, "realms"))
	if err != nil {
		return fmt.Errorf("data folder: %w", err)
	}
	s.registryPool = s.newPool(home, sqliteShare, sqliteShare)
	s.registry = s.registryPool.Database(sqliteRegistry)
	s.servers = map[string]*dbpool.Pool{DefaultServer: s.newPool(realms, s.Settings.DBMaxConns, sqliteShare)}
	if err := s.registry.Create(ctx); !errors.Is(err, dbpool.ErrExists) {
		return err
	}
	return nil
}

// connectPostgres splits the budget three ways: one connection listens for
// changes, a few are kept for the registry so that busy realms can't starve it,
// and the realms share the rest.
func (s *Store) connectPostgres(context.Context) (err error) {
	if s.postgres, err = dbpool.NewPostgres(s.Settings.DatabaseURL); err != nil {
		return err
	}
	reserved := min(max(s.Settings.DBMaxConns/10, 1), maxRegistryConns)
	rest := s.Settings.DBMaxConns - reserved - 1
	s.registryPool = s.newPool(s.postgres, reserved, reserved)
	s.registry = s.registryPool.Database(s.postgres.Home())
	s.servers = map[string]*dbpool.Pool{DefaultServer: s.newPool(s.postgres, rest, max(rest/2, 1))}
	for _, server := range s.Settings.DatabaseServers {
		engine, err := dbpool.NewPostgres(server.URL)
		if err != nil {
			return fmt.Errorf("database server %s: %w", server.Name, err)
		}
		s.servers[server.Name] = s.newPool(engine, s.Settings.DBMaxConns, s.Settings.DBMaxConns/2)
	}
	return nil
}

func (s *Store) openRegistry(ctx context.Context) (err error) {
	if _, err = migrations.Registry.Ensure(ctx, s.registry); err == nil {
		s.orm, err = dbpool.NewORM(s.registry)
	}
	if err == nil {
		_, err = s.upgradeFinished(ctx)
	}
	if err == nil {
		err = s.dropFormerShapes(ctx, s.registry)
	}
	if err != nil {
		return fmt.Errorf("open the registry: %w", err)
	}
	return nil
}

// registryName is the registry's database.
func (s *Store) registryName() string {
	if s.postgres == nil {
		return sqliteRegistry
	}
	return s.postgres.Home()
}

func (s *Store) newPool(engine dbpool.Engine, size, share int) *dbpool.Pool {
	pool := dbpool.New(engine, size, share)
	pool.Timeout = cmp.Or(s.Settings.DBTimeout, pool.Timeout)
	return pool
}

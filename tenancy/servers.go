package tenancy

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// DefaultServer is the database server that holds the registry.
const DefaultServer = configs.DefaultServer

// inquiryTimeout bounds a question to a server that others could answer instead,
// or whose answer is only shown.
const inquiryTimeout = 3 * time.Second

// Servers returns the names of the database servers, the default one first.
func (s *Store) Servers() []string {
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(s.servers)), func(name string) bool { return name == DefaultServer })
	return append([]string{DefaultServer}, others...)
}

// CheckServer refuses a name that no server has.
func (s *Store) CheckServer(name string) error {
	if s.servers[name] != nil {
		return nil
	}
	return problem.Invalid("Realm.ServerUnknown", "There is no database server named %q. Choose one of: %s.",
		text.Clip(name, 80), strings.Join(s.Servers(), ", ")).On("Server")
}

// place returns the server that was asked for, or else the one with the fewest
// realms among those that answer.
func (s *Store) place(ctx context.Context, realm *Realm) (string, error) {
	if realm.Server != "" {
		return realm.Server, s.CheckServer(realm.Server)
	}
	if len(s.servers) == 1 || realm.IsControlPlane() {
		return DefaultServer, nil
	}
	var counted []struct {
		Server string
		Realms int
	}
	err := s.Registry(ctx).Raw(`SELECT server, COUNT(*) AS realms FROM
		(SELECT server FROM realms UNION ALL SELECT server FROM provisions WHERE NOT abandoned) AS placed GROUP BY server`).Scan(&counted).Error
	if err != nil {
		return "", err
	}
	load, names := map[string]int{}, s.Servers()
	for _, c := range counted {
		load[c.Server] = c.Realms
	}
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(load[a], load[b]) })
	for _, name := range names {
		if _, err = s.sizes(ctx, name, nil); err == nil {
			return name, nil
		}
	}
	return "", err
}

func (s *Store) sizes(ctx context.Context, server string, databases []string) (map[string]int64, error) {
	pool, err := s.pool(server)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, inquiryTimeout)
	defer cancel()
	return pool.Sizes(ctx, databases)
}

func (s *Store) pool(server string) (*dbpool.Pool, error) {
	if pool := s.servers[server]; pool != nil {
		return pool, nil
	}
	return nil, fmt.Errorf("the database server %q is not in the settings", server)
}

func (s *Store) database(server, name string) (dbpool.Database, error) {
	pool, err := s.pool(server)
	if err != nil {
		return dbpool.Database{}, err
	}
	return pool.Database(name), nil
}

// Stats is the state of one process's store.
type Stats struct {
	Realms, WarmRealms int
	// Orphans is as of this process's last look at the servers.
	Orphans int
	// RegistryAge is the time since the registry last answered.
	RegistryAge time.Duration
	Registry    dbpool.Stats
	Servers     map[string]dbpool.Stats
}

// Stats touches no database.
func (s *Store) Stats() Stats {
	stats := Stats{WarmRealms: s.warm.EstimatedSize(), Registry: s.registryPool.Stats(), Servers: map[string]dbpool.Stats{}}
	stats.Orphans = len(s.orphans.list())
	for name, pool := range s.servers {
		stats.Servers[name] = pool.Stats()
	}
	s.directory.mu.RLock()
	defer s.directory.mu.RUnlock()
	stats.Realms, stats.RegistryAge = len(s.directory.byID), time.Since(s.directory.readAt)
	return stats
}

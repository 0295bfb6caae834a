package quotas

import (
	"context"
	"slices"
	"time"

	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// sizeLifetime is how long a database's measured size is believed.
	sizeLifetime = 5 * time.Second
	// realmsPerNode bounds the two tables in memory.
	realmsPerNode = 2000
	// announceEvery is the least time between two fleet events for one quota of a realm.
	announceEvery = 24 * time.Hour

	// madeByAdmins leaves out the built-in roles and groups, and those that come with an app.
	madeByAdmins = "owner <> '" + rbac.BuiltIn + "' AND owner NOT LIKE '" + rbac.AppOwner + "%'"
)

// Service enforces the current realm's quotas, and shows their use.
type Service struct {
	store  *tenancy.Store
	sizes  cache.Of[string, size]
	stocks cache.Of[string, *stock]
}

type size struct {
	bytes   int64
	takenAt time.Time
}

// New returns a Service. Attach puts it to work.
func New(store *tenancy.Store) *Service {
	return &Service{
		store:  store,
		sizes:  otter.Must(&otter.Options[string, size]{MaximumSize: realmsPerNode}),
		stocks: otter.Must(&otter.Options[string, *stock]{MaximumSize: realmsPerNode}),
	}
}

// Attach has the store's realms keep to their quotas. Call it before the store is used.
func (s *Service) Attach() {
	tenancy.Subscribe(s.store, s.takeToken)
	s.store.OnSweep(s.announceFullStorage)
	s.store.OnInsert(s.admit)
}

// counted returns the quota on a table's rows, and the condition of those that count.
func counted(table string, q Quotas) (name Name, limit int64, where string) {
	switch table {
	case "users":
		return users, q.Users, "TRUE"
	case "clients":
		return clients, q.Clients, "TRUE"
	case "groups":
		return groups, q.Groups, madeByAdmins
	case "roles":
		return roles, q.Roles, madeByAdmins
	case "apps":
		return apps, q.Apps, "TRUE"
	}
	return "", 0, ""
}

// admit refuses rows for which the realm has no room. A full database still takes what
// signing in needs, and its admins can still change and delete.
func (s *Service) admit(ctx context.Context, table string, rows int) error {
	if !slices.Contains([]string{"users", "clients", "groups", "roles", "apps", "resources", "providers", "webhooks"}, table) {
		return nil
	}
	q, err := current(ctx)
	if err != nil || q == (Quotas{}) {
		return err
	}
	if table == "roles" || table == "groups" {
		if seeded, err := isSeeded(ctx, table); err != nil || !seeded {
			return err
		}
	}
	if err := s.admitBytes(ctx, q.StorageBytes); err != nil {
		return err
	}
	name, limit, _ := counted(table, q)
	if limit == 0 {
		return nil
	}
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	used, err := count(ctx, table)
	switch after := used + int64(rows); {
	case err != nil:
		return err
	case after > limit:
		return noRoom(ctx, "This would take the realm past its quota of %s, which is %d. "+
			"Remove some that are no longer needed, or ask your provider for more.", table, limit)
	case after == limit:
		tenancy.AfterCommit(ctx, func(ctx context.Context) { s.announce(ctx, name, limit) })
	}
	return nil
}

// noRoom keeps the realm's plan from visitors and ordinary users, who could do nothing about it.
func noRoom(ctx context.Context, format string, args ...any) error {
	if p := rbac.From(ctx); p == nil || !p.IsAdmin() {
		return problem.Conflict(Code, "There is no room for more, as a quota is used up. Tell an admin of this service.")
	}
	return problem.Conflict(Code, format, args...)
}

// isSeeded is false until a new realm has its built-in rows, which no quota may keep from it.
func isSeeded(ctx context.Context, table string) (seeded bool, err error) {
	err = tenancy.DB(ctx).Raw("SELECT EXISTS (SELECT 1 FROM " + table + ")").Scan(&seeded).Error
	return seeded, err
}

func count(ctx context.Context, table string) (n int64, err error) {
	if table == "users" && !tenancy.Rehearsing(ctx) {
		err = tenancy.DB(ctx).Raw("SELECT user_count FROM directory_tally").Scan(&n).Error
		return n, err
	}
	_, _, where := counted(table, Quotas{})
	err = tenancy.DB(ctx).Table(table).Where(where).Count(&n).Error
	return n, err
}

func (s *Service) admitBytes(ctx context.Context, limit int64) error {
	if limit == 0 {
		return nil
	}
	used, err := s.storage(ctx)
	if err == nil && used >= limit {
		return noRoom(ctx, "The realm has used up its quota of storage, which is %d bytes. Ask your provider for more.", limit)
	}
	return err
}

// storage returns the size of the realm's database.
func (s *Service) storage(ctx context.Context) (int64, error) {
	id, now := tenancy.Current(ctx).ID, tenancy.Now(ctx)
	if known, ok := s.sizes.GetIfPresent(id); ok && now.Sub(known.takenAt) < sizeLifetime {
		return known.bytes, nil
	}
	query := "SELECT pg_database_size(current_database())"
	if tenancy.Dialect(ctx) == dbpool.SQLite {
		query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
	}
	var bytes int64
	if err := tenancy.DB(ctx).Raw(query).Scan(&bytes).Error; err != nil {
		return 0, err
	}
	s.sizes.Set(id, size{bytes, now})
	return bytes, nil
}

// announceFullStorage is part of the sweep, since storage also fills by what is never refused.
func (s *Service) announceFullStorage(ctx context.Context) (time.Time, error) {
	q, err := current(ctx)
	if err == nil {
		err = s.admitBytes(ctx, q.StorageBytes)
	}
	if problem.HasCode(err, Code) {
		s.announce(ctx, storageBytes, q.StorageBytes)
		err = nil
	}
	return time.Time{}, err
}

// announce tells the control plane that a quota is used up. Call it outside transactions.
func (s *Service) announce(ctx context.Context, name Name, limit int64) {
	if err := tenancy.Tx(ctx, func(ctx context.Context) error { return raise(ctx, name, limit) }); err != nil {
		s.store.Log.Warn("could not announce that a quota is used up", "realm", tenancy.Current(ctx).Slug, "quota", name, "error", err)
	}
}

func raise(ctx context.Context, name Name, limit int64) error {
	told, err := add(ctx, counterID("reached", name, limit), 1, tenancy.Now(ctx).Add(announceEvery))
	if err != nil || told.Hits > 1 {
		return err
	}
	return events.Raise(ctx, events.QuotaReached, audit.Diff(nil, &struct {
		Quota Name
		Limit int64
	}{name, limit}))
}

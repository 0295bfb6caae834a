package tenancy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
)

// census is the databases on all servers that could be a realm's.
type census struct {
	found []location
	// first gives, for each server that answered, the first name of the settings that leads to it.
	first map[string]string
	// silent holds why the other servers did not.
	silent map[string]error
}

// canonical makes two names for one server give one location.
func (c census) canonical(at location) location {
	if first, ok := c.first[at.server]; ok {
		at.server = first
	}
	return at
}

func (s *Store) takeCensus(ctx context.Context) census {
	c, names := census{first: map[string]string{}, silent: map[string]error{}}, s.Servers()
	catalogs, errs := make([]dbpool.Catalog, len(names)), make([]error, len(names))
	var asking errgroup.Group
	for i, name := range names {
		asking.Go(func() error { catalogs[i], errs[i] = s.servers[name].Catalog(ctx); return nil })
	}
	_ = asking.Wait()
	for i, name := range names {
		if errs[i] != nil {
			c.silent[name] = errs[i]
			continue
		}
		twin := slices.IndexFunc(catalogs[:i], func(other dbpool.Catalog) bool { return other.Instance == catalogs[i].Instance })
		if c.first[name] = name; twin >= 0 && catalogs[i].Instance != "" {
			c.first[name] = c.first[names[twin]]
			continue
		}
		for _, database := range catalogs[i].Names {
			if s.postgres == nil || (strings.HasPrefix(database, s.Settings.DBPrefix) && !s.isTemplate(database)) {
				c.found = append(c.found, location{name, database})
			}
		}
	}
	return c
}

// unlisted returns the census's databases that the registry does not name. A database
// is named there before it is made, so the census must be the older of the two.
func (s *Store) unlisted(ctx context.Context, c census) ([]location, error) {
	listed := map[location]bool{}
	s.directory.mu.RLock()
	for _, realm := range s.directory.byID {
		listed[c.canonical(realm.location())] = true
	}
	s.directory.mu.RUnlock()
	rest := slices.DeleteFunc(slices.Clone(c.found), func(at location) bool { return listed[at] })
	if len(rest) == 0 {
		return nil, nil
	}
	var rows []struct{ Server, DatabaseName string }
	err := s.Registry(ctx).Raw(`SELECT server, database_name FROM realms UNION ALL SELECT server, database_name FROM provisions
		UNION ALL SELECT server, database_name FROM replaced_databases`).Scan(&rows).Error
	for _, row := range rows {
		listed[c.canonical(location{row.Server, row.DatabaseName})] = true
	}
	return slices.DeleteFunc(rest, func(at location) bool { return listed[at] }), err
}

// glance reads the stamp of a database that may be gone or not ours, and keeps no connection to it.
func (s *Store) glance(ctx context.Context, at location) (stamp, error) {
	db, err := s.at(at)
	if err != nil {
		return stamp{at: at}, err
	}
	defer db.Release()
	st, err := s.readStamp(ctx, at)
	if err != nil {
		if found, err := db.Exists(ctx); err == nil && !found {
			return stamp{at: at, state: absent}, nil
		}
	}
	return st, err
}

// mayBeOurs is for a registry that no longer knows its deployment. A master key that
// does not fit is no proof of the contrary if the stamp names this very registry.
func (s *Store) mayBeOurs(st stamp) bool {
	_, opens := s.proven(st)
	return (s.postgres == nil || st.Prefix == s.Settings.DBPrefix) && (opens || st.Registry == s.registryName())
}

// nameDeployment gives the deployment its ID, once. A registry that was put back to before
// that finds it in the system realm's stamp.
func (s *Store) nameDeployment(ctx context.Context) error {
	var id string
	if err := s.Registry(ctx).Raw("SELECT deployment FROM registry").Scan(&id).Error; err != nil || id != "" {
		return err
	}
	if system, err := s.Find(ctx, SystemSlug); err == nil {
		st, _ := s.glance(ctx, system.location()) // the others must be served without it
		id = st.Deployment
	}
	return s.Registry(ctx).Exec("UPDATE registry SET deployment = ? WHERE deployment = ''", cmp.Or(id, uuid.NewString())).Error
}

// listedElsewhere reports whether the registry that a stamp names is another one that is still in use.
func (s *Store) listedElsewhere(ctx context.Context, st stamp) bool {
	if s.postgres == nil || st.Registry == s.registryName() {
		return false
	}
	other := s.registryPool.Database(st.Registry)
	defer other.Release()
	var listed bool
	err := other.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM registry, realms WHERE deployment = $1)", st.Deployment).Scan(&listed)
	return err == nil && listed
}

// checkFresh keeps a lost registry from passing for a new deployment, and a system
// realm that is merely unlisted from being made again.
func (s *Store) checkFresh(ctx context.Context) error {
	var slugs []string
	err := s.Registry(ctx).Model(&Realm{}).Where("slug = ?", SystemSlug).Pluck("slug", &slugs).Error
	if err != nil || len(slugs) > 0 {
		return err
	}
	c := s.takeCensus(ctx)
	rest, err := s.unlisted(ctx, c)
	if err := errors.Join(err, s.Registry(ctx).Model(&Realm{}).Limit(1).Pluck("slug", &slugs).Error); err != nil {
		return err
	}
	empty := len(slugs) == 0
	for _, name := range s.Servers() {
		if err := c.silent[name]; err != nil && empty {
			return fmt.Errorf("the registry is empty, and the database server %s can't be asked whether it holds realms: %w", name, err)
		}
	}
	for _, at := range rest {
		st, err := s.glance(ctx, at)
		switch ours := (st.wentLive() || st.state == switching) && s.mayBeOurs(st); {
		case empty && (err != nil || ours || st.state == unstamped):
			return s.errLostRegistry(len(rest), st)
		case ours && st.state == live && st.Slug == SystemSlug:
			return fmt.Errorf("the registry lacks the system realm, whose database is %s; run `realmgate recover adopt`", at)
		}
	}
	return nil
}

func (s *Store) errLostRegistry(count int, example stamp) error {
	other := "set another REALMGATE_DB_PREFIX"
	if s.postgres == nil {
		other = "set another REALMGATE_DATA_DIR"
	}
	return fmt.Errorf("the registry is empty, but there are realm databases beside it (%d, such as %s), so this is not a fresh install. "+
		"If the registry was lost, run `realmgate recover adopt`; to start a separate deployment, %s", count, example.at, other)
}

package tenancy

import (
	"context"
	"database/sql"
	"fmt"
	"slices"

	"github.com/pressly/goose/v3"

	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/internal/tables"
	"realmgate/migrations"
)

// Snapshot is a realm's data at one moment.
type Snapshot struct {
	SchemaVersion int64
	// Key opens what is sealed in the rows.
	Key seal.Key
	// Tables are in an order in which they can be loaded.
	Tables []tables.Table
	// Rows streams one table. Ask for each once, in that order.
	Rows func(tables.Table) tables.Rows
}

// describe leaves out the tables that say what a database is, not what it holds,
// and the one that triggers fill again as the others are loaded.
func describe(ctx context.Context, tx *sql.Tx, db dbpool.Database) ([]tables.Table, error) {
	return tables.Describe(ctx, tx, db.Dialect(), goose.DefaultTablename, "schema_compat", "realm_stamp", "directory_tally")
}

// Snapshot lets use read all of a realm, while the realm goes on working. It
// leaves an older schema as it is, so a realm can be saved before its upgrade.
func (s *Store) Snapshot(ctx context.Context, realm *Realm, use func(Snapshot) error) error {
	db, _, err := s.stampedDatabase(ctx, realm)
	if err != nil {
		return fmt.Errorf("open the database of realm %s: %w", realm.Slug, err)
	}
	tx, err := db.Snapshot(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	snapshot := Snapshot{Rows: func(t tables.Table) tables.Rows { return t.Read(dbpool.Patient(ctx), tx) }}
	if snapshot.SchemaVersion, err = migrations.Version(ctx, tx); err != nil {
		return err
	}
	if err := migrations.Realm.CheckReadable(ctx, tx, snapshot.SchemaVersion); err != nil {
		return err
	}
	if snapshot.Key, err = s.realmKey(realm); err != nil {
		return err
	}
	if snapshot.Tables, err = describe(ctx, tx, db); err != nil {
		return err
	}
	return use(snapshot)
}

// Load fills a draft from PrepareToLoad, and then upgrades its schema.
func (d *Draft) Load(ctx context.Context, from Snapshot) error {
	ctx = dbpool.Patient(ctx)
	tx, err := d.db.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	ours, err := describe(ctx, tx, d.db)
	if err != nil {
		return err
	}
	if name := firstDifference(ours, from.Tables); name != "" || from.SchemaVersion != d.Realm.SchemaVersion {
		return fmt.Errorf("the data of schema version %d does not fit this binary's version %d (table %q)", from.SchemaVersion, d.Realm.SchemaVersion, name)
	}
	if err := tables.Empty(ctx, tx, ours); err != nil {
		return err
	}
	for _, t := range from.Tables {
		if _, err := t.Write(ctx, tx, d.db.Dialect(), from.Rows(t)); err != nil {
			return err
		}
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	d.store.step("loaded", d.Realm.location())
	if d.Realm.SchemaVersion, err = d.store.ensureRealm(ctx, d.db, d.Realm.SchemaVersion); err != nil {
		return err
	}
	return d.stamp(ctx)
}

// firstDifference names a table that only one side has in that shape.
func firstDifference(a, b []tables.Table) string {
	for _, sides := range [][2][]tables.Table{{a, b}, {b, a}} {
		for _, t := range sides[0] {
			if !slices.ContainsFunc(sides[1], func(o tables.Table) bool { return o.Name == t.Name && slices.Equal(o.Columns, t.Columns) }) {
				return t.Name
			}
		}
	}
	return ""
}

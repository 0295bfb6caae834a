package servertest

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/migrations"
	"realmgate/tenancy"
)

// template is the one migrated database that this process's realms on PostgreSQL are copied from.
var template struct {
	sync.Once
	name string
	err  error
}

// registryWithTemplate returns the URL of a new registry that already knows the template.
// A deployment would otherwise migrate its first realms one by one, and then a template of its own.
func registryWithTemplate(t testing.TB) string {
	t.Helper()
	ctx, url := context.Background(), testenv.LocalPostgresURL(t)
	engine, err := dbpool.NewPostgres(url)
	require.NoError(t, err)
	pool := dbpool.New(engine, 2, 1)
	defer pool.Close()
	template.Do(func() {
		template.name = testenv.DBPrefix() + "template"
		template.err = makeTemplate(ctx, pool.Database(template.name))
	})
	require.NoError(t, template.err)
	registry := pool.Database(engine.Home())
	require.NoError(t, migrations.Registry.Apply(ctx, registry))
	_, err = registry.ExecContext(ctx, "INSERT INTO templates (server, schema_version, database_name) VALUES ($1, $2, $3)",
		tenancy.DefaultServer, migrations.Realm.Latest(), template.name)
	require.NoError(t, err)
	return url
}

func makeTemplate(ctx context.Context, db dbpool.Database) error {
	if err := db.Create(ctx); err != nil {
		return err
	}
	if err := migrations.Realm.Apply(ctx, db); err != nil {
		return err
	}
	return db.MakeTemplate(ctx)
}

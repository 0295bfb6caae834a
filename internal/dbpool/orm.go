package dbpool

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"reflect"
	"sync"
	"time"

	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"
)

// ORM makes gorm handles that share one schema cache and nothing else.
type ORM struct{ base *gorm.DB }

// NewORM prepares gorm for the engine of db, which it may query once.
func NewORM(db Database) (ORM, error) {
	base, err := open(db.pool.engine.dialector(db))
	if err != nil {
		return ORM{}, err
	}
	base.ConnPool, base.Statement.ConnPool = nil, nil
	return ORM{base}, nil
}

// On returns a handle on a Database or a transaction.
func (o ORM) On(ctx context.Context, conn gorm.ConnPool) *gorm.DB {
	db := o.base.Session(&gorm.Session{NewDB: true, Context: ctx})
	db.ConnPool, db.Statement.ConnPool = conn, conn
	return db
}

// BeforeCreate has check called before each Create on the ORM's handles. Its error is the statement's.
func (o ORM) BeforeCreate(check func(ctx context.Context, table string, rows int) error) {
	// Registering fails only for an order that contradicts itself.
	_ = o.base.Callback().Create().Before("gorm:create").Register("realmgate:check", func(db *gorm.DB) {
		if db.Error != nil {
			return
		}
		rows := 1
		if value := db.Statement.ReflectValue; value.Kind() == reflect.Slice {
			rows = value.Len()
		}
		db.Error = check(db.Statement.Context, db.Statement.Table, rows)
	})
}

// Failed returns a handle on which every statement fails with err.
func Failed(err error) *gorm.DB {
	orm := nowhere()
	return orm.On(context.Background(), failing{orm.base.ConnPool, err})
}

type failureKey struct{}

// nowhere is an ORM whose connections fail with the error in their context, the
// only way to get an error into a sql.Row.
var nowhere = sync.OnceValue(func() ORM {
	// Opening can't fail: a dialector that is given a connection does no I/O.
	base, _ := open(postgres.New(postgres.Config{Conn: sql.OpenDB(connector(func(ctx context.Context) (driver.Conn, error) {
		return nil, ctx.Value(failureKey{}).(error)
	}))}))
	return ORM{base}
})

type failing struct {
	nowhere gorm.ConnPool
	err     error
}

func (f failing) PrepareContext(context.Context, string) (*sql.Stmt, error)       { return nil, f.err }
func (f failing) ExecContext(context.Context, string, ...any) (sql.Result, error) { return nil, f.err }
func (f failing) QueryContext(context.Context, string, ...any) (*sql.Rows, error) { return nil, f.err }

func (f failing) QueryRowContext(ctx context.Context, query string, _ ...any) *sql.Row {
	return f.nowhere.QueryRowContext(context.WithValue(ctx, failureKey{}, f.err), query)
}

// open discards gorm's log, which would print bound values. Queries name their columns; see wildcard.go.
func open(dialector gorm.Dialector) (*gorm.DB, error) {
	return gorm.Open(dialector, &gorm.Config{
		Logger: logger.Discard, SkipDefaultTransaction: true, DisableAutomaticPing: true, QueryFields: true,
		NowFunc: func() time.Time { return time.Now().UTC().Truncate(time.Microsecond) },
	})
}

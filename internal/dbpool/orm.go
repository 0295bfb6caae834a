package dbpool

import (
	"context"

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

// Failed returns a handle on which every statement fails with err.
func Failed(err error) *gorm.DB {
	// Opening can't fail: a dialector that is given a connection does no I/O.
	db, _ := open(postgres.New(postgres.Config{Conn: Database{}}))
	db.Error = err
	return db
}

// open discards gorm's log, which would print bound values.
func open(dialector gorm.Dialector) (*gorm.DB, error) {
	return gorm.Open(dialector, &gorm.Config{Logger: logger.Discard, SkipDefaultTransaction: true, DisableAutomaticPing: true})
}

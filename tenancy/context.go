package tenancy

import (
	"context"
	"errors"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/password"
	"realmgate/internal/seal"
)

// ErrNoRealm is the failure of anything that needs a realm and has none.
var ErrNoRealm = errors.New("no realm in this context")

// scope is what a context knows about its realm. It never changes; a
// transaction gets a copy.
type scope struct {
	store  *Store
	realm  *Realm
	domain string
	tx     *transaction
	// era is the directory's when the realm was entered.
	era int64
	// joined is set when tx was begun further out, and is ended there.
	joined bool
	// background is set for due work, which does not count as activity.
	background bool
	// draft is set when realm names a database that the registry does not.
	draft bool
}

type scopeKey struct{}

func scopeOf(ctx context.Context) *scope {
	s, _ := ctx.Value(scopeKey{}).(*scope)
	return s
}

func (s scope) in(ctx context.Context) context.Context {
	return context.WithValue(ctx, scopeKey{}, &s)
}

// Enter returns a context for working in a realm, active or not, as if on its
// primary domain. Do not call it inside another realm's transaction.
func (s *Store) Enter(ctx context.Context, realm *Realm) context.Context {
	return s.enter(ctx, realm, realm.PrimaryDomain)
}

func (s *Store) enter(ctx context.Context, realm *Realm, domain string) context.Context {
	return scope{store: s, realm: realm, domain: domain, era: s.directory.era.Load()}.in(password.WithTenant(ctx, realm.ID))
}

// Current returns the context's realm, or nil.
func Current(ctx context.Context) *Realm {
	if s := scopeOf(ctx); s != nil {
		return s.realm
	}
	return nil
}

// Issuer returns the public origin of the domain that the realm was reached on,
// or "" without a realm.
func Issuer(ctx context.Context) string {
	if s := scopeOf(ctx); s != nil {
		return s.store.Settings.Public.Origin(s.domain)
	}
	return ""
}

// PrimaryOrigin returns the public origin for mailed links, or "" without a realm.
func PrimaryOrigin(ctx context.Context) string {
	if s := scopeOf(ctx); s != nil {
		return s.store.Settings.Public.Origin(s.realm.PrimaryDomain)
	}
	return ""
}

// Now returns the time in UTC, at the precision that both engines store.
func Now(ctx context.Context) time.Time {
	now := time.Now()
	if s := scopeOf(ctx); s != nil {
		now = s.store.Clock(s.realm)
	}
	return now.UTC().Truncate(time.Microsecond)
}

// DB returns a handle on the realm's database, inside the context's transaction
// if there is one. If the database can't be reached, statements on the handle
// fail with the reason.
func DB(ctx context.Context) *gorm.DB {
	s := scopeOf(ctx)
	if s == nil {
		return dbpool.Failed(ErrNoRealm)
	}
	if s.tx != nil {
		return s.handle(ctx, s.tx.realm)
	}
	db, err := s.warmRealm().open(ctx)
	if err != nil {
		return dbpool.Failed(err)
	}
	return s.handle(ctx, db)
}

// handle has gorm fill CreatedAt and UpdatedAt from the realm's clock.
func (s *scope) handle(ctx context.Context, conn gorm.ConnPool) *gorm.DB {
	db := s.store.orm.On(ctx, conn)
	db.NowFunc = func() time.Time { return Now(ctx) }
	return db
}

// Dialect returns the engine that the realm's database runs on.
func Dialect(ctx context.Context) dbpool.Dialect {
	if s := scopeOf(ctx); s != nil {
		return s.store.registry.Dialect()
	}
	return ""
}

// Key returns the realm's own key for sealing and keyed hashes.
func Key(ctx context.Context) (seal.Key, error) {
	s := scopeOf(ctx)
	if s == nil {
		return seal.Key{}, ErrNoRealm
	}
	return s.warmRealm().key()
}

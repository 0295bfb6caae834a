package tenancy

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/migrations"
)

const (
	// templateFrom spares a small deployment the extra database.
	templateFrom = 5
	// templateSlug gives a database name that no realm's can be mistaken for.
	templateSlug = "-template"
)

// template is an empty, migrated database. PostgreSQL copies one several times
// faster than it builds the tables, since it syncs each new index to disk.
type template struct {
	Server        string
	SchemaVersion int64
	DatabaseName  string
}

// create makes the draft's database with its tables, from a template or an image if there is one.
func (d *Draft) create(ctx context.Context) error {
	template := d.store.templateFor(ctx, d.Realm)
	imaged := d.store.postgres == nil && d.Realm.SchemaVersion == migrations.Realm.Latest()
	// A cancelled CREATE DATABASE can still finish, after the drop that should undo it.
	steady, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	if template != "" {
		if err := d.db.CreateFrom(steady, template); !errors.Is(err, dbpool.ErrTemplate) {
			return err
		}
		if err := discardTemplates(d.store.Registry(ctx), "database_name = ?", template); err != nil {
			return err
		}
	} else if imaged {
		if err := d.db.CreateFromImage(); !errors.Is(err, dbpool.ErrTemplate) {
			return err
		}
	}
	if err := d.db.Create(steady); err != nil {
		return err
	}
	if err := migrations.Realm.ApplyUpTo(ctx, d.db, d.Realm.SchemaVersion); err != nil || !imaged {
		return err
	}
	// Nothing of the realm is in it yet, not even its stamp.
	if err := d.db.KeepImage(ctx); err != nil {
		d.store.Log.Warn("going on without an image of an empty database", "error", err)
	}
	return nil
}

// templateFor returns the database to copy a draft from, or "" if it must be
// built. A template only saves time, so trouble with one is no error.
func (s *Store) templateFor(ctx context.Context, realm *Realm) string {
	if s.postgres == nil || realm.Slug == templateSlug || realm.SchemaVersion != migrations.Realm.Latest() {
		return ""
	}
	var known template
	err := s.Registry(ctx).Where("server = ? AND schema_version = ?", realm.Server, realm.SchemaVersion).Find(&known).Error
	if err == nil && known.DatabaseName == "" && s.Stats().Realms >= templateFrom && s.makingTemplate.TryLock() {
		defer s.makingTemplate.Unlock()
		known.DatabaseName, err = s.makeTemplate(ctx, realm.Server)
	}
	if err != nil {
		if !errors.Is(err, dbpool.ErrDuplicate) { // another node was quicker
			s.Log.Warn("going on without a template database", "server", realm.Server, "error", err)
		}
		return ""
	}
	return known.DatabaseName
}

func (s *Store) makeTemplate(ctx context.Context, server string) (string, error) {
	latest := migrations.Realm.Latest()
	draft, err := s.PrepareToLoad(ctx, Realm{ID: uuid.NewString(), Slug: templateSlug, Server: server, SchemaVersion: latest}, seal.NewKey())
	if err != nil {
		return "", err
	}
	defer draft.Close(ctx)
	if err := draft.db.MakeTemplate(ctx); err != nil {
		return "", err
	}
	return draft.Realm.DatabaseName, draft.commit(ctx, func(db *gorm.DB, row *Realm) error {
		if err := discardTemplates(db, "server = ? AND schema_version < ?", server, latest); err != nil {
			return err
		}
		return db.Create(&template{server, latest, row.DatabaseName}).Error
	})
}

func (s *Store) isTemplate(database string) bool {
	return s.postgres != nil && strings.HasPrefix(database, s.Settings.DBPrefix+"_template_")
}

// mendTemplates opens the templates of the first release to pg_upgrade.
func (s *Store) mendTemplates(ctx context.Context) error {
	var known []template
	failures := s.Registry(ctx).Find(&known).Error
	for _, t := range known {
		if db, err := s.database(t.Server, t.DatabaseName); err == nil {
			failures = errors.Join(failures, db.MendTemplate(ctx))
		}
	}
	return failures
}

// discardTemplates hands templates to the clean-up, in one statement.
func discardTemplates(db *gorm.DB, condition string, args ...any) error {
	return db.Exec(`WITH gone AS (DELETE FROM templates WHERE `+condition+` RETURNING server, database_name)
		INSERT INTO provisions (id, realm_id, server, database_name, abandoned, lease_until)
		SELECT database_name, '', server, database_name, TRUE, now() FROM gone`, args...).Error
}

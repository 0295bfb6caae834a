package tenancy

import (
	"context"
	"crypto/hmac"
	"errors"
	"fmt"

	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
)

// ErrMasterKey refuses to work on a registry without its master key.
var ErrMasterKey = errors.New("the master key is not the one that this deployment was set up with; check REALMGATE_MASTER_KEY")

func fingerprint(master seal.Key) []byte { return master.MAC("master-key-check", nil) }

// checkMasterKey records a fingerprint of the first master key it meets, and
// refuses any other: realms made under two keys could never be served together.
func (s *Store) checkMasterKey(ctx context.Context) error {
	err := s.Registry(ctx).Exec("UPDATE registry SET key_check = ? WHERE key_check IS NULL", fingerprint(*s.Settings.MasterKey)).Error
	if err == nil {
		_, err = s.MasterKey(ctx)
	}
	return err
}

// MasterKey returns that one of the process's master keys under which the realm
// keys are wrapped now.
func (s *Store) MasterKey(ctx context.Context) (seal.Key, error) { return s.masterKey(s.Registry(ctx)) }

func (s *Store) masterKey(registry *gorm.DB) (seal.Key, error) {
	var stored []byte
	if err := registry.Raw("SELECT key_check FROM registry").Row().Scan(&stored); err != nil {
		return seal.Key{}, err
	}
	return s.masterKeyWith(stored)
}

func (s *Store) masterKeyWith(stored []byte) (seal.Key, error) {
	for master := range s.Settings.MasterKeys() {
		if hmac.Equal(fingerprint(master), stored) {
			return master, nil
		}
	}
	return seal.Key{}, ErrMasterKey
}

func (s *Store) realmKey(realm *Realm) (key seal.Key, err error) {
	for master := range s.Settings.MasterKeys() {
		if key, err = master.Unwrap(realm.keyPurpose(), realm.WrappedKey); err == nil {
			return key, nil
		}
	}
	return key, fmt.Errorf("unwrap the key of realm %s: %w", realm.Slug, err)
}

// RotateMasterKey wraps every realm's key under next, all or none, and returns
// how many realms there are. From then on only processes that know next work.
// The stamps hold the keys too: call StampDue before the old master key is given up.
func (s *Store) RotateMasterKey(ctx context.Context, next seal.Key) (count int, err error) {
	err = s.revise(dbpool.Patient(ctx), func(db *gorm.DB, revision int64) error {
		var realms []Realm
		var replaced []ReplacedDatabase
		if err := errors.Join(db.Select("id", "slug", "wrapped_key").Find(&realms).Error, db.Find(&replaced).Error); err != nil {
			return err
		}
		rewrap := func(realm Realm, row *gorm.DB) error {
			key, err := s.realmKey(&realm)
			if err != nil {
				return err
			}
			return row.Update("wrapped_key", next.Wrap(realm.keyPurpose(), key)).Error
		}
		for _, realm := range realms {
			if err := rewrap(realm, db.Model(&Realm{ID: realm.ID})); err != nil {
				return err
			}
		}
		for _, old := range replaced {
			if err := rewrap(Realm{ID: old.RealmID, Slug: old.DatabaseName, WrappedKey: old.WrappedKey}, db.Model(&old)); err != nil {
				return err
			}
		}
		count = len(realms)
		return errors.Join(db.Exec("UPDATE realms SET stamp_due = TRUE").Error, db.Exec("UPDATE replaced_databases SET stamp_due = TRUE").Error,
			db.Exec("UPDATE registry SET key_check = ?, reload_revision = ?", fingerprint(next), revision).Error)
	})
	if err == nil {
		AfterCommit(ctx, s.eraseOldRows)
	}
	return count, err
}

// eraseOldRows gets keys that were overwritten or deleted out of SQLite's log.
func (s *Store) eraseOldRows(ctx context.Context) {
	if s.postgres == nil {
		s.Registry(ctx).Exec("PRAGMA wal_checkpoint(TRUNCATE)") // otherwise a later checkpoint does it
	}
}

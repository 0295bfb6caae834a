package tenancy

import (
	"context"
	"crypto/hmac"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/migrations"
)

const (
	// stampedFrom is the first realm schema whose stamp holds more than the realm's ID.
	stampedFrom  = 10
	stampPurpose = "stamp"
)

var errStampChanged = errors.New("the database's stamp changed meanwhile")

// location names a database.
type location struct{ server, database string }

func (l location) String() string { return l.server + "/" + l.database }

func parseLocation(text string) location {
	server, database, _ := strings.Cut(text, "/")
	return location{server, database}
}

// is compares by name alone, which is unique and outlives the renaming of a server.
func (l location) is(text string) bool {
	return text != "" && parseLocation(text).database == l.database
}

// state is what a database says of itself. Only a live or an unstamped one is served.
//
//	drafted → switching → live → replaced or moved
//	   ↓                            ↓
//	condemned  ←————————————————————
type state string

const (
	// unstamped was last opened by a release that stamps only the realm's ID.
	unstamped state = ""
	drafted   state = "draft"
	// switching is named by the registry, and waits for its predecessor to be retired.
	switching state = "switching"
	live      state = "live"
	replaced  state = "replaced"
	moved     state = "moved"
	// condemned has lost its key and is about to be dropped.
	condemned state = "condemned"

	// The rest are never stored. blank has no table, or has ours and names no realm.
	blank   state = "blank"
	absent  state = "absent"
	unknown state = "unknown"
)

// entry is a realm's row in the registry, as its database keeps it.
type entry struct {
	// Deployment, Registry and Prefix say whose database this is.
	Deployment, Registry, Prefix string

	ID, Slug, DisplayName, Description string
	Domains                            []string
	PrimaryDomain                      string
	Active                             bool
	CreatedAt                          time.Time
	Server                             string
	Generation, Edition                int64
	Predecessor                        string

	Metadata          map[string]string `json:",omitempty"`
	Blueprint, Quotas string            `json:",omitempty"`
}

// stamp is a database's account of itself, at one moment.
type stamp struct {
	at      location
	realmID string
	state   state
	entry
	// text is entry as it is stored, which proof covers.
	text              string
	proof, wrappedKey []byte
	successor, fence  string
	unlistedWork      bool
}

func (st stamp) retired() bool { return st.state == replaced || st.state == moved }

// wentLive reports whether the database may ever have been served.
func (st stamp) wentLive() bool { return st.state == live || st.retired() }

// realm is the registry's row for a database, less the revision.
func (st stamp) realm() *Realm {
	return &Realm{
		ID: st.realmID, Slug: st.Slug, DisplayName: st.DisplayName, Description: st.Description, Domains: st.Domains,
		PrimaryDomain: st.PrimaryDomain, Active: st.Active, CreatedAt: st.CreatedAt, Server: st.at.server, DatabaseName: st.at.database,
		WrappedKey: st.wrappedKey, Generation: st.Generation, Edition: st.Edition, Predecessor: st.Predecessor,
		Metadata: st.Metadata, Blueprint: st.Blueprint, Quotas: st.Quotas,
	}
}

func (s *Store) entryText(realm *Realm) string {
	text, _ := json.Marshal(entry{ // nothing in it can fail to encode
		Deployment: s.directory.deploymentID(), Registry: s.registryName(), Prefix: s.Settings.DBPrefix,
		ID: realm.ID, Slug: realm.Slug, DisplayName: realm.DisplayName, Description: realm.Description,
		Domains: realm.Domains, PrimaryDomain: realm.PrimaryDomain, Active: realm.Active, CreatedAt: realm.CreatedAt.UTC(),
		Server: realm.Server, Generation: realm.Generation, Edition: realm.Edition, Predecessor: realm.Predecessor,
		Metadata: realm.Metadata, Blueprint: realm.Blueprint, Quotas: realm.Quotas,
	})
	return string(text)
}

// signed returns st with a realm's entry and key.
func (s *Store) signed(st stamp, realm *Realm) (stamp, error) {
	key, err := s.realmKey(realm)
	st.text, st.wrappedKey = s.entryText(realm), realm.WrappedKey
	st.proof = key.MAC(stampPurpose, []byte(st.text))
	return st, err
}

// proven returns the realm's key if one of our master keys opens it and the entry
// was written with it. Whoever can only write to one database can claim no domain.
func (s *Store) proven(st stamp) (seal.Key, bool) {
	key, err := s.realmKey(st.realm())
	return key, err == nil && hmac.Equal(st.proof, key.MAC(stampPurpose, []byte(st.text)))
}

func (s *Store) at(l location) (dbpool.Database, error) { return s.database(l.server, l.database) }

// readStamp fails if the database does not exist.
func (s *Store) readStamp(ctx context.Context, at location) (stamp, error) {
	st := stamp{at: at}
	db, err := s.at(at)
	if err != nil {
		return st, err
	}
	err = db.QueryRowContext(ctx, "SELECT realm_id, state, entry, proof, wrapped_key, successor, fence, unlisted_work FROM realm_stamp").
		Scan(&st.realmID, &st.state, &st.text, &st.proof, &st.wrappedKey, &st.successor, &st.fence, &st.unlistedWork)
	if dbpool.Undefined(err) {
		err = db.QueryRowContext(ctx, "SELECT realm_id FROM realm_stamp").Scan(&st.realmID)
	}
	switch {
	case errors.Is(err, sql.ErrNoRows):
		st.state = blank
		return st, nil
	case dbpool.Undefined(err):
		tables, err := db.Tables(ctx)
		if st.state = unknown; tables == 0 {
			st.state = blank
		}
		return st, err
	case err != nil || st.text == "":
		return st, err
	}
	if err := json.Unmarshal([]byte(st.text), &st.entry); err != nil {
		return st, fmt.Errorf("the stamp of %s is damaged: %w", at, err)
	}
	return st, nil
}

// lookAt is readStamp for a database that may be gone.
func (s *Store) lookAt(ctx context.Context, at location) (stamp, error) {
	db, err := s.at(at)
	if err != nil {
		return stamp{at: at}, err
	}
	found, err := db.Exists(ctx)
	if err != nil || !found {
		return stamp{at: at, state: absent}, err
	}
	return s.readStamp(ctx, at)
}

// rewrite replaces a stamp if it still is as it was read. That one conditional write
// settles every race over a database, whatever the registry says by then.
func (s *Store) rewrite(ctx context.Context, was, next stamp) error {
	db, err := s.at(was.at)
	if err == nil && was.state == unstamped {
		err = migrations.Realm.ApplyUpTo(ctx, db, stampedFrom)
	}
	if err != nil {
		return err
	}
	result, err := db.ExecContext(ctx, `UPDATE realm_stamp SET state = $1, entry = $2, proof = $3, wrapped_key = $4, successor = $5, fence = $6
		WHERE state = $7 AND entry = $8 AND successor = $9 AND fence = $10`,
		string(next.state), next.text, next.proof, next.wrappedKey, next.successor, next.fence,
		string(was.state), was.text, was.successor, was.fence)
	if err != nil {
		return err
	}
	if changed, err := result.RowsAffected(); err != nil || changed != 1 {
		return errors.Join(errStampChanged, err)
	}
	s.step("stamped "+string(next.state), was.at)
	return nil
}

// untilSettled repeats work on a stamp for as long as another process gets in between.
func untilSettled(work func() error) (err error) {
	for range 8 {
		if err = work(); !errors.Is(err, errStampChanged) {
			break
		}
	}
	return err
}

// step logs a lasting step of making, switching or dropping a database.
func (s *Store) step(what string, at location) {
	s.Log.Debug("database step", "step", what, "database", at.String())
}

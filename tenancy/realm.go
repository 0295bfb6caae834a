// Package tenancy leads from a host to a realm and from a realm to its database.
//
// A Store keeps a copy of the registry in memory. Store.Resolve, or Store.Enter
// outside a request, puts a realm into a context. From there DB, Tx, Key and
// Slot.Get reach that realm and no other; without a realm they fail.
//
// The registry is an index. Each database has a stamp that says what it is, and
// only the stamp decides whether it may be served or dropped. Adopt rebuilds the
// registry from the stamps.
//
// Work inside a realm's transaction may use the registry, but never the reverse,
// and nothing holds two realms' databases at once. That order is what lets the
// smallest connection budget run without deadlock.
package tenancy

import (
	"time"
)

// SystemSlug names the control plane.
const SystemSlug = "system"

// Realm is a realm as the registry knows it. Values that a Store hands out are
// shared and must not be changed.
type Realm struct {
	ID            string
	Slug          string
	DisplayName   string
	Description   string
	Domains       []string `gorm:"-"`
	PrimaryDomain string
	Active        bool
	Server        string
	DatabaseName  string
	WrappedKey    []byte
	SchemaVersion int64
	// Fault is why the database could not be opened when that was last noted.
	Fault     string
	Revision  int64
	CreatedAt time.Time

	// Metadata is the operator's notes, such as a plan. The realm's own admins don't see it.
	Metadata map[string]string `gorm:"serializer:json"`
	// Blueprint names the one that the realm follows, if any.
	Blueprint string
	// Quotas is JSON that package quotas reads, or "".
	Quotas string

	// Generation is the revision at which the realm got its database, and Edition that
	// of the last change to its entry. The database's stamp repeats both.
	Generation, Edition int64
	// Predecessor is the database that it had before, as server/name.
	Predecessor string
	// StampDue is set until the stamp is known to have caught up.
	StampDue bool

	// former is set when the database is one that a restore has replaced.
	former bool
}

func (r *Realm) location() location { return location{r.Server, r.DatabaseName} }

// IsControlPlane reports whether this is the system realm.
func (r *Realm) IsControlPlane() bool { return r != nil && r.Slug == SystemSlug }

// keyPurpose ties a wrapped key to its realm.
func (r *Realm) keyPurpose() string { return "realm-key:" + r.ID }

type domain struct {
	Name     string `gorm:"primaryKey"`
	RealmID  string
	Position int
}

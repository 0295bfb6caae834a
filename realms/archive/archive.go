// Package archive backs up one realm and restores it, on either engine.
//
// An archive has three layers: checksummed frames (frames.go), which can be
// checked without a key; chunks sealed under a key of the archive's own, which
// its header holds wrapped (header.go); and the compressed rows of every table
// (content.go). Both directions stream.
package archive

import (
	"cmp"
	"context"
	"io"
	"time"

	"realmgate/internal/seal"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Service makes and restores archives. Its methods run as the operator in the
// system realm.
type Service struct {
	store   *tenancy.Store
	realms  *realms.Service
	access  *rbac.Service
	keeper  *audit.Keeper
	renewal []Renewal
}

// Renewal gives a copy, the realm in its context, something that it must not share
// with its original. The rows are in and upgraded, and still under the old key.
type Renewal func(ctx context.Context, old seal.Key) error

// NewService returns a Service.
func NewService(store *tenancy.Store, lifecycle *realms.Service, access *rbac.Service) *Service {
	return &Service{store: store, realms: lifecycle, access: access, keeper: audit.NewKeeper(store), renewal: []Renewal{audit.Rekey}}
}

// OnCopy adds renewals. Whatever seals a value that a copy gets needs one.
func (s *Service) OnCopy(renew ...Renewal) { s.renewal = append(s.renewal, renew...) }

// Summary describes an archive.
type Summary struct {
	Slug          string
	TakenAt       time.Time
	SchemaVersion int64
	// Rows counts the rows of each table.
	Rows map[string]int64
}

// Backup writes a realm as it is at one moment, while it goes on working. With a
// passphrase, the archive can also be restored where the master key is another.
func (s *Service) Backup(ctx context.Context, slug string, out io.Writer, passphrase string) (Summary, error) {
	return s.BackupDatabase(ctx, slug, "", out, passphrase)
}

// BackupDatabase is Backup of a database that a restore has replaced, which is how
// that restore is undone. The name "" stands for the live one.
func (s *Service) BackupDatabase(ctx context.Context, slug, database string, out io.Writer, passphrase string) (Summary, error) {
	if err := cmp.Or(rbac.Require(ctx, rbac.RealmWrite), checkPassphrase(passphrase)); err != nil {
		return Summary{}, err
	}
	realm, err := s.store.Find(ctx, slug)
	if err == nil && database != "" {
		realm, err = s.store.Former(ctx, realm, database)
	}
	if err != nil {
		return Summary{}, err
	}
	master, err := s.store.MasterKey(ctx)
	if err != nil {
		return Summary{}, err
	}
	key, h := seal.NewKey(), header{Slug: realm.Slug}
	h.lock(key, master, passphrase)

	summary := Summary{Slug: realm.Slug, Rows: map[string]int64{}}
	err = s.store.Snapshot(ctx, realm, func(from tenancy.Snapshot) error {
		h.TakenAt = tenancy.Now(ctx)
		summary.TakenAt, summary.SchemaVersion = h.TakenAt, from.SchemaVersion
		w, err := newWriter(out, h, key, manifest{
			ID: realm.ID, Slug: realm.Slug, DisplayName: realm.DisplayName, Description: realm.Description,
			Domains: realm.Domains, PrimaryDomain: realm.PrimaryDomain, Active: realm.Active, CreatedAt: realm.CreatedAt,
			Key: from.Key, SchemaVersion: from.SchemaVersion, Tables: from.Tables,
		})
		if err != nil {
			return err
		}
		for _, t := range from.Tables {
			if summary.Rows[t.Name], err = w.table(from.Rows(t)); err != nil {
				return err
			}
		}
		return w.close()
	})
	if err != nil {
		return Summary{}, err
	}
	s.realms.Note(ctx, "realm.backup", realm, nil)
	return summary, nil
}

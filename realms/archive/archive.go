// Package archive backs up one realm and restores it, on either engine.
//
// An archive has three layers: checksummed frames (frames.go), which can be
// checked without a key; chunks sealed under a key of the archive's own, which
// its header holds wrapped (header.go); and the compressed rows of every table
// (content.go). Both directions stream.
package archive

import (
	"context"
	"io"
	"time"

	"realmgate/internal/seal"
	"realmgate/realms"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Service makes and restores archives. Its methods run as the operator in the
// system realm.
type Service struct {
	store   *tenancy.Store
	realms  *realms.Service
	keeper  *audit.Keeper
	renewal []realms.Seeder
}

// NewService returns a Service.
func NewService(store *tenancy.Store, lifecycle *realms.Service) *Service {
	return &Service{store: store, realms: lifecycle, keeper: audit.NewKeeper(store)}
}

// OnCopy adds a step that gives a copy what it must not share with its original.
// It runs once the rows are in.
func (s *Service) OnCopy(renew realms.Seeder) { s.renewal = append(s.renewal, renew) }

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
	if err := checkPassphrase(passphrase); err != nil {
		return Summary{}, err
	}
	inRealm, err := s.realms.Operate(ctx, slug)
	if err != nil {
		return Summary{}, err
	}
	realm := tenancy.Current(inRealm)
	m := manifest{
		ID: realm.ID, Slug: realm.Slug, DisplayName: realm.DisplayName, Description: realm.Description,
		Domains: realm.Domains, PrimaryDomain: realm.PrimaryDomain, Active: realm.Active, CreatedAt: realm.CreatedAt,
	}
	if m.Key, err = tenancy.Key(inRealm); err != nil {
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
		h.TakenAt, m.SchemaVersion, m.Tables = tenancy.Now(inRealm), from.SchemaVersion, from.Tables
		w, err := newWriter(out, h, key, m)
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
	summary.TakenAt, summary.SchemaVersion = h.TakenAt, m.SchemaVersion
	s.realms.Note(ctx, "realm.backup", realm, nil)
	return summary, nil
}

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
	"encoding/hex"
	"fmt"
	"io"
	"time"

	"realmgate/internal/seal"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const fingerprintBytes = 12

// Service makes and restores archives. Its methods run as the operator in the
// system realm.
type Service struct {
	store   *tenancy.Store
	realms  *realms.Service
	access  *rbac.Service
	keeper  *audit.Keeper
	renewal []Renewal
	endings Endings
	deriver deriver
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

// Endings are what a restore asks of the services that own them. Each works on
// the restored realm, in the open transaction.
type Endings struct {
	// Everything ends every session, grant and API token.
	Everything func(ctx context.Context) error
	// Erase erases a user, and does nothing if the realm never had them.
	Erase func(ctx context.Context, userID string) error
}

// EndWith sets the Endings. Options.RevokeSessions and KeepRevocations need them.
func (s *Service) EndWith(endings Endings) { s.endings = endings }

// Summary describes an archive.
type Summary struct {
	Slug          string
	TakenAt       time.Time
	SchemaVersion int64
	// Rows counts the rows of each table.
	Rows map[string]int64
	// Fingerprint is the same for two archives only if they hold the same, under
	// the same master key, and both or neither have a passphrase.
	Fingerprint string `json:"-"`
}

// Backup writes a realm as it is at one moment, while it goes on working. With a
// passphrase, the archive can also be restored where the master key is another.
func (s *Service) Backup(ctx context.Context, slug string, out io.Writer, passphrase string) (Summary, error) {
	return s.BackupDatabase(ctx, slug, "", out, passphrase)
}

// BackupDatabase is Backup of a database that a restore has replaced, which is how
// that restore is undone. The name "" stands for the live one.
func (s *Service) BackupDatabase(ctx context.Context, slug, database string, out io.Writer, passphrase string) (Summary, error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return Summary{}, err
	}
	realm, err := s.store.Find(ctx, slug)
	if err == nil && database != "" {
		realm, err = s.store.Former(ctx, realm, database)
	}
	if err != nil {
		return Summary{}, err
	}
	summary, err := s.Write(ctx, realm, out, passphrase)
	if err == nil {
		s.realms.Note(ctx, "realm.backup", realm, nil)
	}
	return summary, err
}

// Write is Backup without the audit record, for a caller that may discard the archive.
func (s *Service) Write(ctx context.Context, realm *tenancy.Realm, out io.Writer, passphrase string) (Summary, error) {
	if err := cmp.Or(rbac.Require(ctx, rbac.RealmWrite), CheckPassphrase(passphrase)); err != nil {
		return Summary{}, err
	}
	master, err := s.store.MasterKey(ctx)
	if err != nil {
		return Summary{}, err
	}
	key, h := seal.NewKey(), header{Slug: realm.Slug}
	h.lock(key, master, passphrase, &s.deriver)

	summary := Summary{Slug: realm.Slug, Rows: map[string]int64{}}
	err = s.store.Snapshot(ctx, realm, func(from tenancy.Snapshot) error {
		h.TakenAt = tenancy.Now(ctx)
		summary.TakenAt, summary.SchemaVersion = h.TakenAt, from.SchemaVersion
		w, err := newWriter(out, h, key, manifest{
			ID: realm.ID, Slug: realm.Slug, DisplayName: realm.DisplayName, Description: realm.Description,
			Domains: realm.Domains, PrimaryDomain: realm.PrimaryDomain, Active: realm.Active, CreatedAt: realm.CreatedAt,
			Key: from.Key, SchemaVersion: from.SchemaVersion, Tables: from.Tables,
			Metadata: realm.Metadata, Blueprint: realm.Blueprint, Quotas: realm.Quotas,
		})
		if err != nil {
			return err
		}
		for _, t := range from.Tables {
			if summary.Rows[t.Name], err = w.table(from.Rows(t)); err != nil {
				return err
			}
		}
		if err := w.close(); err != nil {
			return err
		}
		purpose := fmt.Sprint("archive-fingerprint:", passphrase != "")
		summary.Fingerprint = hex.EncodeToString(master.MAC(purpose, w.content.Sum(nil))[:fingerprintBytes])
		return nil
	})
	if err != nil {
		return Summary{}, err
	}
	return summary, nil
}

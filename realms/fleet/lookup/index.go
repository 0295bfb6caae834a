package lookup

import (
	"context"
	"maps"
	"slices"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

const (
	indexJob  = "lookup"
	batchSize = 200
	// turn is how long one run goes on before other realms get the worker.
	turn = 10 * time.Second
)

type addressHash struct{ Hash, RealmID string }

// proof is a stored proof beside its account as that is now.
type proof struct {
	Digest, Domain string
	// Email is empty if the account is gone.
	Email  string
	Active bool
}

func proofs(ctx context.Context) *gorm.DB {
	return tenancy.DB(ctx).Table("proved_emails AS p").Joins("LEFT JOIN users AS u ON u.id = p.user_id").
		Select("p.digest, p.domain, COALESCE(u.email, '') AS email, COALESCE(u.active, FALSE) AS active")
}

// stands reports whether the account still has the address, and the realm the domain that the proof rests on.
func (p proof) stands(ownDomains []string) bool {
	return digestOf(p.Email) == p.Digest && (p.Domain == "" || slices.Contains(ownDomains, p.Domain))
}

func (s *Service) systemKey(ctx context.Context) (seal.Key, error) {
	system, err := s.store.Find(ctx, tenancy.SystemSlug)
	if err != nil {
		return seal.Key{}, err
	}
	return tenancy.Key(s.store.Enter(ctx, system))
}

// indexPending tells the registry of the proofs that have changed.
func (s *Service) indexPending(ctx context.Context) (time.Time, error) {
	for started := time.Now(); time.Since(started) < turn; {
		var digests []string
		err := tenancy.DB(ctx).Table("proved_emails").Where("pending").Order("digest").Limit(batchSize).Pluck("digest", &digests).Error
		if err != nil || len(digests) == 0 {
			return time.Time{}, err
		}
		if err := s.index(ctx, digests); err != nil {
			return time.Time{}, err
		}
	}
	return tenancy.Now(ctx), nil
}

// index holds the rows while it writes to the registry, so that of two runs the later one has the last word.
func (s *Service) index(ctx context.Context, digests []string) error {
	key, err := s.systemKey(ctx)
	if err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Exec("UPDATE proved_emails SET pending = FALSE WHERE digest IN ?", digests).Error; err != nil {
			return err
		}
		var rows []proof
		if err := proofs(ctx).Where("p.digest IN ?", digests).Find(&rows).Error; err != nil {
			return err
		}
		own, err := s.emailDomains(tenancy.Fresh(ctx))
		if err != nil {
			return err
		}
		var listed []addressHash
		var unlisted, void []string
		for _, p := range rows {
			stands := p.stands(own)
			if stands && p.Active {
				listed = append(listed, addressHash{hashOf(key, p.Digest), tenancy.Current(ctx).ID})
				continue
			}
			if unlisted = append(unlisted, hashOf(key, p.Digest)); !stands {
				void = append(void, p.Digest)
			}
		}
		if len(listed) > 0 {
			if err := s.store.Registry(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&listed).Error; err != nil {
				return err
			}
		}
		if err := s.unlist(ctx, unlisted); err != nil || len(void) == 0 {
			return err
		}
		return tenancy.DB(ctx).Exec("DELETE FROM proved_emails WHERE digest IN ?", void).Error
	})
}

func (s *Service) unlist(ctx context.Context, hashes []string) error {
	for batch := range slices.Chunk(hashes, batchSize) {
		err := s.store.Registry(ctx).Exec("DELETE FROM address_hashes WHERE realm_id = ? AND hash IN ?", tenancy.Current(ctx).ID, batch).Error
		if err != nil {
			return err
		}
	}
	return nil
}

// Reconcile makes the registry's hashes those of the context's realm, whatever they were. The sweep
// calls it, and so it follows a restore, a rebuilt registry and a change by a node that keeps no hashes.
func (s *Service) Reconcile(ctx context.Context) error {
	// The registry is read first, so that a proof made meanwhile is not taken for a stray.
	var hashes []string
	err := s.store.Registry(ctx).Model(&addressHash{}).Where("realm_id = ?", tenancy.Current(ctx).ID).Pluck("hash", &hashes).Error
	if err != nil {
		return err
	}
	strays := make(map[string]bool, len(hashes))
	for _, hash := range hashes {
		strays[hash] = true
	}
	for after := ""; ; {
		var rows []proof
		if err := proofs(ctx).Where("p.digest > ?", after).Order("p.digest").Limit(10 * batchSize).Find(&rows).Error; err != nil {
			return err
		}
		if len(rows) == 0 {
			return s.unlist(ctx, slices.Collect(maps.Keys(strays)))
		}
		if err := s.mend(ctx, rows, strays); err != nil {
			return err
		}
		after = rows[len(rows)-1].Digest
	}
}

// mend indexes the rows that the registry has wrong, and takes all of them out of listed.
func (s *Service) mend(ctx context.Context, rows []proof, listed map[string]bool) error {
	key, err := s.systemKey(ctx)
	if err != nil {
		return err
	}
	own, err := s.emailDomains(ctx)
	if err != nil {
		return err
	}
	var wrong []string
	for _, p := range rows {
		hash := hashOf(key, p.Digest)
		if !p.stands(own) || listed[hash] != p.Active {
			wrong = append(wrong, p.Digest)
		}
		delete(listed, hash)
	}
	for batch := range slices.Chunk(wrong, batchSize) {
		if err := s.index(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

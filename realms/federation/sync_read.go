package federation

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"realmgate/internal/gcpace"
	"realmgate/internal/problem"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/internal/ldap"
	"realmgate/realms/internal/connlog"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// peoplePerBatch keeps the realm's lock short.
	peoplePerBatch = 50
	batchLifetime  = 24 * time.Hour
	linksPerScan   = 2000

	// A sync asks before it disables more than a tenth of the accounts, unless those are
	// fewer than fewLeavers, and always before it disables more than manyLeavers.
	fewLeavers  = 5
	manyLeavers = 500
)

// syncBatch is some people to bring up to date, or some accounts to disable. The latter have the lower places.
type syncBatch struct {
	ProviderID, RunID string
	Place             int
	Batch             batchContent `gorm:"serializer:json"`
	ExpiresAt         time.Time
}

func (syncBatch) TableName() string { return "provider_sync_batches" }

type batchContent struct {
	People []listedPerson `json:",omitempty"`
	// Leavers are the IDs of users.
	Leavers []string `json:",omitempty"`
}

// listedPerson is what a sync needs of an entry. Roles and Groups have only values that are mapped.
type listedPerson struct {
	Subject, UserName, GivenName, FamilyName, FullName, Email string
	Roles, Groups                                             []string `json:",omitempty"`
}

func (l listedPerson) identity() connector.Identity {
	return connector.Identity{
		Subject: l.Subject, UserName: l.UserName, GivenName: l.GivenName, FamilyName: l.FamilyName, FullName: l.FullName, Email: l.Email,
		Roles: connector.Values{List: l.Roles}, Groups: connector.Values{List: l.Groups},
	}
}

func dropBatches(ctx context.Context, p *record) error {
	return tenancy.DB(ctx).Where("provider_id = ?", p.ID).Delete(&syncBatch{}).Error
}

// reading is a sync that is reading its directory.
type reading struct {
	*syncRun
	provider *record
	mapped   ldap.Mapped
	// present has the subjects of the entries that are enabled.
	present map[subjectKey]struct{}
	counts  syncCounts
	// accounts is the number of active accounts that are linked to the directory.
	accounts, batches int
}

type subjectKey [16]byte

func keyOfSubject(subject string) subjectKey {
	sum := sha256.Sum256([]byte(subject))
	return subjectKey(sum[:len(subjectKey{})])
}

// readDirectory starts the run that follows previous, and takes it as far as its decision. No account changes.
func (s *Service) readDirectory(ctx context.Context, p *record, previous *syncRun) (*syncRun, error) {
	r := &reading{provider: p, present: map[subjectKey]struct{}{}}
	err := previous.locked(ctx, p, func(ctx context.Context) (err error) {
		if previous.State != syncDue || !previous.Version.Equal(p.UpdatedAt) { // a confirmation is for one read, with its settings
			previous.MayDisable = 0
		}
		r.syncRun, err = startRun(ctx, p, syncReading, previous.MayDisable)
		return err
	})
	if err != nil {
		return nil, err
	}
	ctx, cancel := tenancy.Overtime(ctx, readTime+readLease)
	defer cancel()
	outcome := s.listPeople(ctx, r)
	if outcome == nil {
		outcome = r.findLeavers(ctx)
	}
	if outcome != nil && connector.ReasonOf(outcome) == "" {
		return nil, outcome
	}
	return r.syncRun, r.locked(ctx, p, func(ctx context.Context) error {
		// One failure may be a hiccup, and whoever has asked for a sync is watching.
		if err := r.decide(ctx, outcome); err != nil || !(r.State == syncHeld || (r.State == syncFailed && previous.State == syncFailed)) {
			return err
		}
		return s.alertStopped(ctx, p, r.syncRun)
	})
}

func (s *Service) listPeople(ctx context.Context, r *reading) error {
	directory, err := ldapProtocol{s}.connector(ctx, r.provider)
	if err != nil {
		return err
	}
	for _, mapping := range r.provider.roles {
		r.mapped.Roles = append(r.mapped.Roles, mapping.Value)
	}
	for _, mapping := range r.provider.groups {
		r.mapped.Groups = append(r.mapped.Groups, mapping.Value)
	}
	limited, cancel := context.WithTimeout(ctx, readTime)
	defer cancel()
	return directory.List(limited, r.mapped, func() error { return r.renewClaim(ctx) },
		func(page []ldap.Person) error { return r.keepPage(ctx, page) })
}

// renewClaim also shows how far the read is, and ends one that has been replaced.
func (r *reading) renewClaim(ctx context.Context) error {
	gcpace.Tighten()
	if tenancy.Now(ctx).Sub(r.ClaimedAt) < claimEvery {
		return nil
	}
	return r.locked(ctx, r.provider, func(ctx context.Context) error {
		r.ClaimedAt, r.Counts = tenancy.Now(ctx), r.counts
		return r.save(ctx)
	})
}

func (r *reading) keepPage(ctx context.Context, page []ldap.Person) error {
	among := func(values connector.Values, mapped []string) []string {
		return slices.DeleteFunc(slices.Clone(values.List), func(value string) bool { return !slices.Contains(mapped, value) })
	}
	var people []listedPerson
	for _, person := range page {
		if r.counts.People++; !person.Disabled {
			r.present[keyOfSubject(person.Subject)] = struct{}{}
			people = append(people, listedPerson{
				person.Subject, oneLine(person.UserName), oneLine(person.GivenName), oneLine(person.FamilyName), oneLine(person.FullName),
				r.provider.emailOf(person.Identity).address, among(person.Roles, r.mapped.Roles), among(person.Groups, r.mapped.Groups),
			})
		}
	}
	var batches []batchContent
	for some := range slices.Chunk(people, peoplePerBatch) {
		batches = append(batches, batchContent{People: some})
	}
	return r.keep(ctx, batches)
}

func (r *reading) keep(ctx context.Context, contents []batchContent) error {
	var rows []syncBatch
	for _, content := range contents {
		r.batches++
		row := syncBatch{r.ProviderID, r.RunID, r.batches, content, r.StartedAt.Add(batchLifetime)}
		if content.Leavers != nil {
			row.Place -= 1 << 30
		}
		rows = append(rows, row)
	}
	if rows == nil {
		return nil
	}
	return r.locked(ctx, r.provider, func(ctx context.Context) error { return tenancy.DB(ctx).Create(&rows).Error })
}

// findLeavers notes the active accounts whose entry is gone or disabled. A link that was made
// during the read may be to an entry that the read had passed.
func (r *reading) findLeavers(ctx context.Context) error {
	for after := ""; ; {
		var links []struct {
			Subject, UserID string
			Active          bool
		}
		err := tenancy.DB(ctx).Raw(`SELECT subject, user_id, (SELECT active FROM users WHERE users.id = user_id) AS active FROM identities
			WHERE issuer = ? AND subject > ? AND created_at <= ? ORDER BY subject LIMIT ?`,
			r.provider.Issuer, after, r.StartedAt, linksPerScan).Scan(&links).Error
		if err != nil || len(links) == 0 {
			return err
		}
		var (
			leavers []string
			batches []batchContent
		)
		for _, link := range links {
			if after = link.Subject; !link.Active {
				continue
			}
			r.accounts++
			if _, present := r.present[keyOfSubject(link.Subject)]; !present {
				leavers = append(leavers, link.UserID)
			}
		}
		for some := range slices.Chunk(leavers, peoplePerBatch) {
			batches = append(batches, batchContent{Leavers: some})
		}
		r.counts.Leaving += len(leavers)
		if err := cmp.Or(r.keep(ctx, batches), r.renewClaim(ctx)); err != nil {
			return err
		}
	}
}

func (r *reading) decide(ctx context.Context, failure error) error {
	r.Counts = r.counts
	leaving := r.Counts.Leaving
	switch many := leaving > manyLeavers || (leaving >= fewLeavers && leaving*10 > r.accounts); {
	case failure != nil:
		return cmp.Or(dropBatches(ctx, r.provider), r.end(ctx, r.provider, syncFailed, failure))
	case many && leaving > r.MayDisable:
		// The leavers stay, for the admin to look at.
		err := tenancy.DB(ctx).Where("provider_id = ? AND place > 0", r.ProviderID).Delete(&syncBatch{}).Error
		return cmp.Or(err, r.end(ctx, r.provider, syncHeld, errManyLeavers))
	}
	r.State = syncApplying
	return r.save(ctx)
}

// end stores, logs and audits how a run has ended. The audit log is spared one that found nothing to do.
func (run *syncRun) end(ctx context.Context, p *record, state syncState, failure error) error {
	c := run.Counts
	entry := audit.Entry{Action: "provider.sync", Target: p.target(), Changes: audit.Diff(&syncCounts{}, &c)}
	event := connlog.ConnectionEvent{Kind: connlog.Sync, Summary: fmt.Sprintf(
		"Sync: %d read, %d created, %d updated, %d disabled, %d skipped", c.People, c.Created, c.Updated, c.Disabled, c.Skipped)}
	if run.State = state; failure != nil {
		run.Code = problem.From(failure).Code
		entry.Outcome, entry.Reason = audit.Failure, run.Code
		event.Summary = fmt.Sprintf("Sync: stopped after reading %d, and changed nothing", c.People)
		event = event.Failing(failure, fixFor(run.Code))
	}
	if err := cmp.Or(run.save(ctx), connlog.Add(ctx, p.ID, event)); err != nil || (failure == nil && c.Created+c.Updated+c.Disabled == 0) {
		return err
	}
	return audit.Record(ctx, entry)
}

// nextBatch returns nil if there is none.
func nextBatch(ctx context.Context, run *syncRun) (*syncBatch, error) {
	var found []*syncBatch
	err := tenancy.DB(ctx).Where("provider_id = ? AND run_id = ?", run.ProviderID, run.RunID).Order("place").Limit(1).Find(&found).Error
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return found[0], nil
}

func firstLeavers(ctx context.Context, run *syncRun) ([]string, error) {
	names := []string{}
	first, err := nextBatch(ctx, run)
	if first != nil {
		err = tenancy.DB(ctx).Table("users").Where("id IN ?", first.Batch.Leavers).Order("user_name_key").Pluck("user_name", &names).Error
	}
	return names, err
}

package federation

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"gorm.io/gorm/clause"

	"realmgate/internal/dbpool"
	"realmgate/internal/gcpace"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/internal/connlog"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// loggedSkips is how many of a run's refusals go into the log.
const loggedSkips = 10

// providerLeaver is an account that a sync has disabled.
type providerLeaver struct{ UserID, ProviderID string }

// applying is one batch of a sync, under the realm's lock.
type applying struct {
	*Service
	p   *record
	run *syncRun

	policy *rbac.Policy
	// linked is by subject, and the other maps are by the user's ID.
	linked   map[string]*identity
	accounts map[string]*users.User
	links    map[string]rbac.Links
	// owned are the accounts whose profile is the directory's, and returning those that it has disabled.
	owned, returning []string
}

func (s *Service) applyNextBatch(ctx context.Context, p *record, run *syncRun) error {
	gcpace.Tighten()
	// The policy is cached only outside a transaction. Without this, each person could cost a read of all roles and groups.
	if _, err := s.RBAC.Policy(ctx); err != nil {
		return err
	}
	return audit.LongTx(ctx, func(ctx context.Context) error {
		return run.locked(ctx, p, func(ctx context.Context) error { return s.applyLocked(ctx, p, run) })
	})
}

func (s *Service) applyLocked(ctx context.Context, p *record, run *syncRun) error {
	next, err := nextBatch(ctx, run)
	if err != nil {
		return err
	}
	if next == nil {
		return run.end(ctx, p, syncDone, nil)
	}
	a := &applying{Service: s, p: p, run: run}
	if err := a.load(ctx, next.Batch); err != nil {
		return err
	}
	for _, id := range next.Batch.Leavers {
		if err := a.disable(ctx, a.accounts[id]); err != nil {
			return err
		}
	}
	for _, person := range next.Batch.People {
		if err := a.bringUp(ctx, person.identity()); err != nil {
			return err
		}
	}
	done := tenancy.DB(ctx).Where("provider_id = ? AND run_id = ? AND place = ?", p.ID, run.RunID, next.Place).Delete(&syncBatch{})
	return cmp.Or(done.Error, run.save(ctx))
}

// load leaves out the account of somebody who has signed in since the read began, which is newer news.
func (a *applying) load(ctx context.Context, batch batchContent) (err error) {
	db := tenancy.DB(ctx)
	// PostgreSQL keeps plans. One that was made while a table was small would scan all of it for every later batch.
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		if err := db.Exec("DISCARD PLANS").Error; err != nil {
			return err
		}
	}
	column, values := "user_id", batch.Leavers
	for _, person := range batch.People {
		column, values = "subject", append(values, person.Subject)
	}
	var (
		identities []*identity
		accounts   []*users.User
		ids        []string
	)
	if err := db.Where("issuer = ? AND "+column+" IN ?", a.p.Issuer, values).Find(&identities).Error; err != nil {
		return err
	}
	a.linked, a.accounts = map[string]*identity{}, map[string]*users.User{}
	for _, link := range identities {
		if a.linked[link.Subject] = link; link.LastUsedAt == nil || !link.LastUsedAt.After(a.run.StartedAt) {
			ids = append(ids, link.UserID)
		}
	}
	if a.policy, err = a.RBAC.Policy(ctx); err != nil || ids == nil {
		return err
	}
	if a.owned, err = admission.OwnedBy(ctx, a.p.Issuer, ids); err != nil {
		return err
	}
	a.links, err = rbac.MappedLinksOf(ctx, a.p.source(), ids)
	err = errors.Join(err, db.Where("id IN ?", ids).Find(&accounts).Error,
		db.Model(&providerLeaver{}).Where("user_id IN ? AND provider_id = ?", ids, a.p.ID).Pluck("user_id", &a.returning).Error)
	for _, user := range accounts {
		a.accounts[user.ID] = user
	}
	return err
}

// try makes one change and counts it. If a rule refuses it, it is undone and logged, and the sync goes on.
func (a *applying) try(ctx context.Context, person string, count *int, change func() error) error {
	refusal, err := tenancy.Attempt(ctx, change)
	switch {
	case err != nil || (refusal != nil && !admission.Refused(refusal)):
		return cmp.Or(err, refusal)
	case refusal == nil:
		*count++
		return nil
	}
	if a.run.Counts.Skipped++; a.run.Counts.Skipped > loggedSkips {
		return nil
	}
	event := connlog.ConnectionEvent{Kind: connlog.Sync, Summary: "Sync: skipped a person", Person: person}
	return connlog.Add(ctx, a.p.ID, event.Failing(refusal, fixFor(problem.From(refusal).Code)))
}

func (a *applying) disable(ctx context.Context, user *users.User) error {
	if user == nil || !user.Active {
		return nil
	}
	return a.try(ctx, user.UserName, &a.run.Counts.Disabled, func() error {
		if _, err := a.Users.Mirror(ctx, user, user.Profile, false); err != nil {
			return err
		}
		return tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&providerLeaver{user.ID, a.p.ID}).Error
	})
}

func (a *applying) bringUp(ctx context.Context, who connector.Identity) error {
	link := a.linked[who.Subject]
	if link == nil {
		return a.add(ctx, who)
	}
	user := a.accounts[link.UserID]
	if user == nil {
		return nil
	}
	// Each part stands alone, so that a name that is taken can't keep a role from being withdrawn.
	var changed int
	if change := (linkChanges{a.policy, a.links[user.ID], a.p.mapped(who)}); !change.none() {
		if err := a.try(ctx, user.UserName, &changed, func() error { return a.storeLinks(ctx, a.p, user, change, "") }); err != nil {
			return err
		}
	}
	if slices.Contains(a.returning, user.ID) {
		if err := a.try(ctx, user.UserName, &changed, func() error { return a.enable(ctx, user) }); err != nil {
			return err
		}
	}
	profile, err := a.profileFor(ctx, user, who)
	if err == nil && profile != user.Profile {
		err = a.try(ctx, user.UserName, &changed, func() error { _, err := a.Users.Mirror(ctx, user, profile, user.Active); return err })
	}
	a.run.Counts.Updated += min(changed, 1)
	return err
}

func (a *applying) enable(ctx context.Context, user *users.User) error {
	if _, err := a.Users.Mirror(ctx, user, user.Profile, true); err != nil {
		return err
	}
	return tenancy.DB(ctx).Where("user_id = ? AND provider_id = ?", user.ID, a.p.ID).Delete(&providerLeaver{}).Error
}

// profileFor keeps the account's email if the entry has none to believe, and its name if the entry's is another's.
func (a *applying) profileFor(ctx context.Context, user *users.User, who connector.Identity) (users.Profile, error) {
	if !slices.Contains(a.owned, user.ID) {
		return user.Profile, nil
	}
	profile := profileOf(who, a.p.emailOf(who))
	profile.Email, profile.UserName = cmp.Or(profile.Email, user.Email), cmp.Or(text.Clean(profile.UserName), user.UserName)
	if text.Fold(profile.UserName) == user.UserNameKey {
		profile.UserName = user.UserName
		return profile, nil
	}
	namesake, err := a.byLogin(ctx, profile.UserName)
	if namesake != nil && namesake.ID != user.ID {
		profile.UserName = user.UserName
	}
	return profile, err
}

// add makes or links an account as a first sign-in would. It says nothing of people who are not meant to get one.
func (a *applying) add(ctx context.Context, who connector.Identity) error {
	email := a.p.emailOf(who)
	if len(a.p.Domains) > 0 && !email.inDomains {
		return nil
	}
	if !a.p.CreateUsers {
		if holder, err := a.byLogin(ctx, email.address); holder == nil || !a.p.LinkByEmail {
			return err
		}
	}
	return a.try(ctx, personOf(who), &a.run.Counts.Created, func() error {
		user, _, err := a.openAccount(ctx, a.p, who)
		if err != nil {
			return err
		}
		return a.storeLinks(ctx, a.p, user, linkChanges{policy: a.policy, after: a.p.mapped(who)}, "")
	})
}

package domains

import (
	"context"
	"time"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/fleet/events"
	"realmgate/realms/outbox"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	checkJob     = "domains"
	verifyAction = "domain.verify"

	// A new claim is looked up by itself for a while, and after that on request.
	pendingEvery = 15 * time.Minute
	pendingFor   = 24 * time.Hour

	provedEvery  = 24 * time.Hour
	failingEvery = 6 * time.Hour
	// grace is how long a proved domain lasts without its record.
	grace = 7 * 24 * time.Hour

	// checksPerRun fit into a job's time even if the DNS is silent.
	checksPerRun = 5
	mostTold     = 20
)

// Verify looks the record up now, and returns the domain as it is then. A record that
// is missing is no error: the state and LastProblem say so.
func (s *Service) Verify(ctx context.Context, name string) (Domain, error) {
	if err := s.mayClaim(ctx); err != nil {
		return Domain{}, err
	}
	d, err := find(ctx, name)
	if err == nil {
		err = s.check(ctx, d, true)
	}
	if err != nil {
		return Domain{}, err
	}
	return s.Get(ctx, name)
}

func (s *Service) checkDue(ctx context.Context) (time.Time, error) {
	ctx = audit.WithActor(ctx, audit.Actor{Type: audit.Service})
	var due []Domain
	if err := tenancy.DB(ctx).Where("due_at <= ?", tenancy.Now(ctx)).Order("due_at").Limit(checksPerRun).Find(&due).Error; err != nil {
		return time.Time{}, err
	}
	for _, d := range due {
		if err := s.check(ctx, d, false); err != nil && !problem.HasCode(err, "Domain.NotFound") {
			return time.Time{}, err
		}
	}
	var next []time.Time
	err := tenancy.DB(ctx).Model(&Domain{}).Where("due_at IS NOT NULL").Order("due_at").Limit(1).Pluck("due_at", &next).Error
	if err != nil || len(next) == 0 {
		return time.Time{}, err
	}
	return next[0], nil
}

// check looks a claim up and acts on the answer. asked is set if an admin waits for it.
func (s *Service) check(ctx context.Context, seen Domain, asked bool) error {
	found := s.lookUp(ctx, seen)
	if err := s.store.CheckCurrent(ctx, tenancy.Current(ctx).Slug); err != nil {
		return err
	}
	err := s.conclude(ctx, seen, asked, func(ctx context.Context, d *Domain) error { return s.follow(ctx, d, found, asked) })
	if !problem.HasCode(err, "Realm.DomainTaken") {
		return err
	}
	// Only somebody who controls the name gets this far, and they learn no more than a visit to it shows.
	return s.conclude(ctx, seen, asked, func(_ context.Context, d *Domain) error {
		d.LastProblem = "The record is right, but this host can't be used here. Ask your provider."
		return nil
	})
}

// conclude stores the outcome of a check, unless the claim has been made anew since it was seen.
func (s *Service) conclude(ctx context.Context, seen Domain, asked bool, apply func(context.Context, *Domain) error) error {
	return s.edit(ctx, seen.Name, func(ctx context.Context, d Domain) error {
		if d.Token != seen.Token {
			return problem.NotFound("Domain.NotFound", "The domain was removed during the check.")
		}
		if err := apply(ctx, &d); err != nil {
			return err
		}
		now := tenancy.Now(ctx)
		d.LastCheckedAt, d.DueAt = &now, nextCheck(d, now)
		if err := tenancy.DB(ctx).Select("*").Updates(&d).Error; err != nil || !asked {
			return err
		}
		if d.DueAt != nil {
			if err := tenancy.Schedule(ctx, checkJob, *d.DueAt); err != nil {
				return err
			}
		}
		state := audit.Diff(nil, &struct{ State State }{d.State})
		return audit.Record(ctx, audit.Entry{Action: verifyAction, Target: target(d.Name), Changes: state})
	})
}

func nextCheck(d Domain, now time.Time) *time.Time {
	switch {
	case d.State == Proved && d.LastProblem == "":
		return new(now.Add(provedEvery))
	case d.State == Proved:
		return new(now.Add(failingEvery))
	case d.State == Pending && now.Sub(d.CreatedAt) < pendingFor:
		return new(now.Add(pendingEvery))
	}
	return nil
}

// follow moves a claim on by what the DNS said.
func (s *Service) follow(ctx context.Context, d *Domain, found finding, asked bool) error {
	now := tenancy.Now(ctx)
	d.LastProblem = found.problem()
	switch {
	case found == present:
		d.LapsesAt = nil
		// A recheck never gives back a host that the operator took away.
		if (d.State != Proved || (asked && s.complete(ctx, *d).State != Proved)) && s.offered(ctx) {
			return s.prove(ctx, d)
		}
	case found == silent || d.State != Proved:
	case d.LapsesAt == nil:
		d.LapsesAt = new(now.Add(grace))
		return s.warn(ctx, "The proof of "+d.Name+" is missing",
			"The TXT record "+recordPrefix+d.Name+" is gone or has changed. Put it back within 7 days, or the domain stops working here.")
	case !now.Before(*d.LapsesAt):
		return s.lapse(ctx, d)
	}
	return nil
}

func (s *Service) prove(ctx context.Context, d *Domain) error {
	if d.Use == Host {
		if err := s.addHost(ctx, d.Name); err != nil {
			return err
		}
	}
	d.State, d.ProvedAt = Proved, new(tenancy.Now(ctx))
	return announce(ctx, *d, "domain.prove", events.DomainProved)
}

func (s *Service) lapse(ctx context.Context, d *Domain) error {
	err := s.warn(ctx, d.Name+" no longer works here",
		"The TXT record "+recordPrefix+d.Name+" has been missing for 7 days. Put it back and check the domain to use it again.")
	if err == nil && d.Use == Host {
		err = s.withdrawHost(ctx, d.Name)
	}
	if err != nil {
		return err
	}
	d.State, d.LapsesAt = Lapsed, nil
	return announce(ctx, *d, "domain.lapse", events.DomainLapsed)
}

func announce(ctx context.Context, d Domain, action string, event events.Name) error {
	tenancy.Changed(ctx)
	details := audit.Diff(nil, &NewDomain{d.Name, d.Use})
	if err := events.Raise(ctx, event, details); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: action, Target: target(d.Name), Changes: details})
}

// warn sends no link, since the domain that it would lead to may be the one in doubt.
func (s *Service) warn(ctx context.Context, subject, what string) error {
	policy, err := s.rbac.Policy(ctx)
	if err != nil {
		return err
	}
	admins := policy.Reach(func(role *rbac.Role) bool { return role.Name == rbac.Admin })
	mail := templates.Mail{Subject: subject, Heading: subject, Paragraphs: []string{what}, Footnote: "See Domains in the console."}
	_, err = s.outbox.TellAdmins(ctx, outbox.Admins{Holding: admins, Most: mostTold}, mail, tenancy.Now(ctx).Add(grace))
	return err
}

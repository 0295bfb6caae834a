// Package auditlog shows admins their realm's audit log, and keeps its retention
// setting. The log itself is tenancy/audit.
package auditlog

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // a container may have no zone files

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	day = 24 * time.Hour
	// minRetentionDays keeps a change of retention from erasing what has just happened.
	minRetentionDays = 7
	maxRetentionDays = 36500
)

// Retention is how long events are kept.
type Retention struct {
	Days int `required:"true" doc:"At least 7, or 0 to keep events for ever."`
}

// Service serves the current realm's audit log.
type Service struct {
	keeper    *audit.Keeper
	retention *settings.Section[Retention]
	users     *users.Service
}

// NewService returns a Service.
func NewService(keeper *audit.Keeper) *Service {
	return &Service{keeper: keeper, retention: settings.NewSection("audit", func() Retention { return Retention{} })}
}

// SetRetention changes how long events are kept. The next sweep applies it.
func (s *Service) SetRetention(ctx context.Context, wanted Retention) (Retention, error) {
	if err := cmp.Or(rbac.Require(ctx, rbac.AuditWrite), rbac.RequireRecentSignIn(ctx)); err != nil {
		return wanted, err
	}
	if wanted.Days != 0 && (wanted.Days < minRetentionDays || wanted.Days > maxRetentionDays) {
		return wanted, problem.Invalid("Request.Invalid", "Keep events for %d to %d days, or 0 for ever.", minRetentionDays, maxRetentionDays).On("Days")
	}
	return wanted, tenancy.Tx(ctx, func(ctx context.Context) error {
		before, _, err := s.retention.Update(ctx, func(stored *Retention) error {
			*stored = wanted
			return nil
		})
		if err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "audit.set_retention", Target: audit.Target{Type: "audit"}, Changes: audit.Diff(&before, &wanted)})
	})
}

// Sweep removes the events that the realm no longer keeps.
func (s *Service) Sweep(ctx context.Context) (time.Time, error) {
	retention, err := s.retention.Get(ctx)
	if err != nil || retention.Days == 0 {
		return time.Time{}, err
	}
	return s.keeper.Prune(ctx, time.Duration(retention.Days)*day)
}

// Query is a filter as a query string gives it.
type Query struct {
	Actor     string `query:"actor" maxLength:"320" doc:"A subject, a name or an actor type."`
	Action    string `query:"action" maxLength:"320" doc:"An action (user.create), its first part (security), or a prefix and *."`
	Target    string `query:"target" maxLength:"320" doc:"An ID, a name or a target type."`
	Outcome   string `query:"outcome" enum:"success,failure,denied"`
	RequestID string `query:"request_id" maxLength:"320"`
	From      string `query:"from" doc:"The earliest time, in RFC 3339, or a day."`
	To        string `query:"to" doc:"The time before which events must lie, or the last day to include."`
	Person    string `query:"person" maxLength:"320" doc:"All by or about somebody: their ID, full name, or present or former user name or email."`
	Zone      string `query:"tz" maxLength:"64" doc:"The time zone of the days in from and to, such as Europe/Berlin. UTC by default."`
}

func (q Query) filter(search string) (audit.Filter, error) {
	zone, err := time.LoadLocation(q.Zone)
	if err != nil || q.Zone == "Local" {
		return audit.Filter{}, problem.Invalid("Request.Invalid",
			"%q is not a time zone. Write it like Europe/Berlin.", text.Clip(q.Zone, 64)).On("tz")
	}
	since, sinceErr := parseTime("from", q.From, zone, 0)
	until, untilErr := parseTime("to", q.To, zone, 1)
	var outcomeErr error
	if !slices.Contains([]audit.Outcome{"", audit.Success, audit.Failure, audit.Denied}, audit.Outcome(q.Outcome)) {
		outcomeErr = problem.Invalid("Request.Invalid", "The outcome must be success, failure or denied.").On("outcome")
	}
	return audit.Filter{
		Actor: q.Actor, Action: q.Action, Target: q.Target, Outcome: audit.Outcome(q.Outcome), RequestID: q.RequestID,
		Since: since, Until: until, Search: search,
	}, problem.Join(sinceErr, untilErr, outcomeErr)
}

// parseTime reads a time, or a day in a zone, of which it returns the start that many days later.
func parseTime(field, value string, zone *time.Location, later int) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	t, err := time.Parse(time.DateOnly, value)
	if t = startOf(t.AddDate(0, 0, later), zone); err != nil {
		// A zone's plus sign arrives as a space unless it was encoded.
		t, err = time.Parse(time.RFC3339, strings.Replace(value, " ", "+", 1))
	}
	if err != nil {
		return t, problem.Invalid("Request.Invalid", "%q is not a time. Write it like 2030-01-31 or 2030-01-31T09:00:00Z.", text.Clip(value, 40)).On(field)
	}
	// SQLite compares times as text, in which a fifth digit of the year would sort first.
	if last := time.Date(9999, time.January, 1, 0, 0, 0, 0, time.UTC); t.After(last) {
		return last, nil
	}
	return t.UTC(), nil
}

func startOf(date time.Time, zone *time.Location) time.Time {
	start := time.Date(date.Year(), date.Month(), date.Day(), 0, 0, 0, 0, zone)
	if start.Day() != date.Day() { // summer time skips this midnight
		_, start = start.ZoneBounds()
	}
	return start
}

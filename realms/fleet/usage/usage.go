// Package usage counts what each realm uses in a month.
//
//	request ─► a tally in memory ─► the registry, every few seconds ─► the realm's database, within an hour
//
// Reports read the registry, so a list opens no tenant's database, and restoring a
// realm takes nothing back. The realm's copy refills a registry that was lost.
package usage

import (
	"context"
	"slices"
	"sync"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/realms/outbox"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const monthLayout = "2006-01"

// Figures is what a realm used in a month.
type Figures struct {
	Month        string `doc:"Such as 2026-12, in UTC."`
	ActiveUsers  int64  `doc:"Users who signed in, or for whom a token was issued."`
	Users        int64  `doc:"All accounts, when they were last counted in or before the month."`
	SignIns      int64
	Tokens       int64      `doc:"Access tokens."`
	Mails        int64      `doc:"Mails that a server accepted."`
	StorageBytes int64      `doc:"The size of the database, measured with Users."`
	MeasuredAt   *time.Time `json:"LastMeasuredAt" doc:"When Users and StorageBytes were measured. Null if they never were."`
}

// listed is a row of the registry.
type listed struct {
	RealmID string
	Figures
}

func (listed) TableName() string { return "realm_usage" }

// Service counts and reports usage.
type Service struct {
	store *tenancy.Store

	mu      sync.Mutex
	tallies map[period]*tally
	// saving has the realms for which this node has scheduled a save, and when that is due.
	saving map[string]time.Time
}

// New returns a Service. Call CountToken for each token, and Run to have the counts stored.
func New(store *tenancy.Store) *Service {
	return &Service{store: store, tallies: map[period]*tally{}, saving: map[string]time.Time{}}
}

// Attach has the sign-ins and mails of the store's realms counted.
func (s *Service) Attach() {
	s.store.Handle(saveJob, func(ctx context.Context) (time.Time, error) { return time.Time{}, s.Reconcile(ctx) })
	s.store.Expire("monthly_users", 0)
	audit.OnRecord(s.store, s.notice)
	tenancy.Subscribe(s.store, func(ctx context.Context, _ outbox.Accepted) error {
		s.add(periodOf(ctx), tally{mails: 1})
		return nil
	})
}

// CountToken counts an access token, which is for a user unless userID is empty. It touches no database.
func (s *Service) CountToken(ctx context.Context, userID string) {
	if userID == "" {
		s.add(periodOf(ctx), tally{tokens: 1})
	} else {
		s.add(periodOf(ctx), tally{tokens: 1}, userID)
	}
}

// resizing are the actions after which a realm is measured again.
var resizing = []string{"user.create", "user.delete", "user.erase", "user.import_batch"}

func (s *Service) notice(ctx context.Context, e audit.Event) error {
	at, change := periodOf(ctx), tally{remeasure: true}
	switch {
	case e.Outcome != audit.Success:
		return nil
	case e.Action == "security.login":
		first, err := markActive(ctx, at.month, []string{e.Target.ID})
		if err != nil {
			return err
		}
		change = tally{signIns: 1, remeasure: first}
	case e.Action == "realm.create":
		at.realmID = e.Target.ID
	case !slices.Contains(resizing, e.Action):
		return nil
	}
	tenancy.AfterCommit(ctx, func(context.Context) { s.add(at, change) })
	return nil
}

func monthOf(ctx context.Context) string { return tenancy.Now(ctx).Format(monthLayout) }

// cleanMonth takes "" for the current month.
func cleanMonth(ctx context.Context, month string) (string, error) {
	if month == "" {
		return monthOf(ctx), nil
	}
	if _, err := time.Parse(monthLayout, month); err != nil {
		return "", problem.Invalid("Request.Invalid", "%q is not a month. Write it like 2026-12.", text.Clip(month, 40)).On("month")
	}
	return month, nil
}

// addMonths takes a month that cleanMonth has passed, and returns the start of another.
func addMonths(month string, n int) time.Time {
	start, _ := time.Parse(monthLayout, month)
	return start.AddDate(0, n, 0)
}

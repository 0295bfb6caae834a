package audit

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

// batchSize is how many records are held in memory while the log is walked.
const batchSize = 1000

// searchedText skips the salts, whose random letters would match a short search.
const searchedText = `action || ' ' || reason || ' ' || request_id || ' ' || actor_id || ' ' || target_id ||
	substr(actor_details, 36) || substr(target_details, 36)`

// Filter selects events. An empty field selects all.
type Filter struct {
	// Actor and Target are an ID, a name or a type.
	Actor, Target string
	// ActorAlias and TargetAlias are IDs that count as Actor and as Target too.
	ActorAlias, TargetAlias string
	Person                  *Person
	// Involving is an ID that is either the actor's or the target's.
	Involving string
	// Action is a whole action, the part before one of its dots, or a prefix and "*".
	Action    string
	Outcome   Outcome
	RequestID string
	// Since is inclusive and Until is exclusive.
	Since, Until time.Time
	// Search is text anywhere in the event.
	Search string
}

func (f Filter) apply(ctx context.Context) *gorm.DB {
	db := tenancy.DB(ctx).Model(&record{})
	db = whereParty(whereParty(db, "actor", f.Actor, f.ActorAlias), "target", f.Target, f.TargetAlias)
	if f.Person != nil {
		db = db.Where(f.Person.condition(ctx))
	}
	if f.Involving != "" {
		db = db.Where("(actor_id = ? OR target_id = ?)", f.Involving, f.Involving)
	}
	if prefix, wild := strings.CutSuffix(strings.ToLower(text.Clean(f.Action)), "*"); wild {
		db = db.Where(`action LIKE ? ESCAPE '\'`, escapeLike(prefix)+"%")
	} else if prefix != "" {
		db = db.Where(`(action = ? OR action LIKE ? ESCAPE '\')`, prefix, escapeLike(strings.TrimSuffix(prefix, "."))+".%")
	}
	if f.Outcome != "" {
		db = db.Where("outcome = ?", f.Outcome)
	}
	if f.RequestID != "" {
		db = db.Where("request_id = ?", text.Clean(f.RequestID))
	}
	if !f.Since.IsZero() {
		db = db.Where("occurred_at >= ?", f.Since)
	}
	if !f.Until.IsZero() {
		db = db.Where("occurred_at < ?", f.Until)
	}
	if search := text.Clean(f.Search); search != "" {
		db = db.Where("LOWER("+searchedText+`) LIKE LOWER(?) ESCAPE '\'`, "%"+escapeLike(search)+"%")
	}
	return db
}

// whereParty matches the actor or the target. Only an ID can use an index, so a
// value that must be one is not compared with names.
func whereParty(db *gorm.DB, side, value, alias string) *gorm.DB {
	if value = text.Clean(value); value == "" {
		return db
	}
	ids := text.CleanList([]string{value, alias})
	if uuid.Validate(value) == nil {
		return db.Where(side+"_id IN ?", ids)
	}
	return db.Where(`(`+side+`_id IN ? OR `+side+`_type = ? OR LOWER(`+side+`_details) LIKE LOWER(?) ESCAPE '\')`,
		ids, value, namePattern(value))
}

// namePattern matches encoded details whose own Name, which follows the salt, is name.
func namePattern(name string) string {
	encoded, _ := json.Marshal(name)
	return `{"Salt":"` + strings.Repeat("_", saltLength) + `","Name":` + escapeLike(string(encoded)) + "%"
}

func escapeLike(s string) string {
	return strings.NewReplacer(`\`, `\\`, "%", `\%`, "_", `\_`).Replace(s)
}

func (f Filter) within(ctx context.Context, s stretch) *gorm.DB {
	if f.stride() == 0 { // a range would only tempt the planner away from the index
		return f.apply(ctx)
	}
	return f.apply(ctx).Where("seq > ? AND seq <= ?", s.low, s.high)
}

// List returns a page of events, newest first. It reads as much of the log as that takes; see Search.
func List(ctx context.Context, filter Filter, q paging.Query) (paging.List[Event], error) {
	s, err := filter.stretch(ctx)
	if err != nil {
		return paging.List[Event]{}, err
	}
	return listIn(ctx, filter, q, s)
}

func listIn(ctx context.Context, filter Filter, q paging.Query, s stretch) (paging.List[Event], error) {
	before, err := cursorSeq(q)
	if err != nil {
		return paging.List[Event]{}, err
	}
	db := filter.within(ctx, s)
	if before > 0 {
		db = db.Where("seq < ?", before)
	}
	events, err := find(ctx, db.Order("seq DESC").Limit(q.Size()+1))
	if err != nil {
		return paging.List[Event]{}, err
	}
	list := paging.Cut(events, q, sequenceOf)
	if list.TotalCount = s.high - s.low; filter != (Filter{}) {
		err = filter.within(ctx, s).Count(&list.TotalCount).Error
	}
	return list, err
}

// Get returns one event.
func Get(ctx context.Context, sequence int64) (Event, error) {
	events, err := find(ctx, tenancy.DB(ctx).Where("seq = ?", sequence))
	if err != nil {
		return Event{}, err
	}
	if len(events) == 0 {
		return Event{}, problem.NotFound("Audit.NotFound", "There is no event %d. It may be older than the log is kept.", sequence)
	}
	return events[0], nil
}

// After returns up to limit events that follow a sequence number, oldest first.
// Events commit in order, so a reader that remembers its place misses none.
func After(ctx context.Context, sequence int64, limit int) ([]Event, error) {
	return find(ctx, tenancy.DB(ctx).Where("seq > ?", sequence).Order("seq").Limit(limit))
}

// Latest returns the sequence number of the newest event, or 0.
func Latest(ctx context.Context) (int64, error) {
	h, err := readHead(ctx)
	return h.Seq, err
}

// Each visits the matching events that exist when it starts, oldest first. It
// holds no connection while visit runs.
func Each(ctx context.Context, filter Filter, visit func(Event) error) error {
	left, err := filter.stretch(ctx)
	if err != nil {
		return err
	}
	for left.low < left.high {
		end := left.high
		if stride := filter.stride(); stride > 0 {
			end = min(end, left.low+stride)
		}
		events, err := find(ctx, filter.apply(ctx).Where("seq > ? AND seq <= ?", left.low, end).Order("seq").Limit(batchSize))
		if err != nil {
			return err
		}
		for _, event := range events {
			if err := visit(event); err != nil {
				return err
			}
		}
		if left.low = end; len(events) == batchSize {
			left.low = events[batchSize-1].Sequence
		}
	}
	return nil
}

func find(ctx context.Context, query *gorm.DB) ([]Event, error) {
	var records []record
	if err := query.Find(&records).Error; err != nil {
		return nil, err
	}
	events := make([]Event, len(records))
	for i, r := range records {
		events[i] = r.event(tenancy.Current(ctx))
	}
	return events, nil
}

// Day counts one UTC day's events by how they ended.
type Day struct {
	Date              time.Time
	Succeeded, Failed int64
}

// Daily counts the events of some actions on each of the last days, today included.
func Daily(ctx context.Context, days int, actions ...string) ([]Day, error) {
	first := tenancy.Now(ctx).Truncate(day).AddDate(0, 0, 1-days)
	date := "substr(occurred_at, 1, 10)"
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		date = "to_char(occurred_at AT TIME ZONE 'UTC', 'YYYY-MM-DD')"
	}
	var rows []struct {
		Date    string
		Outcome Outcome
		Total   int64
	}
	err := tenancy.DB(ctx).Raw("SELECT "+date+` AS date, outcome, COUNT(*) AS total FROM audit_events
		WHERE action IN ? AND occurred_at >= ? GROUP BY 1, 2`, actions, first).Scan(&rows).Error
	counts := make([]Day, days)
	for i := range counts {
		counts[i].Date = first.AddDate(0, 0, i)
		for _, row := range rows {
			switch {
			case row.Date != counts[i].Date.Format(time.DateOnly):
			case row.Outcome == Success:
				counts[i].Succeeded += row.Total
			default:
				counts[i].Failed += row.Total
			}
		}
	}
	return counts, err
}

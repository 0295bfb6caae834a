package audit

import (
	"context"
	"strconv"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

const (
	// A statement reads at most so many events: few if it compares their text, and many if only their columns.
	textStride, columnStride = 25_000, 1_000_000
	// A search ends after so many statements, or after the one in which its time runs out.
	stridesPerSearch = 8
	searchTime       = 2 * time.Second
	// clockSlack allows for nodes whose clocks differ, so that times don't quite follow sequence numbers.
	clockSlack = time.Hour
)

// Found is a page of a search.
type Found struct {
	paging.List[Event]
	CountIsPartial bool       `doc:"TotalCount covers only the part of a long log that this request has read."`
	StoppedAt      *time.Time `json:",omitempty" doc:"Set if the search ended with room on the page and older events unread. NextCursor goes on from there."`
}

// stride returns how many events one statement may read for the filter, or 0 if an index finds them.
func (f Filter) stride() int64 {
	isID := func(party string) bool { return uuid.Validate(text.Clean(party)) == nil }
	isName := func(party string) bool { return text.Clean(party) != "" && !isID(party) }
	switch {
	case f.RequestID != "" || f == (Filter{}):
		return 0
	case text.Clean(f.Search) != "" || f.Person != nil || isName(f.Actor) || isName(f.Target):
		return textStride
	case f.Involving != "" || isID(f.Actor) || isID(f.Target):
		return 0
	}
	return columnStride
}

// stretch is the sequence numbers above low, up to and including high.
type stretch struct{ low, high int64 }

// stretch returns where in the log the filter's events can be.
func (f Filter) stretch(ctx context.Context) (stretch, error) {
	h, err := readHead(ctx)
	s := stretch{h.FloorSeq, h.Seq}
	if err != nil || f.stride() == 0 || s.high-s.low <= f.stride() {
		return s, err
	}
	nearest := func(condition, order string, at time.Time) (seqs []int64) {
		if err == nil {
			err = tenancy.DB(ctx).Model(&record{}).Where(condition, at).Order(order).Limit(1).Pluck("seq", &seqs).Error
		}
		return seqs
	}
	if !f.Since.IsZero() {
		for _, seq := range nearest("occurred_at < ?", "occurred_at DESC", f.Since.Add(-clockSlack)) {
			s.low = seq
		}
	}
	if !f.Until.IsZero() {
		for _, seq := range nearest("occurred_at >= ?", "occurred_at", f.Until.Add(clockSlack)) {
			s.high = seq
		}
	}
	return s, err
}

// Search is List with a bound on its work. In a long log, a filter that no index serves reads only
// a part, newest first, and says so. Following NextCursor to its end still gives every match.
func Search(ctx context.Context, filter Filter, q paging.Query) (Found, error) {
	left, err := filter.stretch(ctx)
	if err != nil {
		return Found{}, err
	}
	if stride := filter.stride(); stride == 0 || left.high-left.low <= stride {
		list, err := listIn(ctx, filter, q, left)
		return Found{List: list}, err
	}
	before, err := cursorSeq(q)
	if err != nil {
		return Found{}, err
	}
	if before > 0 {
		left.high = min(left.high, before-1)
	}
	var events []Event
	var total int64
	for i, start := 0, time.Now(); left.high > left.low && i < stridesPerSearch && time.Since(start) < searchTime; i++ {
		part := stretch{max(left.low, left.high-filter.stride()), left.high}
		more, matches, err := readPart(ctx, filter, part, q.Size()+1-len(events))
		if err != nil {
			return Found{}, err
		}
		events, total, left.high = append(events, more...), total+matches, part.low
	}
	found := Found{List: paging.Cut(events, q, sequenceOf), CountIsPartial: before > 0 || left.high > left.low}
	if found.TotalCount = total; found.NextCursor != "" || left.high <= left.low {
		return found, nil
	}
	last, err := After(ctx, left.high, 1)
	if err == nil && len(last) > 0 {
		found.StoppedAt = &last[0].OccurredAt
	}
	found.NextCursor = paging.CursorAt(strconv.FormatInt(left.high+1, 10))
	return found, err
}

// readPart returns up to wanted of a stretch's matches, newest first, and counts them all.
func readPart(ctx context.Context, filter Filter, part stretch, wanted int) (events []Event, matches int64, err error) {
	if wanted > 0 {
		events, err = find(ctx, filter.within(ctx, part).Order("seq DESC").Limit(wanted))
		if err != nil || len(events) < wanted {
			return events, int64(len(events)), err
		}
	}
	err = filter.within(ctx, part).Count(&matches).Error
	return events, matches, err
}

func sequenceOf(e Event) string { return strconv.FormatInt(e.Sequence, 10) }

// cursorSeq returns the sequence number that a page lies below, or 0 for the first page.
func cursorSeq(q paging.Query) (int64, error) {
	after, err := q.After()
	if err != nil || after == "" {
		return 0, err
	}
	seq, err := strconv.ParseInt(after, 10, 64)
	if err != nil || seq < 1 {
		return 0, paging.ErrCursor
	}
	return seq, nil
}

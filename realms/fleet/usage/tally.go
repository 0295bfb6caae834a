package usage

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

const (
	flushInterval = 10 * time.Second
	// stepTimeout keeps one silent database from holding up the others.
	stepTimeout = 5 * time.Second
	// batchSize keeps a statement's parameters few.
	batchSize = 100
)

type period struct{ realmID, month string }

func periodOf(ctx context.Context) period { return period{tenancy.Current(ctx).ID, monthOf(ctx)} }

// tally is what this node has counted and not yet stored.
type tally struct {
	signIns, tokens, mails int64
	// holders are the users who were issued a token.
	holders   map[string]bool
	remeasure bool
}

func (s *Service) add(at period, more tally, holders ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.tallies[at]
	if t == nil {
		t = &tally{holders: map[string]bool{}}
		s.tallies[at] = t
	}
	t.signIns, t.tokens, t.mails = t.signIns+more.signIns, t.tokens+more.tokens, t.mails+more.mails
	t.remeasure = t.remeasure || more.remeasure
	for _, userID := range holders {
		t.holders[userID] = true
	}
}

// take removes the tallies of one realm, or for "" all.
func (s *Service) take(realmID string) map[period]*tally {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := map[period]*tally{}
	for at, t := range s.tallies {
		if realmID == "" || at.realmID == realmID {
			taken[at] = t
			delete(s.tallies, at)
		}
	}
	return taken
}

// Run stores the counts every few seconds, and once more when ctx ends.
func (s *Service) Run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(flushInterval):
			if err := s.Flush(ctx); err != nil && ctx.Err() == nil {
				s.store.Log.Debug("could not store usage; it stays in memory", "error", err)
			}
		}
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), stepTimeout)
	defer cancel()
	taken := s.take("")
	for _, t := range taken {
		t.remeasure = false // the save that follows measures
	}
	if err := s.flush(last, taken); err != nil {
		s.store.Log.Warn("could not store the last usage counts", "error", err)
	}
}

// Flush stores what this node has counted. What fails is kept for the next time.
func (s *Service) Flush(ctx context.Context) error { return s.flush(ctx, s.take("")) }

func (s *Service) flush(ctx context.Context, taken map[period]*tally) (failures error) {
	maps.DeleteFunc(taken, func(at period, _ *tally) bool { return s.store.Known(at.realmID) == nil })
	// All nodes lock rows in one order.
	periods := slices.SortedFunc(maps.Keys(taken), func(a, b period) int {
		return cmp.Or(cmp.Compare(a.realmID, b.realmID), cmp.Compare(a.month, b.month))
	})
	for batch := range slices.Chunk(periods, batchSize) {
		if err := s.increase(ctx, batch, taken); err != nil {
			failures = errors.Join(failures, err)
			for _, at := range batch {
				s.add(at, *taken[at], slices.Collect(maps.Keys(taken[at].holders))...)
				delete(taken, at)
			}
		}
	}
	for at, t := range taken {
		holders := slices.Sorted(maps.Keys(t.holders))
		if err := s.visit(ctx, at, holders, t.remeasure); err != nil {
			failures = errors.Join(failures, err)
			s.add(at, tally{remeasure: true}, holders...)
		}
	}
	return failures
}

// increase outlasts its caller: a statement that was cut off may have counted or not.
func (s *Service) increase(ctx context.Context, batch []period, taken map[period]*tally) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stepTimeout)
	defer cancel()
	rows := make([]listed, len(batch))
	for i, at := range batch {
		t := taken[at]
		rows[i] = listed{at.realmID, Figures{Month: at.month, SignIns: t.signIns, Tokens: t.tokens, Mails: t.mails}}
	}
	return s.upsert(ctx, rows, sum("sign_ins"), sum("tokens"), sum("mails"))
}

// visit does the part of a flush that concerns one realm. For a realm that only
// issued tokens to clients, it opens no database.
func (s *Service) visit(ctx context.Context, at period, holders []string, remeasure bool) error {
	realm := s.store.Known(at.realmID)
	if realm == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.store.Enter(ctx, realm), stepTimeout)
	defer cancel()
	if err := s.scheduleSave(ctx); err != nil {
		return err
	}
	for batch := range slices.Chunk(holders, batchSize) {
		var marked []string
		err := tenancy.DB(ctx).Model(&monthlyUser{}).Where("month = ? AND user_id IN ?", at.month, batch).Pluck("user_id", &marked).Error
		if err == nil && len(marked) < len(batch) {
			_, err = markActive(ctx, at.month, batch)
			remeasure = true
		}
		if err != nil {
			return err
		}
	}
	if !remeasure {
		return nil
	}
	return s.measure(ctx, at.month)
}

func (s *Service) upsert(ctx context.Context, rows []listed, changes ...clause.Assignment) error {
	return s.store.Registry(ctx).Clauses(clause.OnConflict{
		Columns: []clause.Column{{Name: "realm_id"}, {Name: "month"}}, DoUpdates: changes,
	}).Create(&rows).Error
}

func assign(column, expression string) clause.Assignment {
	return clause.Assignment{Column: clause.Column{Name: column}, Value: gorm.Expr(expression)}
}

func sum(column string) clause.Assignment {
	return assign(column, "realm_usage."+column+" + excluded."+column)
}

// takeIf has a column take the new value under a condition.
func takeIf(condition, column string) clause.Assignment {
	return assign(column, "CASE WHEN "+condition+" THEN excluded."+column+" ELSE realm_usage."+column+" END")
}

func higher(column string) clause.Assignment {
	return takeIf("excluded."+column+" > realm_usage."+column, column)
}

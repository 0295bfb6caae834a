package archive

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

const (
	compareBatch = 200
	maxExamples  = 10
)

// Revival is one kind of thing that has ended since an archive was made, and
// that the archive would bring back to life.
type Revival struct {
	Kind        string   `doc:"A stable name, such as disabled-users or passwords."`
	Description string   `doc:"The same in words."`
	Count       int64    `doc:"How many there are."`
	Examples    []string `nullable:"false" doc:"Up to ten names: of the things, or of their users."`
	StaysEnded  bool     `doc:"The restore's options keep them ended."`
}

// selection is some rows of a table, each seen as a key and a value. All four
// fields are SQL; where may use @now. The key is indexed, and need not be unique.
type selection struct{ table, key, value, where string }

type pair struct{ Key, Value string }

func (s selection) in(db *gorm.DB, now time.Time) *gorm.DB {
	if strings.Contains(s.where, "@now") {
		return db.Table(s.table).Where(s.where, sql.Named("now", now))
	}
	return db.Table(s.table).Where(cmp.Or(s.where, "TRUE"))
}

func (s selection) pairs(db *gorm.DB, now time.Time, keys []string) (found []pair, err error) {
	columns := fmt.Sprintf(`DISTINCT %s AS "key", %s AS "value"`, s.key, cmp.Or(s.value, "''"))
	err = s.in(db, now).Select(columns).Where(s.key+" IN ?", keys).Scan(&found).Error
	return found, err
}

// rule finds the pairs that the restored database has and the live one lacks.
type rule struct {
	kind kind
	selection
	// name is SQL for what to call a row.
	name string
	// A pair counts only while the live database has its key among owners and its
	// value among targets. What went with a deleted owner was not revoked.
	owners, targets selection
	// reversed is for rows that record an ending: there the live database has more.
	reversed bool
	end      ender
}

// comparison reads two databases in turns and in batches, so that it holds
// neither two connections nor more than a batch.
type comparison struct {
	inDraft     context.Context
	draft, live *gorm.DB
	now         time.Time
	options     Options
	found       []Revival
	// erased are users whose erasure is to be repeated.
	erased []string
}

// compare says what the draft would revive, and ends as much of it as the options ask for.
func (s *Service) compare(ctx, inDraft context.Context, p plan, options Options) (*comparison, error) {
	inLive := s.store.Enter(ctx, p.live)
	switch key, err := tenancy.Key(inLive); {
	case err != nil:
		return nil, err
	case key != p.key: // the system realm of another deployment
		return nil, errOtherRealm
	}
	c := &comparison{
		inDraft: inDraft, draft: tenancy.DB(inDraft), live: tenancy.DB(inLive),
		now: tenancy.Now(inLive), options: options,
	}
	for _, r := range rules(tenancy.Dialect(inDraft)) {
		if err := c.apply(r); err != nil {
			return nil, fmt.Errorf("compare the table %s: %w", r.table, err)
		}
	}
	return c, nil
}

var errOtherRealm = problem.Conflict("Archive.OtherRealm", "The archive was made of another realm than the one that it would replace.")

func (c *comparison) apply(r rule) error {
	from, other := c.draft, c.live
	if r.reversed {
		from, other = other, from
	}
	for after := ""; ; {
		var keys []string
		err := r.in(from, c.now).Where(r.key+" > ?", after).Order(r.key).Limit(compareBatch).Distinct().Pluck(r.key, &keys).Error
		if err != nil || len(keys) == 0 {
			return err
		}
		after = keys[len(keys)-1]
		revived, err := c.lacking(r, from, other, keys)
		if err == nil && len(revived) > 0 {
			err = c.note(r, from, revived)
		}
		if err == nil && len(revived) > 0 && c.ends(r.kind) {
			err = r.end(c, r, revived)
		}
		if err != nil {
			return err
		}
	}
}

func (c *comparison) ends(k kind) bool {
	return !k.returns && (c.options.KeepRevocations || (c.options.RevokeSessions && k.issued))
}

func (c *comparison) lacking(r rule, from, other *gorm.DB, keys []string) ([]pair, error) {
	ours, err := r.pairs(from, c.now, keys)
	if err != nil {
		return nil, err
	}
	theirs, err := r.pairs(other, c.now, keys)
	if err != nil {
		return nil, err
	}
	both := make(map[pair]bool, len(theirs))
	for _, p := range theirs {
		both[p] = true
	}
	ours = slices.DeleteFunc(ours, func(p pair) bool { return both[p] })
	if ours, err = c.within(r.owners, ours, keyOf); err != nil {
		return nil, err
	}
	return c.within(r.targets, ours, func(p pair) string { return p.Value })
}

// within keeps the pairs of which one side is a key of s in the live database.
func (c *comparison) within(s selection, pairs []pair, side func(pair) string) ([]pair, error) {
	if s.table == "" || len(pairs) == 0 {
		return pairs, nil
	}
	present := map[string]bool{}
	for keys := range slices.Chunk(distinct(pairs, side), compareBatch) {
		found, err := s.pairs(c.live, c.now, keys)
		if err != nil {
			return nil, err
		}
		for _, p := range found {
			present[p.Key] = true
		}
	}
	return slices.DeleteFunc(pairs, func(p pair) bool { return !present[side(p)] }), nil
}

func (c *comparison) note(r rule, from *gorm.DB, revived []pair) error {
	if r.kind.name == "" {
		return nil
	}
	i := slices.IndexFunc(c.found, func(f Revival) bool { return f.Kind == r.kind.name })
	if i < 0 {
		i = len(c.found)
		c.found = append(c.found, Revival{Kind: r.kind.name, Description: r.kind.description, Examples: []string{}, StaysEnded: c.ends(r.kind)})
	}
	f := &c.found[i]
	if f.Count += int64(len(revived)); r.name == "" || len(f.Examples) == maxExamples {
		return nil
	}
	var names []string
	err := from.Raw(fmt.Sprintf("SELECT DISTINCT COALESCE(%s, '') FROM %s WHERE %s IN ? ORDER BY 1 LIMIT ?", r.name, r.table, r.key),
		distinct(revived, keyOf), maxExamples).Scan(&names).Error
	for _, name := range names {
		if name != "" && len(f.Examples) < maxExamples && !slices.Contains(f.Examples, name) {
			f.Examples = append(f.Examples, name)
		}
	}
	return err
}

func keyOf(p pair) string { return p.Key }

func distinct(pairs []pair, side func(pair) string) []string {
	values := make([]string, len(pairs))
	for i, p := range pairs {
		values[i] = side(p)
	}
	slices.Sort(values)
	return slices.Compact(values)
}

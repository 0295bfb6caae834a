package ratelimit

import (
	"time"

	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
)

type window struct {
	hits int
	ends time.Time
}

// Table counts events in this process. When it is full, it forgets the keys that
// are used least.
type Table struct{ windows cache.Of[string, window] }

// NewTable returns a Table for about size keys.
func NewTable(size int) *Table {
	return &Table{otter.Must(&otter.Options[string, window]{MaximumSize: size})}
}

// Take counts an event, and refuses it if the rule's window is used up.
func (t *Table) Take(key string, rule Rule, now time.Time) error {
	return t.TakeMany(key, 1, rule, now)
}

// TakeMany is Take for an event that counts several times.
func (t *Table) TakeMany(key string, count int, rule Rule, now time.Time) error {
	w, _ := t.windows.Compute(key, func(w window, _ bool) (window, otter.ComputeOp) {
		if !now.Before(w.ends) {
			w = window{ends: now.Add(rule.Window())}
		}
		w.hits += count
		return w, otter.WriteOp
	})
	if w.hits > rule.Max {
		return Exceeded(w.ends.Sub(now))
	}
	return nil
}

// Note stores a count that is kept elsewhere, for Check.
func (t *Table) Note(key string, hits int, ends time.Time) { t.windows.Set(key, window{hits, ends}) }

// Check refuses a key whose window is used up, and counts nothing.
func (t *Table) Check(key string, rule Rule, now time.Time) error {
	if w, _ := t.windows.GetIfPresent(key); w.hits >= rule.Max && now.Before(w.ends) {
		return Exceeded(w.ends.Sub(now))
	}
	return nil
}

// Package turns hands out whatever tenants share, in turns.
//
// Each tenant waits in a line of its own. The next turn goes to the tenant that holds the
// least, and among equals to the one that has waited longest for a turn. A full line refuses
// its own tenant and no other. Lines is that rule, Queue is a semaphore built on it, and Node
// holds a process's queues with their limits. The connection pool uses Lines by itself.
package turns

import "slices"

// Lines holds the waiters of all tenants. The zero value is ready. It has no lock of its own.
type Lines[W comparable] struct {
	lines   []*line[W] // none is empty
	waiting int
}

type line[W comparable] struct {
	tenant  string
	waiters []W
}

func (l *Lines[W]) find(tenant string) int {
	return slices.IndexFunc(l.lines, func(other *line[W]) bool { return other.tenant == tenant })
}

// Len counts all waiters.
func (l *Lines[W]) Len() int { return l.waiting }

// LenOf counts a tenant's waiters.
func (l *Lines[W]) LenOf(tenant string) int {
	if i := l.find(tenant); i >= 0 {
		return len(l.lines[i].waiters)
	}
	return 0
}

// Join puts w at the end of its tenant's line.
func (l *Lines[W]) Join(tenant string, w W) {
	l.waiting++
	if i := l.find(tenant); i >= 0 {
		l.lines[i].waiters = append(l.lines[i].waiters, w)
		return
	}
	l.lines = append(l.lines, &line[W]{tenant, []W{w}})
}

// Leave takes out a waiter that gives up.
func (l *Lines[W]) Leave(tenant string, w W) {
	if i := l.find(tenant); i >= 0 {
		l.remove(l.lines[i], func(other W) bool { return other == w })
		l.dropEmpty()
	}
}

// Dismiss takes out every waiter for which gone is true.
func (l *Lines[W]) Dismiss(gone func(W) bool) {
	for _, each := range l.lines {
		l.remove(each, gone)
	}
	l.dropEmpty()
}

func (l *Lines[W]) remove(from *line[W], gone func(W) bool) {
	l.waiting -= len(from.waiters)
	from.waiters = slices.DeleteFunc(from.waiters, gone)
	l.waiting += len(from.waiters)
}

func (l *Lines[W]) dropEmpty() {
	l.lines = slices.DeleteFunc(l.lines, func(each *line[W]) bool { return len(each.waiters) == 0 })
}

// Next returns the waiter whose turn it is. For the first of each line, standing says how
// much its tenant holds, and whether it may have more now.
func (l *Lines[W]) Next(standing func(first W) (held int, eligible bool)) (next W, found bool) {
	least := 0
	for _, each := range l.lines {
		if held, eligible := standing(each.waiters[0]); eligible && (!found || held < least) {
			if next, least, found = each.waiters[0], held, true; held == 0 {
				break
			}
		}
	}
	return next, found
}

// Served takes out the first of a tenant's line, and sends the rest of it to the back.
func (l *Lines[W]) Served(tenant string) {
	i := l.find(tenant)
	served := l.lines[i]
	clear(served.waiters[:1])
	l.lines = slices.Delete(l.lines, i, i+1)
	if served.waiters = served.waiters[1:]; len(served.waiters) > 0 {
		l.lines = append(l.lines, served)
	}
	l.waiting--
}

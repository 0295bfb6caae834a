package dbpool

import (
	"container/list"
	"time"
)

// A new connection costs PostgreSQL several times what a request does. So when more databases are
// active than the budget holds, those that have a connection keep it, and the rest share a few
// places, changing hands one at a time. Nobody waits longer than patience on that account.
const (
	// coldAfter is the idle time from which a connection is given up without further thought.
	coldAfter = 3 * time.Second
	patience  = 200 * time.Millisecond
	// A request often sends its next statement right away, or after a signature. A connection is
	// not displaced within linger of its last use, and preferably not within settle.
	linger = 3 * time.Millisecond
	settle = 25 * time.Millisecond

	maxSwapping = 1
)

// dispatch gives places to waiters for as long as there are any. The caller holds mu.
func (p *Pool) dispatch() {
	for p.waiters.Len() > 0 && (p.open < p.size || p.idle.Len() > 0) {
		w, found := p.waiters.Next(p.standing)
		if !found {
			return
		}
		p.waiters.Served(w.line())
		w.ready <- p.grantTo(w.usage)
		w.usage.waiting--
	}
}

// standing says how many connections a waiter's database uses, and whether it can have one more now.
func (p *Pool) standing(w *waiter) (busy int, eligible bool) {
	u := w.usage
	busy = u.open - len(u.idle)
	switch {
	// The last quarter is kept for databases that have nothing in use, so that a
	// few busy or stuck ones can't shut out the rest.
	case busy > 0 && p.open-p.idle.Len() >= p.size-p.size/4 && p.share < p.size:
		return busy, false
	case len(u.idle) > 0:
		return busy, true
	case u.open >= p.share:
		return busy, false
	case p.open < p.size || w.probe || time.Since(w.since) >= patience:
		return busy, true
	}
	unused := time.Since(p.idle.Front().Value.(*conn).idleSince)
	ownComesSoon := u.waiting <= 2*u.open
	if unused >= coldAfter || (unused >= linger && p.swapping < maxSwapping && !ownComesSoon) {
		return busy, true
	}
	p.alarm.Reset(linger)
	return busy, false
}

func (p *Pool) grantTo(u *usage) grant {
	if last := len(u.idle) - 1; last >= 0 {
		c := p.idle.Remove(u.idle[last]).(*conn)
		u.idle = u.idle[:last]
		return grant{reuse: c.raw}
	}
	if u.open++; p.open < p.size {
		p.open++
		return grant{}
	}
	place := p.victim()
	victim := place.Value.(*conn)
	p.takeIdle(place)
	victim.usage.open--
	p.forgetIfUnused(victim.usage)
	swap := time.Since(victim.idleSince) < coldAfter
	if swap {
		p.swapping++
		p.swaps++
	}
	return grant{displace: victim.raw, swap: swap}
}

// victim picks a cold connection, or else one of a database that has several, or else that of the
// database that came last. The longest idle would be the very one that is needed next when
// databases are used in rotation. It returns the longest idle connection of its database.
func (p *Pool) victim() *list.Element {
	now, chosen := time.Now(), p.idle.Front()
	if now.Sub(chosen.Value.(*conn).idleSince) >= coldAfter {
		return chosen
	}
	for place := chosen; place != nil; place = place.Next() {
		switch c := place.Value.(*conn); {
		case now.Sub(c.idleSince) < settle:
			return chosen
		case c.usage.open > 1:
			return place
		case c.usage.since.After(chosen.Value.(*conn).usage.since):
			chosen = place
		}
	}
	return chosen
}

func (p *Pool) endSwap(g grant) {
	if g.swap {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.swapping--
		p.dispatch()
	}
}

// Swaps counts the connections that were closed to make room although they had been
// used within the last seconds. It rises while the budget is too small.
func (p *Pool) Swaps() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.swaps
}

// Resize changes the budget. Connections beyond it are closed as they become idle.
func (p *Pool) Resize(size, share int) {
	p.mu.Lock()
	p.size, p.share = size, share
	surplus := p.open - size
	p.dispatch()
	p.mu.Unlock()
	p.closeIdle(func(*conn) bool { surplus--; return surplus >= 0 })
}

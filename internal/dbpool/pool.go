// Package dbpool shares one budget of connections among all databases of a
// server. A connection belongs to one database for life. When the budget is
// spent, the longest-idle connection is closed to make room, and no database
// may hold more than its share. A database that hangs is cut off until it
// answers again, so that its callers fail at once and hold nothing.
package dbpool

import (
	"container/list"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"time"

	"realmgate/internal/problem"
)

const (
	// DefaultTimeout is the first value of Pool.Timeout.
	DefaultTimeout = 5 * time.Second
	idleTimeout    = 30 * time.Second
	// A request often sends its next statement right away. A connection that was
	// just returned therefore lingers before another database may displace it,
	// unless that database has already waited for patience.
	linger   = 3 * time.Millisecond
	patience = 200 * time.Millisecond
)

var errClosed = errors.New("the connection pool is closed")

// Pool is the connection budget of one server.
type Pool struct {
	// Timeout is how long a server may take to connect or stay silent during a
	// statement. The wait for the budget may last twice as long. Set it before use.
	Timeout time.Duration

	engine      Engine
	size, share int
	// front adapts the pool to database/sql. It keeps no connection of its own.
	front *sql.DB

	mu      sync.Mutex
	open    int
	usage   map[string]*usage
	idle    list.List // of *conn, longest idle first
	waiters list.List // of *waiter, oldest first
	outages map[string]*outage
	alarm   *time.Timer
	closed  bool
}

// usage is what one database holds. It exists only while open or waiting is above zero.
type usage struct {
	name          string
	open, waiting int
	idle          []*list.Element // longest idle first
	writer        chan struct{}
}

type conn struct {
	raw       rawConn
	usage     *usage
	idleSince time.Time
}

type waiter struct {
	usage *usage
	since time.Time
	probe bool
	ready chan grant
}

// grant is a place in the budget. It may come with a connection to reuse, or
// with another database's connection that must be closed first.
type grant struct {
	reuse, displace rawConn
	// refusal is set when there is no place after all.
	refusal error
}

// Stats is a pool at one moment.
type Stats struct {
	// Open counts connections that are open or being opened, idle ones included.
	Size, Open, Idle, Waiting int
	// Silent counts the databases that are cut off.
	Silent int
}

// New returns a pool of at most size connections, at most share per database.
func New(engine Engine, size, share int) *Pool {
	p := &Pool{Timeout: DefaultTimeout, engine: engine, size: size, share: share, usage: map[string]*usage{}, outages: map[string]*outage{}}
	p.front = sql.OpenDB(connector(p.connectToTarget))
	p.front.SetMaxIdleConns(-1)
	p.alarm = time.AfterFunc(idleTimeout, p.onAlarm)
	return p
}

// Open returns the number of connections that are open or being opened.
func (p *Pool) Open() int { return p.Stats().Open }

// Stats returns the pool's figures.
func (p *Pool) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	stats := Stats{Size: p.size, Open: p.open, Idle: p.idle.Len(), Waiting: p.waiters.Len()}
	for _, o := range p.outages {
		if o.confirmed {
			stats.Silent++
		}
	}
	return stats
}

// Close closes idle connections now and busy ones when they are returned.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	p.alarm.Stop()
	p.mu.Unlock()
	_ = p.front.Close()
	p.closeIdle(func(*conn) bool { return true })
}

func (p *Pool) acquire(ctx context.Context, name string) (*lease, error) {
	u, g, err := p.await(ctx, name, false)
	if err != nil {
		return nil, problem.Unavailable(fmt.Errorf("waiting for a database connection: %w", err))
	}
	l, err := p.use(ctx, u, g)
	if timedOut(err) && ctx.Err() == nil {
		p.suspect(name, true)
	}
	return l, err
}

// use turns a place in the budget into a working connection, or gives it back.
func (p *Pool) use(ctx context.Context, u *usage, g grant) (*lease, error) {
	if g.reuse != nil {
		l := &lease{pool: p, usage: u, raw: g.reuse}
		err := l.check(ctx)
		if err == nil {
			return l, nil
		}
		if l.broken = true; timedOut(err) {
			return nil, errors.Join(problem.Unavailable(err), l.Close())
		}
		g.displace = g.reuse
	}
	if g.displace != nil {
		_ = g.displace.Close()
	}
	ctx, cancel := context.WithTimeout(ctx, p.Timeout)
	defer cancel()
	raw, err := p.engine.connect(ctx, u.name)
	if err != nil {
		p.release(u, nil)
		return nil, problem.Unavailable(err)
	}
	return &lease{pool: p, usage: u, raw: raw}, nil
}

func (p *Pool) await(ctx context.Context, name string, probe bool) (*usage, grant, error) {
	w := &waiter{since: time.Now(), probe: probe, ready: make(chan grant, 1)}
	place, err := p.enqueue(w, name)
	if err != nil {
		return nil, grant{}, err
	}
	if len(w.ready) == 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, 2*p.Timeout)
		defer cancel()
	}
	select {
	case g := <-w.ready:
		return w.usage, g, g.refusal
	case <-ctx.Done():
	}
	p.mu.Lock()
	if len(w.ready) == 0 {
		p.dismiss(place)
		p.mu.Unlock()
		return nil, grant{}, ctx.Err()
	}
	p.mu.Unlock()
	if g := <-w.ready; g.refusal == nil {
		if g.displace != nil {
			_ = g.displace.Close()
		}
		p.release(w.usage, g.reuse)
	}
	return nil, grant{}, ctx.Err()
}

func (p *Pool) enqueue(w *waiter, name string) (*list.Element, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errClosed
	}
	if o := p.outageOf(name); o != nil && !w.probe {
		o.wanted = true
		return nil, errSilent
	}
	if w.usage = p.usage[name]; w.usage == nil {
		w.usage = &usage{name: name, writer: make(chan struct{}, 1)}
		p.usage[name] = w.usage
	}
	w.usage.waiting++
	place := p.waiters.PushBack(w)
	if w.probe {
		p.waiters.MoveToFront(place)
	}
	p.dispatch()
	return place, nil
}

// dismiss unlists a waiter that gets no place. The caller holds mu.
func (p *Pool) dismiss(place *list.Element) {
	u := p.waiters.Remove(place).(*waiter).usage
	u.waiting--
	p.forgetIfUnused(u)
}

// release gives a place back, with its connection if that can be used again.
func (p *Pool) release(u *usage, reusable rawConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reusable != nil && p.closed {
		_ = reusable.Close()
		reusable = nil
	}
	if reusable != nil {
		u.idle = append(u.idle, p.idle.PushBack(&conn{raw: reusable, usage: u, idleSince: time.Now()}))
	} else {
		p.open--
		u.open--
		p.forgetIfUnused(u)
	}
	p.dispatch()
}

// dispatch serves waiters in order of arrival, passing over those whose
// database already has its share. The caller holds mu.
func (p *Pool) dispatch() {
	for place := p.waiters.Front(); place != nil && (p.open < p.size || p.idle.Len() > 0); {
		w, next := place.Value.(*waiter), place.Next()
		if g, ok := p.grantTo(w); ok {
			p.waiters.Remove(place)
			w.usage.waiting--
			w.ready <- g
		}
		place = next
	}
}

func (p *Pool) grantTo(w *waiter) (grant, bool) {
	u := w.usage
	// The last quarter is kept for databases that have nothing in use, so that a
	// few busy or stuck ones can't shut out the rest.
	if u.open > len(u.idle) && p.open-p.idle.Len() >= p.size-p.size/4 && p.share < p.size {
		return grant{}, false
	}
	switch {
	case len(u.idle) > 0:
		last := len(u.idle) - 1
		c := p.idle.Remove(u.idle[last]).(*conn)
		u.idle = u.idle[:last]
		return grant{reuse: c.raw}, true
	case u.open >= p.share:
		return grant{}, false
	case p.open < p.size:
		p.open++
		u.open++
		return grant{}, true
	}
	victim := p.idle.Front().Value.(*conn)
	if rest := linger - time.Since(victim.idleSince); rest > 0 && time.Since(w.since) < patience {
		p.alarm.Reset(rest)
		return grant{}, false
	}
	p.takeIdle(p.idle.Front())
	victim.usage.open--
	p.forgetIfUnused(victim.usage)
	u.open++
	return grant{displace: victim.raw}, true
}

// takeIdle unlists a connection that is the longest idle of its database.
func (p *Pool) takeIdle(place *list.Element) {
	u := p.idle.Remove(place).(*conn).usage
	u.idle = u.idle[1:]
}

func (p *Pool) forgetIfUnused(u *usage) {
	if u.open == 0 && u.waiting == 0 {
		delete(p.usage, u.name)
	}
}

func (p *Pool) onAlarm() {
	p.closeIdle(func(c *conn) bool { return time.Since(c.idleSince) >= idleTimeout })
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.alarm.Reset(idleTimeout / 4)
		p.dispatch()
	}
}

// closeIdle closes the idle connections that match, in each database from the
// longest idle up to the first that does not.
func (p *Pool) closeIdle(match func(*conn) bool) {
	var doomed []*conn
	p.mu.Lock()
	for place := p.idle.Front(); place != nil; {
		c, next := place.Value.(*conn), place.Next()
		if place == c.usage.idle[0] && match(c) {
			p.takeIdle(place)
			doomed = append(doomed, c)
		}
		place = next
	}
	p.mu.Unlock()
	for _, c := range doomed {
		_ = c.raw.Close()
		p.release(c.usage, nil)
	}
}

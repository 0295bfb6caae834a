// Package dbpool shares one budget of connections among all databases of a
// server. A connection belongs to one database for life. When the budget is
// spent, the longest-idle connection is closed to make room, and no database
// may hold more than its share.
package dbpool

import (
	"container/list"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync"
	"time"

	"realmgate/internal/problem"
)

const (
	// acquireTimeout covers both the wait for the budget and connecting.
	acquireTimeout = 10 * time.Second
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
	engine      Engine
	size, share int
	// front adapts the pool to database/sql. It keeps no connection of its own.
	front *sql.DB

	mu      sync.Mutex
	open    int
	usage   map[string]*usage
	idle    list.List // of *conn, longest idle first
	waiters list.List // of *waiter, oldest first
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
	ready chan grant
}

// grant is a place in the budget. It may come with a connection to reuse, or
// with another database's connection that must be closed first.
type grant struct{ reuse, displace rawConn }

// New returns a pool of at most size connections, at most share per database.
func New(engine Engine, size, share int) *Pool {
	p := &Pool{engine: engine, size: size, share: share, usage: map[string]*usage{}}
	p.front = sql.OpenDB(connector(p.connectToTarget))
	p.front.SetMaxIdleConns(-1)
	p.alarm = time.AfterFunc(idleTimeout, p.onAlarm)
	return p
}

// Open returns the number of connections that are open or being opened.
func (p *Pool) Open() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.open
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
	ctx, cancel := context.WithTimeout(ctx, acquireTimeout)
	defer cancel()
	u, g, err := p.await(ctx, name)
	if err != nil {
		return nil, problem.Unavailable(fmt.Errorf("waiting for a database connection: %w", err))
	}
	if g.reuse != nil {
		resetter, ok := g.reuse.(driver.SessionResetter)
		if !ok || resetter.ResetSession(ctx) == nil {
			return &lease{pool: p, usage: u, raw: g.reuse}, nil
		}
		g.displace = g.reuse
	}
	if g.displace != nil {
		_ = g.displace.Close()
	}
	raw, err := p.engine.connect(ctx, name)
	if err != nil {
		p.release(u, nil)
		return nil, problem.Unavailable(err)
	}
	return &lease{pool: p, usage: u, raw: raw}, nil
}

func (p *Pool) await(ctx context.Context, name string) (*usage, grant, error) {
	p.mu.Lock()
	if p.closed {
		p.mu.Unlock()
		return nil, grant{}, errClosed
	}
	u := p.usage[name]
	if u == nil {
		u = &usage{name: name, writer: make(chan struct{}, 1)}
		p.usage[name] = u
	}
	w := &waiter{usage: u, since: time.Now(), ready: make(chan grant, 1)}
	place := p.waiters.PushBack(w)
	u.waiting++
	p.dispatch()
	p.mu.Unlock()

	select {
	case g := <-w.ready:
		return u, g, nil
	case <-ctx.Done():
	}
	p.mu.Lock()
	select {
	case g := <-w.ready:
		p.mu.Unlock()
		if g.displace != nil {
			_ = g.displace.Close()
		}
		p.release(u, g.reuse)
	default:
		p.waiters.Remove(place)
		u.waiting--
		p.forgetIfUnused(u)
		p.mu.Unlock()
	}
	return nil, grant{}, ctx.Err()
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

// Package dbpool shares one budget of connections among all databases of a
// server. A connection belongs to one database for life. Databases take
// turns, and none may hold more than its share. When the budget is spent, an idle
// connection is closed to make room; dispatch.go says which, and when. A database that hangs is cut off until it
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
	"realmgate/internal/turns"
)

const (
	// DefaultTimeout is the first value of Pool.Timeout.
	DefaultTimeout = 5 * time.Second
	idleTimeout    = 30 * time.Second
	// maxWaiting bounds one database's line.
	maxWaiting = 2048
)

var errClosed = errors.New("the connection pool is closed")

// Pool is the connection budget of one server.
type Pool struct {
	// Timeout is how long a server may take to connect or stay silent during a
	// statement. The wait for the budget may last twice as long. Set it before use.
	Timeout time.Duration

	engine Engine
	// front adapts the pool to database/sql. It keeps no connection of its own.
	front *sql.DB

	mu          sync.Mutex
	size, share int
	open        int
	// swapping counts the connections that are being opened in place of a warm one, and swaps all that ever were.
	swapping int
	swaps    int64
	usage    map[string]*usage
	idle     list.List // of *conn, longest idle first
	waiters  turns.Lines[*waiter]
	outages  map[string]*outage
	alarm    *time.Timer
	closed   bool
}

// usage is what one database holds. It exists only while open or waiting is above zero.
type usage struct {
	name          string
	open, waiting int
	since         time.Time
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

// line keeps a probe from waiting behind the callers of the database that it examines.
func (w *waiter) line() string {
	if w.probe {
		return w.usage.name + "\x00probe"
	}
	return w.usage.name
}

// grant is a place in the budget. It may come with a connection to reuse, or
// with another database's connection that must be closed first.
type grant struct {
	reuse, displace rawConn
	// swap is set if displace was warm.
	swap bool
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
	turns.Blocking(ctx)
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
	p.endSwap(g)
	if err != nil {
		p.release(u, nil)
		return nil, problem.Unavailable(err)
	}
	return &lease{pool: p, usage: u, raw: raw}, nil
}

func (p *Pool) await(ctx context.Context, name string, probe bool) (*usage, grant, error) {
	w := &waiter{since: time.Now(), probe: probe, ready: make(chan grant, 1)}
	if err := p.enqueue(w, name); err != nil {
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
		p.waiters.Leave(w.line(), w)
		p.dismissed(w)
		p.mu.Unlock()
		return nil, grant{}, ctx.Err()
	}
	p.mu.Unlock()
	if g := <-w.ready; g.refusal == nil {
		if g.displace != nil {
			_ = g.displace.Close()
		}
		p.endSwap(g)
		p.release(w.usage, g.reuse)
	}
	return nil, grant{}, ctx.Err()
}

func (p *Pool) enqueue(w *waiter, name string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errClosed
	}
	if o := p.outageOf(name); o != nil && !w.probe {
		o.wanted = true
		return errSilent
	}
	if w.usage = p.usage[name]; w.usage == nil {
		w.usage = &usage{name: name, since: w.since, writer: make(chan struct{}, 1)}
		p.usage[name] = w.usage
	}
	if w.usage.waiting >= maxWaiting && !w.probe {
		return turns.ErrFull
	}
	w.usage.waiting++
	p.waiters.Join(w.line(), w)
	p.dispatch()
	return nil
}

// dismissed is for a waiter that has left its line without a place. The caller holds mu.
func (p *Pool) dismissed(w *waiter) {
	w.usage.waiting--
	p.forgetIfUnused(w.usage)
}

// release gives a place back, with its connection if that can be used again.
func (p *Pool) release(u *usage, reusable rawConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reusable != nil && (p.closed || p.open > p.size) {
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

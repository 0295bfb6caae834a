package dbpool

import (
	"context"
	"errors"
	"net"
	"time"
)

const probeInterval = 250 * time.Millisecond

var errSilent = errors.New("the database has stopped answering")

type patientKey struct{}

// Patient lifts the pool's time limit from the statements under the returned
// context, which alone can then end them. It is for work that grows with the
// data, such as a migration.
func Patient(ctx context.Context) context.Context { return context.WithValue(ctx, patientKey{}, true) }

func isPatient(ctx context.Context) bool { return ctx.Value(patientKey{}) != nil }

// outage is the state of a database that has let a time limit pass. One that
// refuses connections needs none, since that failure is quick already.
type outage struct {
	// confirmed is set once a probe or a new connection has hung too, which rules
	// out a statement that was merely slow.
	confirmed bool
	// wanted is set when a caller was turned away since the last probe.
	wanted bool
}

// Silent reports whether the database, or its whole server, is known to hang.
func (d Database) Silent() bool {
	d.pool.mu.Lock()
	defer d.pool.mu.Unlock()
	return d.pool.outageOf(d.name) != nil
}

// outageOf takes an outage of the home database for one of the server. The
// caller holds mu.
func (p *Pool) outageOf(name string) *outage {
	for _, name := range [...]string{name, p.engine.Home()} {
		if o := p.outages[name]; o != nil && o.confirmed {
			return o
		}
	}
	return nil
}

// suspect has a database watched, and turns away those who wait for it if the
// outage is confirmed.
func (p *Pool) suspect(name string, confirmed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	o := p.outages[name]
	if o == nil {
		o = &outage{wanted: true}
		p.outages[name] = o
		go p.watch(name, o)
	}
	o.confirmed = o.confirmed || confirmed
	p.waiters.Dismiss(func(w *waiter) bool {
		if w.probe || p.outageOf(w.usage.name) == nil {
			return false
		}
		p.dismissed(w)
		w.ready <- grant{refusal: errSilent}
		return true
	})
}

// watch probes until the database answers or nobody asks for it any more. If the
// whole server hangs, it leaves the probing to one watcher of the home database.
func (p *Pool) watch(name string, o *outage) {
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.outages, name)
	}()
	home := p.engine.Home()
	p.Database(name).Release() // each would hang in turn, while a new one may find another host
	for {
		if name != home && (p.Database(home).Silent() || p.hangs(home)) {
			p.suspect(home, true)
			return
		}
		if !p.hangs(name) {
			return
		}
		p.suspect(name, true)
		time.Sleep(probeInterval)
		p.mu.Lock()
		wanted := o.wanted || name == home
		o.wanted = false
		p.mu.Unlock()
		if !wanted {
			return
		}
	}
}

func (p *Pool) hangs(name string) bool {
	ctx := context.Background()
	u, g, err := p.await(ctx, name, true)
	if err != nil {
		return false
	}
	l, err := p.use(ctx, u, g)
	if err == nil {
		defer l.Close()
		_, err = l.ExecContext(ctx, "SELECT 1", nil)
	}
	return timedOut(err)
}

func timedOut(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return errors.Is(err, context.DeadlineExceeded) || (ok && netErr.Timeout())
}

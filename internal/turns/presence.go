package turns

import (
	"sync"
	"time"
)

// noticeSpan is how long a tenant counts as being served after a request.
const noticeSpan = 250 * time.Millisecond

// Presence knows whether a tenant has the process to itself. The zero value is ready.
type Presence struct {
	mu sync.Mutex
	// The last two distinct tenants: one of them is always someone else.
	latest, previous sighting
}

type sighting struct {
	tenant string
	at     time.Time
}

// Notice records that a tenant is being served, and reports whether another one is too.
// It is cheap enough for every request.
func (p *Presence) Notice(tenant string) (crowded bool) { return p.noticeAt(tenant, time.Now()) }

func (p *Presence) noticeAt(tenant string, now time.Time) (crowded bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.latest.tenant != tenant {
		p.previous = p.latest
	}
	p.latest = sighting{tenant, now}
	return now.Sub(p.previous.at) < noticeSpan
}

func (p *Presence) crowds(tenant string, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	other := p.latest
	if other.tenant == tenant {
		other = p.previous
	}
	return now.Sub(other.at) < noticeSpan
}

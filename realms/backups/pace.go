package backups

import (
	"context"
	"io"
	"time"
)

const (
	// restFactor leaves the schedule a fifth of one core.
	restFactor = 4
	// shortestWork keeps the rests from being too short to time.
	shortestWork = 5 * time.Millisecond
	// longestRest keeps the wait for a slow store from counting as work.
	longestRest = 2 * time.Second
)

// pacer makes one goroutine rest in proportion to its work. A nil pacer never rests.
type pacer struct{ since time.Time }

func newPacer() *pacer { return &pacer{since: time.Now()} }

func (p *pacer) rest(ctx context.Context) {
	if p == nil || time.Since(p.since) < shortestWork {
		return
	}
	sleep(ctx, min(restFactor*time.Since(p.since), longestRest))
	p.since = time.Now()
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// stepWriter calls step before each write.
type stepWriter struct {
	out  io.Writer
	step func()
}

func (w stepWriter) Write(data []byte) (int, error) {
	w.step()
	return w.out.Write(data)
}

// stepReader calls step before each read.
type stepReader struct {
	in   io.Reader
	step func()
}

func (r stepReader) Read(into []byte) (int, error) {
	r.step()
	return r.in.Read(into)
}

// Package ratelimit holds what every limit needs: the rule, the subject that an
// address counts as, the refusal, and a bounded table of counters for one process.
package ratelimit

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"realmgate/internal/problem"
)

// Code is the problem code of every refusal.
const Code = "RateLimit.Exceeded"

// Rule allows Max events in a window that opens with the first of them.
type Rule struct {
	Max           int
	WindowSeconds int
}

// Window returns the length of the rule's window.
func (r Rule) Window() time.Duration { return time.Duration(r.WindowSeconds) * time.Second }

// Subject returns what an address counts as. An IPv6 address counts as its /64,
// since one subscriber holds at least that.
func Subject(addr netip.Addr) string {
	if addr = addr.Unmap(); addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return addr.String()
}

// Exceeded is the 429 for a caller who has to wait.
func Exceeded(wait time.Duration) *problem.Error {
	wait = max(wait+time.Second-1, time.Second).Truncate(time.Second)
	e := problem.New(http.StatusTooManyRequests, Code, "There were too many attempts. Try again in %s.", inWords(wait))
	e.RetryAfter = wait
	return e
}

func inWords(wait time.Duration) string {
	n, unit := wait/time.Second, "second"
	if wait >= time.Minute {
		n, unit = (wait+time.Minute-1)/time.Minute, "minute"
	}
	if n > 1 {
		unit += "s"
	}
	return fmt.Sprintf("%d %s", int64(n), unit)
}

// Floor starts a clock, and returns a function that blocks until least has passed
// on it. It hides how much work an answer took. Don't call that function while
// holding a database connection.
func Floor(ctx context.Context, least time.Duration) (wait func()) {
	end := time.Now().Add(least)
	return func() {
		select {
		case <-time.After(time.Until(end)):
		case <-ctx.Done():
		}
	}
}

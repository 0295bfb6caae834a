package fleet

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"
)

const (
	maxLanes = 4
	// busyShare is how many times as many cores a busy node has as it gives to rollouts.
	busyShare   = 4
	longestRest = time.Second
)

// pace lets rollouts use the cores that requests leave idle, and no more than their share of a busy node.
type pace struct {
	// served is the time that all of this node's requests have taken.
	served atomic.Int64
}

// Served tells rollouts how long a request took, so that they make way.
func (b *Blueprints) Served(took time.Duration) { b.pace.served.Add(int64(took)) }

// laneCount is above the number of cores, since a lane mostly waits for a connection or an answer.
func laneCount() int { return min(2*runtime.GOMAXPROCS(0), maxLanes) }

// do runs one lane's work, and then rests for as long as the requests beside it call for.
func (p *pace) do(ctx context.Context, work func()) {
	start, before := time.Now(), p.served.Load()
	work()
	cores, took := time.Duration(runtime.GOMAXPROCS(0)), time.Since(start)
	busy := min(time.Duration(p.served.Load()-before)/cores, took)
	if rest := busy*busyShare*time.Duration(laneCount())/cores - took; rest > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(min(rest, longestRest)):
		}
	}
}

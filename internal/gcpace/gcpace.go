// Package gcpace spaces garbage collections out while the heap is small. Each
// password hash leaves 19 MiB, so at Go's default pace every second login would
// cause one. A large heap keeps that default, since there memory is what counts.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

const (
	// roomyBytes is how far a small heap may grow between collections.
	roomyBytes     = 144 << 20
	defaultPercent = 100
	mostPercent    = 500
	// The pace follows a moment after each collection, and a heap that has just grown would meanwhile
	// be let grow sixfold. A memory limit holds at once. It lies slackBytes above what the pace allows.
	slackBytes = 56 << 20
	// tightBytes takes the place of roomyBytes for tightFor after Tighten.
	tightBytes = 48 << 20
	tightFor   = 2 * time.Second
)

// tightUntil is of the process, as the collector is.
var tightUntil atomic.Pointer[time.Time]

// Tighten is called at each step of bulk work, which would fill any room with garbage, and for which nobody waits.
func Tighten() { tightUntil.Store(new(time.Now().Add(tightFor))) }

// Start paces the collector for the rest of the process, unless an operator tunes it.
func Start() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(roomyBytes + slackBytes)
		afterCollection(defaultPercent)
	}
}

func afterCollection(current int) {
	// The runtime may never clean up a small object without pointers.
	runtime.AddCleanup(new(*byte), adjust, current)
}

func adjust(current int) {
	used := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(used)
	live, stacks := used[0].Value.Uint64(), used[1].Value.Uint64()
	wanted := percentFor(live)
	if wanted != current {
		debug.SetGCPercent(wanted)
	}
	debug.SetMemoryLimit(int64(max(roomyBytes, 2*live+live/4+stacks) + slackBytes)) //nolint:gosec // far below 2^63
	afterCollection(wanted)
}

func percentFor(liveBytes uint64) int {
	room := float64(roomyBytes)
	if until := tightUntil.Load(); until != nil && time.Now().Before(*until) {
		room = tightBytes
	}
	growth := 100 * (room/float64(liveBytes) - 1)
	return int(min(max(growth, defaultPercent), mostPercent))
}

// Package gcpace spaces garbage collections out while the heap is small. Each
// password hash leaves 19 MiB, so at Go's default pace every second login would
// cause one. A large heap keeps that default, since there memory is what counts.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// roomyBytes is how far a small heap may grow between collections.
	roomyBytes     = 144 << 20
	defaultPercent = 100
	// mostPercent bounds the overshoot when the heap has just grown, because the
	// pace follows a moment after each collection.
	mostPercent = 500
)

// Start paces the collector for the rest of the process, unless an operator tunes it.
func Start() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		afterCollection(defaultPercent)
	}
}

func afterCollection(current int) {
	// The runtime may never clean up a small object without pointers.
	runtime.AddCleanup(new(*byte), adjust, current)
}

func adjust(current int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	wanted := percentFor(live[0].Value.Uint64())
	if wanted != current {
		debug.SetGCPercent(wanted)
	}
	afterCollection(wanted)
}

func percentFor(liveBytes uint64) int {
	growth := 100 * (roomyBytes/float64(liveBytes) - 1)
	return int(min(max(growth, defaultPercent), mostPercent))
}

// Package scaletest runs a benchmark at several sizes, to show how its cost grows.
package scaletest

import (
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
)

// Each runs measure for each engine and size, in a new realm and with the timer stopped.
func Each(b *testing.B, sizes []int, measure func(b *testing.B, r *servertest.Realm, size int)) {
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		for _, size := range sizes {
			b.Run(fmt.Sprintf("%s/%d", dialect, size), func(b *testing.B) {
				b.StopTimer()
				measure(b, servertest.Shared(b, dialect).NewRealm(b), size)
			})
		}
	}
}

// WatchMemory returns a function that reports the most memory that the process, which is both
// server and client, has held for itself since. It reports nothing outside Linux.
func WatchMemory(b *testing.B) (report func()) {
	debug.FreeOSMemory()
	var (
		peak     int
		watching sync.WaitGroup
	)
	done := make(chan struct{})
	watching.Go(func() {
		for {
			peak = max(peak, anonymousKB())
			select {
			case <-done:
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	})
	return func() {
		close(done)
		if watching.Wait(); peak > 0 {
			b.ReportMetric(float64(peak)/1000, "peak-MB")
		}
	}
}

func anonymousKB() int {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	number, _, _ := strings.Cut(rest, "kB")
	kB, _ := strconv.Atoi(strings.TrimSpace(number))
	return kB
}

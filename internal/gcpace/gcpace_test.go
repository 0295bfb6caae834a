package gcpace_test

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/gcpace"
)

func TestThePaceFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	gcpace.Start()
	for _, step := range []struct {
		mebibytes, least, most uint64
		bulk                   bool
	}{{1, 500, 500, false}, {100, 100, 100, false}, {36, 250, 300, false}, {36, 100, 100, true}} {
		held := make([]byte, step.mebibytes<<20)
		require.Eventually(t, func() bool {
			if step.bulk {
				gcpace.Tighten()
			}
			runtime.GC()
			pace := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
			metrics.Read(pace)
			percent, limit := pace[0].Value.Uint64(), pace[1].Value.Uint64()>>20
			return percent >= step.least && percent <= step.most && limit >= max(200, 2*step.mebibytes+56) && limit <= 200+step.mebibytes
		}, time.Minute, 10*time.Millisecond, "with %d MiB", step.mebibytes)
		runtime.KeepAlive(held)
	}
}

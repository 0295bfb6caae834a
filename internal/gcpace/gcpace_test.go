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
	for _, step := range []struct{ mebibytes, least, most uint64 }{{1, 500, 500}, {100, 100, 100}, {36, 250, 300}} {
		held := make([]byte, step.mebibytes<<20)
		require.Eventually(t, func() bool {
			runtime.GC()
			pace := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
			metrics.Read(pace)
			percent, limit := pace[0].Value.Uint64(), pace[1].Value.Uint64()>>20
			return percent >= step.least && percent <= step.most && limit >= max(200, 2*step.mebibytes+56) && limit <= 200+step.mebibytes
		}, time.Minute, 10*time.Millisecond, "with %d MiB", step.mebibytes)
		runtime.KeepAlive(held)
	}
}

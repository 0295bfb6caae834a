package nodetest

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// PeakMegabytes returns the largest resident set that a process has had. It reports
// false once the process has ended, and on a system without /proc.
func PeakMegabytes(process *os.Process) (float64, bool) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kilobytes float64
	_, err := fmt.Sscan(rest, &kilobytes)
	return kilobytes / 1024, err == nil
}

// RunForPeak runs a command, and returns the last peak in megabytes that it was seen
// to have. The figure that wait gives would include the peak of this process.
func RunForPeak(b *testing.B, cmd *exec.Cmd) (peak float64) {
	require.NoError(b, cmd.Start())
	for megabytes, alive := 0.0, true; alive; time.Sleep(5 * time.Millisecond) {
		megabytes, alive = PeakMegabytes(cmd.Process)
		peak = max(peak, megabytes)
	}
	require.NoError(b, cmd.Wait())
	if peak == 0 {
		b.Skip("peak memory is read from /proc")
	}
	return peak
}

package nodetest

import (
	"fmt"
	"os"
	"strings"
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

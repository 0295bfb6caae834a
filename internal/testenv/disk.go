package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// SmallDisk lays a 16 MiB file system over a folder, with a copy of its files,
// for one process and nobody else. It needs Linux with user namespaces.
type SmallDisk struct {
	// Wrapper goes before the command line of that process, whose ID stays the same.
	Wrapper []string

	t   testing.TB
	dir string
}

// NewSmallDisk prepares a SmallDisk, or skips the test.
func NewSmallDisk(t testing.TB, dir string) *SmallDisk {
	t.Helper()
	// The shell's working directory keeps the covered files in reach.
	const script = `cd "$0" && mount -t tmpfs -o size=16m small "$0" && cp -Rp . "$0" && cd "$0" && exec "$@"`
	wrapper := []string{Need(t, "unshare", "util-linux"), "--user", "--map-root-user", "--mount", "sh", "-c", script, dir}
	if output, err := exec.Command(wrapper[0], append(wrapper[1:], "true")...).CombinedOutput(); err != nil {
		missing(t, fmt.Sprintf("this machine does not let a process mount a file system of its own (%v: %s)", err, output))
	}
	return &SmallDisk{Wrapper: wrapper, t: t, dir: dir}
}

// Fill takes all the free space that the process sees, until free is called.
func (d *SmallDisk) Fill(pid int) (free func()) {
	d.t.Helper()
	path := filepath.Join(fmt.Sprintf("/proc/%d/root", pid), d.dir, "filler")
	if err := os.WriteFile(path, make([]byte, 17<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatalf("want a full disk, got %v", err)
	}
	return func() {
		if err := os.Remove(path); err != nil {
			d.t.Fatal(err)
		}
	}
}

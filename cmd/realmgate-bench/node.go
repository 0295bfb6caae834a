package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	maxOpenFiles = 1024
	bootTimeout  = time.Minute
)

// node is the product's server, with default settings but for where it listens
// and keeps its data. It writes its access log to a file.
type node struct {
	binary, address, opsAddress, logPath string
	env                                  []string
	http                                 client

	process *exec.Cmd
	exited  chan struct{}
}

func (b *bench) startNode(ctx context.Context, name string, settings ...string) (*node, error) {
	address, err := freeAddress()
	opsAddress, opsErr := freeAddress()
	if err := errors.Join(err, opsErr); err != nil {
		return nil, err
	}
	n := &node{binary: b.binary, address: address, opsAddress: opsAddress, logPath: filepath.Join(b.dir, name+".log"), http: newClient(address)}
	if b.profiles != "" {
		settings = append(settings, "OPS_LISTEN="+opsAddress)
	}
	n.env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "REALMGATE_") })
	for _, setting := range slices.Concat([]string{"LISTEN=" + address, "DATA_DIR=" + filepath.Join(b.dir, name), "TRUSTED_PROXIES=127.0.0.1"}, settings, b.settings) {
		n.env = append(n.env, "REALMGATE_"+setting)
	}
	if _, err := n.boot(ctx); err != nil {
		return nil, n.finish(err)
	}
	return n, nil
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// boot returns the time from starting the process to its first "ready".
func (n *node) boot(ctx context.Context) (time.Duration, error) {
	log, err := os.Create(n.logPath)
	if err != nil {
		return 0, err
	}
	defer log.Close()
	process, exited := exec.Command("sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" serve`, maxOpenFiles), n.binary), make(chan struct{})
	process.Env, process.Stderr = n.env, log
	start := time.Now()
	if err := process.Start(); err != nil {
		return 0, err
	}
	n.process, n.exited = process, exited
	go func() {
		_ = process.Wait()
		close(exited)
	}()
	for {
		_, err := n.http.get(ctx, "http://"+n.address+"/readyz")
		if err == nil || ctx.Err() != nil || time.Since(start) > bootTimeout {
			return time.Since(start), err
		}
		select {
		case <-exited:
			return 0, errors.New("the server ended while it was starting")
		case <-time.After(2 * time.Millisecond):
		}
	}
}

func (n *node) stop() {
	if n.http.wire.closeIdle(); n.process != nil {
		_ = n.process.Process.Signal(syscall.SIGTERM)
		<-n.exited
	}
}

// finish stops the node, and adds what it complained of to an error.
func (n *node) finish(err error) error {
	if n.stop(); err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	log, _ := os.ReadFile(n.logPath)
	complaints := regexp.MustCompile(`(?m)^.*(level=ERROR|level=WARN|realmgate:).*$`).FindAllString(string(log), 5)
	return errors.Join(err, errors.New(strings.Join(complaints, "\n")))
}

func (n *node) origin(host string) string {
	_, port, _ := net.SplitHostPort(n.address)
	return "http://" + host + ":" + port
}

// memory reads a field of the process's status, such as VmRSS, in bytes. It needs Linux.
func (n *node) memory(field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.process.Process.Pid))
	match := regexp.MustCompile(field + `:\s+(\d+) kB`).FindSubmatch(status)
	if match == nil {
		return 0, errors.Join(errors.New("memory can be measured only on Linux"), err)
	}
	kibibytes, err := strconv.ParseFloat(string(match[1]), 64)
	return kibibytes * 1024, err
}

func (n *node) openFiles() (int, error) {
	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", n.process.Process.Pid))
	return len(files), err
}

// profile records the server's processor use, and returns a function that waits for that.
func (b *bench) profile(ctx context.Context, n *node, work string) (wait func() error) {
	if b.profiles == "" || n == nil {
		return func() error { return nil }
	}
	done := make(chan error, 1)
	go func() {
		got, err := newClient("").get(ctx, fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", n.opsAddress, max(b.duration.Seconds(), 1)))
		name := regexp.MustCompile(`\W+`).ReplaceAllString(strings.ToLower(work), "-") + ".pprof"
		done <- errors.Join(err, os.MkdirAll(b.profiles, 0o755), os.WriteFile(filepath.Join(b.profiles, name), got.body, 0o644))
	}()
	return func() error { return <-done }
}

// Package batchlog gathers log lines into fewer writes. For the cheapest routes,
// a system call for each line of the access log is a large part of the work.
package batchlog

import (
	"bufio"
	"io"
	"sync"
	"time"
)

const (
	// delay is the most that a killed process loses.
	delay = 10 * time.Millisecond
	size  = 32 << 10
)

// Writer passes on whole lines, in order. It makes callers wait when its output
// is slow, and drops nothing that the output accepts.
type Writer struct {
	mu     sync.Mutex
	out    io.Writer
	buffer *bufio.Writer
}

// New returns a Writer. Call Flush before the process ends.
func New(out io.Writer) *Writer { return &Writer{out: out, buffer: bufio.NewWriterSize(out, size)} }

func (w *Writer) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(line) > w.buffer.Available() {
		w.flush()
	}
	if w.buffer.Buffered() == 0 {
		time.AfterFunc(delay, w.Flush)
	}
	return w.buffer.Write(line)
}

// Flush writes what has gathered.
func (w *Writer) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flush()
}

// flush forgets a failure, so that logging resumes once a full disk has room.
func (w *Writer) flush() {
	if w.buffer.Flush() != nil {
		w.buffer.Reset(w.out)
	}
}

package batchlog

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// sink refuses the word "refused", and hands on each other write.
type sink chan string

func (s sink) Write(p []byte) (int, error) {
	if strings.Contains(string(p), "refused") {
		return 0, errors.New("the disk is full")
	}
	s <- string(p)
	return len(p), nil
}

func TestLinesArriveWholeInOrderAndUnasked(t *testing.T) {
	const lines = 2000
	writes := make(sink, lines)
	w := New(writes)
	fmt.Fprintln(w, "refused")
	w.Flush()
	var want, got string
	for i := range lines {
		line := fmt.Sprintf("%099d\n", i)
		want += line
		fmt.Fprint(w, line)
	}
	for len(got) < len(want) {
		batch := <-writes
		require.True(t, strings.HasSuffix(batch, "\n"))
		got += batch
	}
	require.Equal(t, want, got)
}

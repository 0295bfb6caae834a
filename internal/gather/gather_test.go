package gather

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// source answers each key with the key times ten plus its version, which it reads when a read begins.
type source struct {
	reads   Reads[int, int]
	mu      sync.Mutex
	version int
	sizes   []int
	takes   time.Duration
	err     error
}

func (s *source) read(ctx context.Context, keys []int) (values []int, _ error) {
	s.mu.Lock()
	s.sizes = append(s.sizes, len(keys))
	for _, key := range keys {
		values = append(values, 10*key+s.version)
	}
	takes, err := s.takes, s.err
	s.mu.Unlock()
	time.Sleep(takes)
	return values, errors.Join(err, ctx.Err())
}

func (s *source) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
}

// ask returns once the caller waits.
func (s *source) ask(ctx context.Context, key int) (answer func() (int, error)) {
	var value int
	var err error
	var asking sync.WaitGroup
	asking.Go(func() { value, err = s.reads.Get(ctx, key, s.read) })
	synctest.Wait()
	return func() (int, error) {
		asking.Wait()
		return value, err
	}
}

func TestLateCallersShareAReadThatBeginsAfterThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &source{takes: patience / 4}
		first := s.ask(t.Context(), 0)
		s.change(func() { s.version = 1 })
		var late []func() (int, error)
		for key := range Most + 3 {
			late = append(late, s.ask(t.Context(), key))
		}
		if value, err := first(); value != 0 || err != nil {
			t.Errorf("the first caller got %d, %v", value, err)
		}
		for key, answer := range late {
			if value, err := answer(); value != 10*key+1 || err != nil {
				t.Errorf("key %d got %d, %v", key, value, err)
			}
		}
		if !slices.Equal(s.sizes, []int{1, Most, 3}) || s.reads.last != nil {
			t.Errorf("the reads had %v keys, and left %v", s.sizes, s.reads.last)
		}
	})
}

func TestAReadThatHangsHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := &source{takes: time.Hour}, time.Now()
		stuck := s.ask(t.Context(), 1)
		s.change(func() { s.takes = 0 })
		if value, err := s.ask(t.Context(), 2)(); value != 20 || err != nil || time.Since(start) != patience {
			t.Errorf("got %d, %v after %s", value, err, time.Since(start))
		}
		_, _ = stuck()
	})
}

func TestACallerWhoLeavesFailsNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &source{takes: patience / 4}
		leaving, leave := context.WithCancel(t.Context())
		_, leader, follower, staying := s.ask(t.Context(), 1), s.ask(leaving, 2), s.ask(leaving, 3), s.ask(t.Context(), 4)
		leave()
		if _, err := follower(); !errors.Is(err, context.Canceled) {
			t.Errorf("the caller who left got %v", err)
		}
		if value, err := staying(); value != 40 || err != nil {
			t.Errorf("the caller who stayed got %d, %v", value, err)
		}
		_, _ = leader()
	})
}

func TestAFailureReachesEveryCallerOfThatReadOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, failure := &source{takes: patience / 4}, errors.New("down")
		_, second, third := s.ask(t.Context(), 1), s.ask(t.Context(), 2), s.ask(t.Context(), 3)
		s.change(func() { s.err = failure })
		for _, answer := range []func() (int, error){second, third} {
			if _, err := answer(); !errors.Is(err, failure) {
				t.Errorf("got %v", err)
			}
		}
		s.change(func() { s.err = nil })
		if value, err := s.ask(t.Context(), 4)(); value != 40 || err != nil {
			t.Errorf("afterwards got %d, %v", value, err)
		}
	})
}

package tenancy

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOvertimeOutlastsTheJobButNotTheNode(t *testing.T) {
	node, stop := context.WithCancel(t.Context())
	defer stop()
	var (
		longer context.Context
		cancel context.CancelFunc
	)
	store := &Store{jobs: map[string]Job{"read": func(ctx context.Context) (time.Time, error) {
		longer, cancel = Overtime(ctx, time.Hour)
		return time.Time{}, nil
	}}}
	_, err := store.runJob(node, "read")
	assert.NoError(t, err)
	defer cancel()

	deadline, _ := longer.Deadline()
	assert.Greater(t, time.Until(deadline), jobTimeout)
	assert.NoError(t, longer.Err(), "although the job's own context has ended")
	stop()
	assert.Eventually(t, func() bool { return longer.Err() != nil }, eventually, often)
}

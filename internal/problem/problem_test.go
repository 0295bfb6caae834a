package problem_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/internal/problem"
)

func TestFromKeepsCausesPrivate(t *testing.T) {
	for cause, status := range map[error]int{errors.New("private"): 500, fmt.Errorf("private: %w", context.DeadlineExceeded): 503} {
		e := problem.From(cause)
		assert.Equal(t, status, e.Status)
		assert.ErrorIs(t, e, cause)
		assert.NotContains(t, fmt.Sprint(e.Document("id")), "private")
	}
	known := problem.Conflict("User.Exists", "Taken.")
	assert.Same(t, known, problem.From(fmt.Errorf("wrapped: %w", known)))
}

func TestJoin(t *testing.T) {
	shared, outage := problem.Conflict("A", "First."), errors.New("down")
	assert.NoError(t, problem.Join(nil, nil))
	assert.Equal(t, &problem.Error{Status: 409, Code: "A", Detail: "First. Second.", Fields: []problem.Field{
		{Name: "a", Detail: "First."}, {Name: "b", Detail: "Second."},
	}}, problem.Join(nil, shared.On("a"), problem.Invalid("B", "Second.").On("b")))
	assert.Empty(t, shared.Fields)
	assert.Same(t, outage, problem.Join(shared, outage))
}

func TestRetryAfterRoundsUp(t *testing.T) {
	header := http.Header{}
	(&problem.Error{RetryAfter: 1001 * time.Millisecond}).SetHeaders(header)
	assert.Equal(t, "2", header.Get("Retry-After"))
}

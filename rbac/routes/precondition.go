package routes

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/gin-gonic/gin"

	"realmgate/internal/web"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// maxOvertaking bounds the records that are read back between a check and its change.
const maxOvertaking = 1000

// errOutOfDate is what a precondition's check returns when the caller has not seen the current state.
var errOutOfDate = errors.New("what the request was based on has changed")

// precondition ties a check to the first change that a request commits. The handler
// is not wrapped in a transaction, since it may hash a password or call another server.
// Instead its own transaction begins with the realm's lock and the check, and is
// undone if a change that took no lock reached the same target first.
type precondition struct {
	realmID string
	// check is nil if it can't be repeated inside a transaction.
	check func(context.Context) error
	// seen is the end of the audit log before the first check.
	seen int64

	mu sync.Mutex
	// over is set once the change has committed, or the handler has ended.
	over    bool
	failure error
}

type preconditionKey struct{}

// provided runs change only if check passes, and returns check's error otherwise.
func provided(c *gin.Context, check func(context.Context) error, change func() error) error {
	ctx := c.Request.Context()
	seen, err := audit.Latest(ctx)
	if err != nil {
		return err
	}
	if err := check(tenancy.Fresh(ctx)); err != nil {
		return err
	}
	p := &precondition{realmID: tenancy.Current(ctx).ID, check: check, seen: seen}
	// The control plane's pages ask other databases and servers, which must not happen under
	// the lock. What they change is a realm, and the audit log shows who got to that first.
	if tenancy.ControlPlanePath(c.Request.URL.Path) {
		p.check = nil
	}
	setContext(tenancy.OnBegin(context.WithValue(ctx, preconditionKey{}, p), p.begin), c)
	err = change()
	if failure := p.end(); failure != nil && !c.Writer.Written() {
		return failure
	}
	return err
}

func (p *precondition) end() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.over = true
	return p.failure
}

// enforce runs a step unless the matter is settled. A failure holds for all later transactions.
func (p *precondition) enforce(step func() error) error {
	p.mu.Lock()
	over, err := p.over, p.failure
	p.mu.Unlock()
	if over {
		return nil
	}
	if err == nil {
		err = step()
	}
	if errors.Is(err, errOutOfDate) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.failure = err
	}
	return err
}

func (p *precondition) begin(ctx context.Context) error {
	return p.enforce(func() error {
		if err := tenancy.Lock(ctx); err != nil || p.check == nil {
			return err
		}
		if latest, err := audit.Latest(ctx); err != nil || latest == p.seen {
			return err
		}
		return p.check(tenancy.Fresh(ctx))
	})
}

// onRecord runs while the transaction holds the end of the audit log, so every
// change that came first can be read there, and no other can commit.
func onRecord(ctx context.Context, event audit.Event) error {
	p, ok := ctx.Value(preconditionKey{}).(*precondition)
	if !ok || event.Outcome != audit.Success {
		return nil
	}
	return p.enforce(func() error {
		tenancy.AfterCommit(ctx, func(context.Context) { _ = p.end() })
		if tenancy.Current(ctx).ID != p.realmID || event.Sequence == p.seen+1 {
			return nil
		}
		between, err := audit.After(ctx, p.seen, maxOvertaking)
		if slices.ContainsFunc(between, func(other audit.Event) bool {
			return isEdit(other) && other.RequestID != web.From(ctx).ID &&
				other.Target.Type == event.Target.Type && other.Target.ID == event.Target.ID
		}) {
			return errOutOfDate
		}
		return err
	})
}

// isEdit leaves out refusals and sign-ins.
func isEdit(event audit.Event) bool {
	return event.Outcome == audit.Success && (len(event.Changes) > 0 || !strings.HasPrefix(event.Action, "security."))
}

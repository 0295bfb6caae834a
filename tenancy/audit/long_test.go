package audit_test

import (
	"context"
	"errors"
	"testing"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

func TestALongTransactionKeepsTheChainAndDropsUndoneAttempts(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx, refused := d.realm(t), errors.New("refused")
		fill(ctx, t, 1)
		must(t, audit.LongTx(ctx, func(ctx context.Context) error {
			fill(ctx, t, 2)
			failure, err := tenancy.Attempt(ctx, func() error {
				fill(ctx, t, 10)
				must(t, tenancy.DB(ctx).Exec("DELETE FROM audit_head").Error)
				return refused
			})
			if !errors.Is(failure, refused) {
				t.Errorf("the attempt failed with %v", failure)
			}
			// A hook that records comes after the head was stored.
			must(t, tenancy.BeforeCommit(ctx, func(ctx context.Context) error { fill(ctx, t, 1); return nil }))
			return err
		}))
		fill(ctx, t, 1)
		if report := d.verify(ctx, t); !report.Intact || report.Checked != 5 {
			t.Errorf("want 5 intact events, got %+v", report)
		}
	})
}

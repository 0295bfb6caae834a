package audit_test

import (
	"context"
	"strings"
	"sync"
	"testing"

	"realmgate/internal/dbpool"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// cutAfterThree removes the end of a chain and moves the head back to match.
const cutAfterThree = `DELETE FROM audit_events WHERE seq > 3;
	UPDATE audit_head SET seq = 3, hash = (SELECT hash FROM audit_events WHERE seq = 3)`

func TestVerifyFindsTampering(t *testing.T) {
	cases := map[string]struct {
		statements string
		kind       audit.FaultKind
		at         int64
	}{
		"edited field":   {"UPDATE audit_events SET outcome = 'denied' WHERE seq = 2", audit.Altered, 2},
		"edited time":    {"UPDATE audit_events SET occurred_at = '2001-01-01 00:00:00' WHERE seq = 5", audit.Altered, 5},
		"edited details": {"UPDATE audit_events SET target_details = REPLACE(target_details, 'Shop', 'Blog') WHERE seq = 3", audit.Altered, 3},
		"blanked":        {"UPDATE audit_events SET actor_details = NULL WHERE seq = 3", audit.Altered, 3},
		"false erasure":  {"UPDATE audit_events SET actor_details = 'erased:AAAA' WHERE seq = 4", audit.Altered, 4},
		"removed":        {"DELETE FROM audit_events WHERE seq = 3", audit.Missing, 3},
		"first removed":  {"DELETE FROM audit_events WHERE seq = 1", audit.Missing, 1},
		"reordered": {`UPDATE audit_events SET seq = 9 WHERE seq = 2; UPDATE audit_events SET seq = 2 WHERE seq = 3;
			UPDATE audit_events SET seq = 3 WHERE seq = 9`, audit.Altered, 2},
		"cut off": {cutAfterThree, audit.Truncated, 4},
		"emptied": {"DELETE FROM audit_events; UPDATE audit_head SET seq = 0, hash = NULL", audit.Truncated, 1},
		"false retention": {`UPDATE audit_head SET floor_seq = 2, floor_hash = (SELECT hash FROM audit_events WHERE seq = 2);
			DELETE FROM audit_events WHERE seq <= 2`, audit.Altered, 2},
		"no head": {"DELETE FROM audit_head", audit.Altered, 0},
	}
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx := d.realm(t)
		fill(ctx, t, 5)
		if report := d.verify(ctx, t); !report.Intact || report.Checked != 5 {
			t.Fatalf("before tampering: %+v", report)
		}
		for name, c := range cases {
			ctx, err := tenancy.Begin(ctx)
			must(t, err)
			tamper(ctx, t, strings.Split(c.statements, ";")...)
			report := d.verify(ctx, t)
			tenancy.Rollback(ctx)
			if report.Intact || report.Faults[0].Kind != c.kind || report.Faults[0].Sequence != c.at {
				t.Errorf("%s: got %+v, want %s at %d", name, report.Faults, c.kind, c.at)
			}
		}
	})
}

func TestNewEventsDoNotHideACut(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx, other := d.realm(t), d.realm(t)
		fill(ctx, t, 5)
		fill(other, t, 2)
		d.Flush(t.Context())
		tamper(ctx, t, strings.Split(cutAfterThree, ";")...)
		fill(ctx, t, 4)
		d.Flush(t.Context())
		report := d.verify(ctx, t)
		if report.Intact || report.Faults[0].Kind != audit.Truncated || report.Checkpoint.Sequence != 5 {
			t.Errorf("after a cut and new events: %+v", report)
		}
		if report := d.verify(other, t); !report.Intact || report.Checkpoint.Sequence != 2 {
			t.Errorf("the other realm: %+v", report)
		}

		must(t, d.Reset(ctx))
		resets := all(ctx, t, audit.Filter{Action: "audit.reset_checkpoint"})
		if report := d.verify(ctx, t); !report.Intact || len(resets) != 1 {
			t.Errorf("after a reset, which left %d events: %+v", len(resets), report)
		}
	})
}

func TestTheDatabaseRefusesChanges(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx := d.realm(t)
		fill(ctx, t, 2)
		statements := []string{
			"UPDATE audit_events SET action = 'x'", "UPDATE audit_events SET actor_details = '{}'", "UPDATE audit_events SET target_details = NULL",
			"UPDATE audit_events SET actor_details = 'erased:x', actor_id = 'x'", "DELETE FROM audit_events WHERE seq = 2", "DELETE FROM audit_events",
			"INSERT OR REPLACE INTO audit_events SELECT * FROM audit_events",
		}
		if tenancy.Dialect(ctx) == dbpool.Postgres {
			statements[len(statements)-1] = "TRUNCATE audit_events"
		}
		for _, statement := range statements {
			if err := tenancy.DB(ctx).Exec(statement).Error; err == nil || !strings.Contains(err.Error(), "append-only") {
				t.Errorf("%s: %v", statement, err)
			}
		}
	})
}

func TestConcurrentWritersMakeOneChain(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx := d.realm(t)
		var writers sync.WaitGroup
		for range 4 {
			writers.Go(func() {
				for range 10 {
					if err := audit.Record(ctx, audit.Entry{Action: "user.update"}); err != nil {
						t.Error(err)
					}
					if report, err := d.Verify(ctx); err != nil || !report.Intact {
						t.Errorf("while others write: %+v, %v", report.Faults, err)
					}
				}
			})
		}
		writers.Wait()
		if report := d.verify(ctx, t); !report.Intact || report.Checked != 40 {
			t.Errorf("%+v", report)
		}
	})
}

func TestRetentionKeepsTheChainVerifiable(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx := d.realm(t)
		prune := func(ctx context.Context) bool {
			next, err := d.Prune(ctx, 30*day)
			must(t, err)
			return !next.IsZero()
		}
		fill(ctx, t, 1005) // more than one batch
		d.advance(20 * day)
		fill(ctx, t, 2)
		if !prune(ctx) || d.verify(ctx, t).Checked != 1007 {
			t.Fatal("events were removed early, or their removal was not planned")
		}
		d.advance(11 * day)
		prune(ctx)
		left := all(ctx, t, audit.Filter{})
		if report := d.verify(ctx, t); !report.Intact || report.Pruned != 1005 || len(left) != 3 || left[2].Action != "audit.prune" {
			t.Fatalf("%+v, with %+v left", report, left)
		}

		d.advance(40 * day)
		prune(ctx)
		d.advance(40 * day)
		if prune(ctx) || len(all(ctx, t, audit.Filter{})) != 0 {
			t.Error("an idle realm keeps finding something to prune")
		}
		fill(ctx, t, 2)
		if report := d.verify(ctx, t); !report.Intact || report.Checked != 2 {
			t.Errorf("after the log had emptied: %+v", report)
		}

		tamper(ctx, t, "UPDATE audit_events SET occurred_at = '2001-01-01 00:00:00'")
		prune(ctx)
		if d.verify(ctx, t).Intact {
			t.Error("retention removed events whose time had been forged")
		}
	})
}

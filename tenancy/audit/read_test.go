package audit_test

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	samID = "0190c7a2-0000-7000-8000-000000000001"
	kimID = "0190c7a2-0000-7000-8000-000000000002"
)

// story records six events, a day apart.
func story(ctx context.Context, t *testing.T, d *deployment) {
	t.Helper()
	type profile struct{ Email string }
	sam := audit.WithActor(ctx, audit.Actor{Type: audit.User, Subject: samID, Name: "sam", AMR: []string{"pwd"}})
	kim := audit.WithActor(ctx, audit.Actor{Type: audit.User, Subject: kimID, Name: "kim"})
	for _, step := range []struct {
		by    context.Context
		entry audit.Entry
	}{
		{kim, audit.Entry{Action: "invite.create", Target: audit.Target{Type: "invite", ID: "i1", Name: "Sam@example.com"}}},
		{kim, audit.Entry{Action: "user.create", Target: audit.Target{Type: "user", ID: samID, Name: "sam"}, Changes: audit.Diff(nil, &profile{"sam@example.com"})}},
		{ctx, audit.Entry{Action: "security.login", Target: audit.Target{Type: "user", Name: "sam"}, Outcome: audit.Failure, Reason: "Login.Failed"}},
		{sam, audit.Entry{Action: "security.login", Target: audit.Target{Type: "user", ID: samID, Name: "sam"}}},
		{sam, audit.Entry{Action: "client.create", Target: audit.Target{Type: "client", ID: "shop", Name: "=1+1"}}},
		{kim, audit.Entry{Action: "user_list.import", Target: audit.Target{Type: "role", ID: "r1", Name: "sam"}, Outcome: audit.Denied}},
	} {
		d.advance(day)
		must(t, audit.Record(step.by, step.entry))
	}
}

func sequences(events []audit.Event) []int64 {
	var list []int64
	for _, e := range events {
		list = append(list, e.Sequence)
	}
	return list
}

func TestReading(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx := d.realm(t)
		story(ctx, t, d)
		now := tenancy.Now(ctx)
		for filter, want := range map[audit.Filter][]int64{
			{Actor: samID}: {4, 5}, {Actor: " KIM "}: {1, 2, 6}, {Actor: "anonymous"}: {3}, {Actor: "k%"}: nil,
			{Target: samID}: {2, 4}, {Target: "shop"}: {5}, {Target: "sam@example.com"}: {1}, {Involving: samID}: {2, 4, 5},
			{Action: "user"}: {2}, {Action: "user*"}: {2, 6}, {Action: "security."}: {3, 4}, {Action: "security.login", Outcome: audit.Failure}: {3},
			{Since: now.Add(-day)}: {5, 6}, {Until: now.Add(-4 * day)}: {1}, {Search: "EXAMPLE.com"}: {1, 2}, {Search: "salt"}: nil,
		} {
			list, err := audit.List(ctx, filter, paging.Query{})
			must(t, err)
			slices.Reverse(list.Items)
			if !slices.Equal(sequences(list.Items), want) || list.TotalCount != int64(len(want)) {
				t.Errorf("%+v: got %v of %d, want %v", filter, sequences(list.Items), list.TotalCount, want)
			}
		}

		first, err := audit.List(ctx, audit.Filter{}, paging.Query{Limit: 4})
		must(t, err)
		second, err := audit.List(ctx, audit.Filter{}, paging.Query{Limit: 4, Cursor: first.NextCursor})
		if err != nil || !slices.Equal(sequences(second.Items), []int64{2, 1}) || second.TotalCount != 6 || second.NextCursor != "" {
			t.Errorf("second page: %+v, %v", second, err)
		}
		if events, err := audit.After(ctx, 2, 2); err != nil || !slices.Equal(sequences(events), []int64{3, 4}) {
			t.Errorf("after 2: %v, %v", sequences(events), err)
		}
		days, err := audit.Daily(ctx, 4, "security.login")
		if err != nil || days[0].Failed != 1 || days[0].Succeeded != 0 || days[1].Succeeded != 1 || days[3] != (audit.Day{Date: now.Truncate(day)}) {
			t.Errorf("daily counts: %+v, %v", days, err)
		}
		if events := all(d.realm(t), t, audit.Filter{}); len(events) != 0 {
			t.Errorf("another realm sees %+v", events)
		}

		var lines, table bytes.Buffer
		must(t, errors.Join(audit.WriteLines(ctx, &lines, audit.Filter{Actor: samID}), audit.WriteCSV(ctx, &table, audit.Filter{Actor: samID})))
		var last audit.Event
		must(t, json.Unmarshal([]byte(strings.Split(lines.String(), "\n")[1]), &last))
		rows, err := csv.NewReader(&table).ReadAll()
		must(t, err)
		if cell := rows[2][slices.Index(rows[0], "TargetName")]; len(rows) != 3 || cell != "'=1+1" || last.Target.Name != "=1+1" {
			t.Errorf("exported the name as %q and %q", cell, last.Target.Name)
		}
	})
}

func TestErasure(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		ctx, other := d.realm(t), d.realm(t)
		story(ctx, t, d)
		story(other, t, d)
		for _, detail := range []string{`Another account signs in as "Sam".`, "sam@example.com is taken.", "The same again."} {
			must(t, audit.Record(ctx, audit.Entry{Action: "user.create", Outcome: audit.Failure, Validation: []problem.Field{{Detail: detail}}}))
		}
		must(t, audit.Erase(ctx, samID, "sam", "sam@example.com", ""))
		var out bytes.Buffer
		must(t, audit.WriteLines(ctx, &out, audit.Filter{Outcome: audit.Success}))
		if strings.Contains(strings.ToLower(out.String()), "sam") {
			t.Errorf("the log still names the user:\n%s", &out)
		}
		events := all(ctx, t, audit.Filter{})
		if events[2].Target.Name != "" || events[3].Actor.Subject != samID {
			t.Errorf("sign-ins after erasure: %+v", events[2:4])
		}
		if events[1].Actor.Name != "kim" || events[4].Target.Name != "=1+1" || events[5].Erased || events[8].Erased {
			t.Errorf("details of others were erased: %+v", events)
		}
		if report := d.verify(ctx, t); !report.Intact || report.Erased != 7 {
			t.Errorf("%+v", report)
		}
		if report := d.verify(other, t); report.Erased != 0 {
			t.Errorf("another realm: %+v", report)
		}
		tamper(ctx, t, "UPDATE audit_events SET actor_details = (SELECT actor_details FROM audit_events WHERE seq = 5) WHERE seq = 6")
		if d.verify(ctx, t).Intact {
			t.Error("an erasure mark is valid on another event")
		}
	})
}

func TestAChangeAndItsRecordHappenTogether(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		var heard []int64
		refusal := errors.New("refused")
		audit.OnRecord(d.store, func(_ context.Context, e audit.Event) error {
			if e.Action == "settings.refused" {
				return refusal
			}
			heard = append(heard, e.Sequence)
			return nil
		})
		ctx := d.realm(t)
		change := func(action string) error {
			return tenancy.Tx(ctx, func(ctx context.Context) error {
				must(t, tenancy.DB(ctx).Exec("INSERT INTO settings (section, value) VALUES (?, '{}')", action).Error)
				return audit.Record(ctx, audit.Entry{Action: action})
			})
		}
		if err := change("settings.refused"); !errors.Is(err, refusal) {
			t.Errorf("a listener's refusal gave %v", err)
		}
		must(t, change("settings.kept"))
		tamper(ctx, t, "DROP TABLE audit_events")
		if change("settings.unrecorded") == nil {
			t.Error("a change succeeded without its record")
		}
		var sections []string
		must(t, tenancy.DB(ctx).Table("settings").Pluck("section", &sections).Error)
		if !slices.Equal(sections, []string{"settings.kept"}) || !slices.Equal(heard, []int64{1}) {
			t.Errorf("stored %v and heard of %v", sections, heard)
		}
	})
}

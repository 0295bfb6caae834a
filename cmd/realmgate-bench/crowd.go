package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"runtime"
	"slices"
	"time"

	"realmgate/internal/testenv/smtptest"
)

const (
	// autoConnections is the max_connections of the server on which DB_MAX_CONNS=auto is measured.
	autoConnections = 500
	mailTimeout     = time.Minute
)

// crowd is the realms that several parts share.
type crowd struct {
	node     *node
	operator client
	realms   []realm
}

// of returns so many realms, and makes those that are missing.
func (c *crowd) of(ctx context.Context, b *bench, count int) ([]realm, error) {
	had := len(c.realms)
	if count <= had {
		return c.realms[:count], nil
	}
	b.say("creating %d realms", count-had)
	c.realms = append(c.realms, make([]realm, count-had)...)
	return c.realms, each(ctx, min(2*runtime.NumCPU(), 8), count-had, func(ctx context.Context, i int) (err error) {
		c.realms[had+i], err = c.node.newRealm(ctx, c.operator, fmt.Sprint("crowd-", had+i))
		return err
	})
}

// measureSpreadRefreshes compares refreshes that go round the realms with those in one.
func (b *bench) measureSpreadRefreshes(ctx context.Context, c *crowd, db *postgres, count int, budget string, percent float64) error {
	realms, err := c.of(ctx, b, count)
	if err != nil {
		return err
	}
	work := fmt.Sprintf("Refreshes over %d realms, %s", count, budget)
	over := func(realms []realm) preparation {
		return func(ctx context.Context, issued *receipts) (step, error) {
			return issued.refreshes(ctx, b.connections, slices.Repeat(realms, (b.connections+len(realms)-1)/len(realms)))
		}
	}
	one, err := b.measure(ctx, nil, work, over(realms[:1]))
	if err != nil {
		return err
	}
	var opened int64
	spread, err := b.measure(ctx, c.node, work, func(ctx context.Context, issued *receipts) (step, error) {
		do, err := over(realms)(ctx, issued)
		time.Sleep(time.Second) // the server's counters lag
		before, countErr := db.sessions(ctx)
		opened = -before
		return do, errors.Join(err, countErr)
	})
	after, countErr := db.sessions(ctx)
	if err := errors.Join(err, countErr); err != nil {
		return err
	}
	b.report.share(work, spread, baseline{"in one realm", one}, percent)
	b.report.line("  new connections for each", fmt.Sprintf("%.2f", float64(opened+after)/(spread*b.duration.Seconds()*9/8)), "", "", "", "")
	return nil
}

func (b *bench) measureAutoBudget(ctx context.Context, n *node, operator client, db *postgres) error {
	most, err := db.maxConnections(ctx)
	if err != nil {
		return err
	}
	return b.measureSpreadRefreshes(ctx, &crowd{node: n, operator: operator}, db, b.autoRealms, fmt.Sprint("auto of ", most), 70)
}

// measureMail times a quiet realm's invitation from the request to its mail server, just
// after each of many realms has queued one for a server that hangs.
func (b *bench) measureMail(ctx context.Context, c *crowd) error {
	realms, err := c.of(ctx, b, b.hangingRealms+1)
	if err != nil {
		return err
	}
	working, err := smtptest.Start()
	if err != nil {
		return err
	}
	defer working.Close()
	hanging, err := smtptest.Start()
	if err != nil {
		return err
	}
	defer hanging.Close()
	hanging.Set(smtptest.Stall)
	quiet, stuck := realms[0], realms[1:]
	err = errors.Join(quiet.useMailServer(ctx, working),
		each(ctx, b.connections, len(stuck), func(ctx context.Context, i int) error { return stuck[i].useMailServer(ctx, hanging) }))
	if err != nil {
		return err
	}
	calm, err := quiet.timeMail(ctx, working, "first")
	if err == nil {
		err = each(ctx, b.connections, len(stuck), func(ctx context.Context, i int) error { return stuck[i].invite(ctx, "stuck") })
	}
	if err != nil {
		return err
	}
	took, err := quiet.timeMail(ctx, working, "second")
	if err != nil {
		return err
	}
	if _, err := await(ctx, func() bool { return hanging.Attempts("stuck@example.com") >= len(stuck) }); err != nil {
		return fmt.Errorf("not every realm reached the hanging mail server: %w", err)
	}
	b.report.row(fmt.Sprintf("Quiet mail while %d mail servers hang", len(stuck)), millis(took), millis(calm)+" with none", "",
		"≤ 2 s", took <= 2*time.Second)
	return nil
}

func (r realm) useMailServer(ctx context.Context, server *smtptest.Server) error {
	address, err := url.Parse(server.URL())
	if err == nil {
		_, err = r.admin.succeed(ctx, http.MethodPatch, r.Issuer+"/api/admin/settings", "application/json", fmt.Appendf(nil,
			`{"Smtp": {"Host": %q, "Port": %s, "Security": "none", "FromAddress": "id@example.com"}}`, address.Hostname(), address.Port()))
	}
	return err
}

func (r realm) invite(ctx context.Context, name string) error {
	_, err := r.admin.postJSON(ctx, r.Issuer+"/api/admin/users", `{"UserName": %q, "Email": "%[1]s@example.com", "SendInvite": true}`, name)
	return err
}

func (r realm) timeMail(ctx context.Context, server *smtptest.Server, name string) (time.Duration, error) {
	start := time.Now()
	if err := r.invite(ctx, name); err != nil {
		return 0, err
	}
	at, err := await(ctx, func() bool { return len(server.Received(name+"@example.com")) > 0 })
	return at.Sub(start), err
}

// await returns when done became true.
func await(ctx context.Context, done func() bool) (time.Time, error) {
	ctx, cancel := context.WithTimeout(ctx, mailTimeout)
	defer cancel()
	for !done() && ctx.Err() == nil {
		time.Sleep(2 * time.Millisecond)
	}
	return time.Now(), ctx.Err()
}

// measureManifests applies a manifest, and one four times as large, each to a new realm.
func (b *bench) measureManifests(ctx context.Context, n *node, operator client) error {
	var took []time.Duration
	for _, groups := range []int{b.manifestGroups / 4, b.manifestGroups} {
		r, err := n.newRealm(ctx, operator, fmt.Sprint("manifest-", groups))
		if err != nil {
			return err
		}
		roles, start := max(groups*2/5, 1), time.Now()
		_, err = r.admin.postJSON(ctx, r.Issuer+"/api/admin/import/manifest", `{"Version": 1, "Roles": %s, "Groups": %s}`,
			listOf(roles, func(i int) string { return fmt.Sprintf(`{"Name": "role-%d"}`, i) }),
			listOf(groups, func(i int) string { return fmt.Sprintf(`{"Name": "group-%d", "Roles": ["role-%d"]}`, i, i%roles) }))
		took = append(took, time.Since(start))
		stored, listErr := decode[struct{ TotalCount int }](r.admin.get(ctx, r.Issuer+"/api/admin/groups?limit=1"))
		if err := errors.Join(err, listErr); err != nil {
			return err
		}
		if stored.TotalCount < groups {
			return fmt.Errorf("a manifest of %d groups left %d", groups, stored.TotalCount)
		}
	}
	b.report.row(fmt.Sprintf("A manifest of %d groups and %d roles", b.manifestGroups, b.manifestGroups*2/5), millis(took[1]),
		millis(took[0])+" for a quarter of it", times(took[1], took[0]), "≤ 5×", took[1] <= 5*took[0])
	return nil
}

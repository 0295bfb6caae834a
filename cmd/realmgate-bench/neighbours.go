package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

const (
	floodConnections = 256
	exportsAtOnce    = 16
	// quietPause lies between two requests of a quiet realm.
	quietPause = 20 * time.Millisecond
)

// flood is work that one realm does on many connections.
type flood struct {
	name        string
	connections int
	do          step
}

// during returns once measure has, and the flood has ended.
func (f flood) during(ctx context.Context, measure func() error) error {
	var over atomic.Bool
	ended := make(chan error)
	go func() {
		_, err := repeat(ctx, f.connections, over.Load, f.do)
		ended <- err
	}()
	err := measure()
	over.Store(true)
	if floodErr := <-ended; floodErr != nil {
		return errors.Join(err, fmt.Errorf("%s: %w", f.name, floodErr))
	}
	return err
}

// turnedAway forgives a flood's refusal, as long as that says when to come back.
func turnedAway(got answer, err error) error {
	if (got.status == http.StatusTooManyRequests || got.status == http.StatusServiceUnavailable) && got.header.Get("Retry-After") != "" {
		return nil
	}
	return err
}

func (r realm) tokenFlood() flood {
	return flood{fmt.Sprint("tokens on ", floodConnections, " connections"), floodConnections, func(ctx context.Context, _ int) error {
		return turnedAway(r.rsa.ownToken(ctx))
	}}
}

func (b *bench) exportFlood(ctx context.Context, db *postgres, r realm) (flood, error) {
	err := db.fillAuditLog(ctx, r.slug, b.auditEvents)
	return flood{fmt.Sprint(exportsAtOnce, " exports"), exportsAtOnce, func(ctx context.Context, _ int) error {
		got, err := r.admin.get(ctx, r.Issuer+"/api/admin/audit/export")
		if err == nil && bytes.Count(got.body, []byte("\n")) < b.auditEvents {
			return errors.New("an export lacks events")
		}
		return turnedAway(got, err)
	}}, errors.Join(err, liftAPILimit(ctx, r.admin, r.Issuer))
}

// measureQuietRealm times one realm's refreshes, one at a time, alone and beside each flood of another.
func (b *bench) measureQuietRealm(ctx context.Context, n *node, operator client, db *postgres) error {
	quiet, err := n.newRealm(ctx, operator, "quiet")
	if err != nil {
		return err
	}
	loud, err := n.newRealm(ctx, operator, "loud")
	if err != nil {
		return err
	}
	issued := &receipts{}
	refresh, err := issued.refreshes(ctx, 1, []realm{quiet})
	exports, exportErr := b.exportFlood(ctx, db, loud)
	if err := errors.Join(err, exportErr); err != nil {
		return err
	}
	for _, f := range []flood{loud.tokenFlood(), exports} {
		work := "Quiet refresh beside " + f.name
		idle, err := b.medianTime(ctx, refresh)
		if err != nil {
			return err
		}
		var crowded time.Duration
		err = f.during(ctx, func() (err error) {
			wait := b.profile(ctx, n, work)
			crowded, err = b.medianTime(ctx, refresh)
			return errors.Join(err, wait())
		})
		if err := errors.Join(err, issued.verify(ctx)); err != nil {
			return err
		}
		b.report.row(work, fineMillis(crowded), fineMillis(idle)+" when idle", times(crowded, idle), "≤ 5×", crowded <= 5*idle)
	}
	return nil
}

// medianTime leaves out the steps of a warm-up.
func (b *bench) medianTime(ctx context.Context, do step) (time.Duration, error) {
	var took []time.Duration
	for began := time.Now(); time.Since(began) < b.duration || len(took) == 0; time.Sleep(quietPause) {
		start := time.Now()
		if err := do(ctx, 0); err != nil {
			return 0, err
		}
		if start.Sub(began) > b.duration/8 {
			took = append(took, time.Since(start))
		}
	}
	return median(took), nil
}

func fineMillis(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1e3) }

// measureFloodMemory gives each flood a node that has just started, and reads its peak.
func (b *bench) measureFloodMemory(ctx context.Context, n *node, operator client, db *postgres) error {
	r, err := n.newRealm(ctx, operator, "flooded")
	if err != nil {
		return err
	}
	exports, err := b.exportFlood(ctx, db, r)
	submissions, userErr := r.appFlood(ctx)
	if err := errors.Join(err, userErr); err != nil {
		return err
	}
	for _, f := range []flood{r.tokenFlood(), exports, r.pushFlood(), submissions, r.loginFlood()} {
		n.stop()
		if _, err := n.boot(ctx); err != nil {
			return err
		}
		idle, err := n.memory("VmRSS")
		if err == nil {
			err = f.during(ctx, func() error { time.Sleep(b.duration); return nil })
		}
		most, memoryErr := n.memory("VmHWM")
		if err := errors.Join(err, memoryErr); err != nil {
			return err
		}
		b.report.row("Memory under "+f.name, megabytes(most), megabytes(idle)+" before", "", "≤ 300 MB", most <= 300*megabyte)
	}
	return nil
}

func (r realm) loginFlood() flood {
	return flood{"logins", floodConnections, func(ctx context.Context, worker int) error {
		return turnedAway(r.from(worker).postJSON(ctx, r.Issuer+"/api/account/login", credentials, "admin", password))
	}}
}

func (r realm) pushFlood() flood {
	form := url.Values{
		"response_type": {"code"}, "redirect_uri": {callback}, "scope": {"openid"}, "padding": {strings.Repeat("x", 30<<10)},
		"code_challenge": {strings.Repeat("A", 43)}, "code_challenge_method": {"S256"},
	}
	return flood{"pushed requests of 30 KB", floodConnections, func(ctx context.Context, _ int) error {
		return turnedAway(r.rsa.authenticated.postForm(ctx, r.Issuer+"/connect/par", form))
	}}
}

// appFlood is a user without roles who submits apps of 0.95 MB, and lists them.
func (r realm) appFlood(ctx context.Context) (flood, error) {
	_, err := r.admin.postJSON(ctx, r.Issuer+"/api/admin/users", credentials, "sam", password)
	if err != nil {
		return flood{}, err
	}
	user, err := r.http.signedIn(r.http.postJSON(ctx, r.Issuer+"/api/account/login", credentials, "sam", password))
	var submitted atomic.Int64
	return flood{"large apps, submitted and listed", 40, func(ctx context.Context, _ int) error {
		if err := turnedAway(user.get(ctx, r.Issuer+"/auth/apps?limit=500")); err != nil {
			return err
		}
		got, err := user.postJSON(ctx, r.Issuer+"/auth/apps", "%s", largeApp(fmt.Sprint("app", submitted.Add(1))))
		if got.status == http.StatusTooManyRequests {
			return nil
		}
		return turnedAway(got, err)
	}}, err
}

// largeApp has an address that needs no look-up. Nothing calls it.
func largeApp(slug string) string {
	names := listOf(95, func(i int) string { return fmt.Sprintf(`"%s:%090d"`, slug, i) })
	return fmt.Sprintf(`{"name": %q, "slug": %[1]q, "url": "https://10.0.0.1", "app_type": "internal", "roles": %s, "groups": %s}`, slug,
		listOf(95, func(i int) string { return fmt.Sprintf(`{"name": "%s:%090d"}`, slug, i) }),
		listOf(100, func(i int) string { return fmt.Sprintf(`{"name": "%s-%d", "roles": %s}`, slug, i, names) }))
}

// listOf returns a JSON array.
func listOf(count int, item func(i int) string) string {
	items := make([]string, count)
	for i := range items {
		items[i] = item(i)
	}
	return "[" + strings.Join(items, ",") + "]"
}

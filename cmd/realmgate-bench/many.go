package main

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"
)

const (
	connectionBudget = 50
	firstTimedRealm  = 10
	// window is how many creations stand for "the 10th" and for "the last". The
	// time that an RSA key takes varies severalfold, so a single one says nothing.
	window = 50
)

func slugOf(i int) string { return fmt.Sprintf("realm-%d", i+1) }

func (b *bench) measureManyRealms(ctx context.Context, n *node, operator client, db *postgres) error {
	invites, err := b.measureCreation(ctx, n, operator, db)
	if err != nil {
		return err
	}
	b.say("giving each realm an admin and a client")
	realms, apps := make([]realm, b.realms), make([]*app, b.realms)
	err = each(ctx, 2*runtime.NumCPU(), b.realms, func(ctx context.Context, i int) (err error) {
		realms[i], err = n.furnish(ctx, slugOf(i), invites[i])
		apps[i] = realms[i].rsa
		return err
	})
	if err != nil {
		return err
	}
	work := fmt.Sprintf("Tokens over %d realms, warm", b.realms)
	one, err := b.measure(ctx, nil, work, tokensFor(apps[0]))
	if err != nil {
		return err
	}
	spread, err := b.measure(ctx, n, work, func(ctx context.Context, issued *receipts) (step, error) {
		do := issued.ownTokens(apps...)
		return do, each(ctx, b.connections, len(apps), do)
	})
	if err != nil {
		return err
	}
	b.report.share(work, spread, baseline{"in one realm", one}, 90)

	work = fmt.Sprintf("Refreshes over %d realms", b.realms)
	stop := peak(db.connections)
	refreshes, err := b.measure(ctx, n, work, func(ctx context.Context, issued *receipts) (step, error) {
		return issued.refreshes(ctx, b.connections, realms)
	})
	most, sampleErr := stop()
	if err := errors.Join(err, sampleErr); err != nil {
		return err
	}
	b.report.row(work, perSecond(refreshes), "no error; most connections:", fmt.Sprint(most), fmt.Sprint("≤ ", connectionBudget), most <= connectionBudget)
	return nil
}

// measureCreation creates realms one after another, and returns their invites.
func (b *bench) measureCreation(ctx context.Context, n *node, operator client, db *postgres) ([]string, error) {
	width := min(window, (b.realms-firstTimedRealm)/2)
	databases, keys := make([]time.Duration, width), make([]time.Duration, width)
	for i := range width {
		start := time.Now()
		_, err := rsa.GenerateKey(rand.Reader, rsaBits)
		if keys[i] = time.Since(start); err == nil {
			databases[i], err = db.create(ctx, fmt.Sprint("baseline", i))
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
	}
	invites, took := make([]string, b.realms), make([]time.Duration, b.realms)
	for i := range invites {
		if i%100 == 0 {
			b.say("creating realm %d of %d", i+1, b.realms)
		}
		var err error
		start := time.Now()
		if invites[i], err = n.createRealm(ctx, operator, slugOf(i)); err != nil {
			return nil, err
		}
		took[i] = time.Since(start)
	}
	early, late := median(took[firstTimedRealm-1:][:width]), median(took[b.realms-width:])
	allowed := 3*median(databases) + median(keys)
	b.report.row("Create a realm", millis(early), fmt.Sprintf("3 × %s CREATE DATABASE + %s RSA key", millis(median(databases)), millis(median(keys))),
		times(early, allowed), "≤ 1×", early <= allowed)
	b.report.row(fmt.Sprint("Create realm number ", b.realms), millis(late), millis(early)+" for the 10th", times(late, early), "≤ 1.25×", 4*late <= 5*early)
	return invites, nil
}

func median(values []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func millis(d time.Duration) string { return fmt.Sprintf("%d ms", d.Milliseconds()) }

func times(a, b time.Duration) string { return fmt.Sprintf("%.2f×", float64(a)/float64(b)) }

package main

import (
	"context"
	"fmt"
)

// floodFactor is how many more connections the flood has than its victim.
const floodFactor = 4

func userName(i int) string { return fmt.Sprint("user", i) }

func (r realm) from(worker int) client { return fromAddress(r.http, worker) }

// fromAddress has each worker come from an address of its own, in the range that is
// set aside for benchmarks. It is only named in a header.
func fromAddress(c client, worker int) client {
	return c.with("X-Forwarded-For", fmt.Sprintf("198.18.%d.%d", worker/250%250, worker%250+1))
}

func (b *bench) measureLogins(ctx context.Context, n *node, operator client, r realm) error {
	if err := liftAPILimit(ctx, r.admin, r.Issuer); err != nil {
		return err
	}
	err := each(ctx, 2, floodFactor*b.connections, func(ctx context.Context, i int) error {
		_, err := r.admin.postJSON(ctx, r.Issuer+"/api/admin/users", credentials, userName(i), password)
		return err
	})
	if err != nil {
		return err
	}
	err = b.runTrials(ctx, n, []trial{{"login", "Password login", b.rawHashing, 85, func(context.Context, *receipts) (step, error) {
		return func(ctx context.Context, worker int) error {
			_, err := r.http.signedIn(r.from(worker).postJSON(ctx, r.Issuer+"/api/account/login", credentials, userName(worker), password))
			return err
		}, nil
	}}})
	if err != nil || !b.wants("flood") {
		return err
	}
	neighbour, err := n.newRealm(ctx, operator, "neighbour")
	if err != nil {
		return err
	}
	return b.measureFlood(ctx, n, r, neighbour)
}

// measureFlood floods with right passwords. No limit stops those, so each costs a hash.
func (b *bench) measureFlood(ctx context.Context, n *node, flooded, neighbour realm) error {
	const work = "Tokens while another realm is flooded"
	calm, err := b.measure(ctx, nil, work, tokensFor(neighbour.rsa))
	if err != nil {
		return err
	}
	logins := flood{"logins", floodFactor * b.connections, func(ctx context.Context, worker int) error {
		got, err := flooded.from(worker).postJSON(ctx, flooded.Issuer+"/api/account/login", credentials, userName(worker), password)
		_, err = flooded.http.signedIn(got, err)
		return turnedAway(got, err)
	}}
	var stormy float64
	err = logins.during(ctx, func() (err error) {
		stormy, err = b.measure(ctx, n, work, tokensFor(neighbour.rsa))
		return err
	})
	if err != nil {
		return err
	}
	b.report.share(work, stormy, baseline{"without the flood", calm}, 40)
	return nil
}

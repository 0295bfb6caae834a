package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/go-jose/go-jose/v3"
)

// preparation returns the step that is measured.
type preparation func(context.Context, *receipts) (step, error)

// trial is one rate with a target.
type trial struct {
	part, work string
	baseline   func(context.Context) (baseline, error)
	percent    float64
	prepare    preparation
}

// measure returns a rate once all that was issued meanwhile has been verified.
// The node is nil for another issuer.
func (b *bench) measure(ctx context.Context, n *node, work string, prepare preparation) (perSecond float64, err error) {
	issued := &receipts{}
	do, err := prepare(ctx, issued)
	if err == nil {
		wait := b.profile(ctx, n, work)
		perSecond, err = rate(ctx, b.connections, b.duration, do)
		err = errors.Join(err, wait())
	}
	if err == nil {
		err = issued.verify(ctx)
	}
	if err != nil {
		return 0, fmt.Errorf("%s: %w", work, err)
	}
	return perSecond, nil
}

// runTrials measures a baseline before and after each trial and takes the mean,
// because the speed of a shared machine drifts within a run.
func (b *bench) runTrials(ctx context.Context, n *node, trials []trial) error {
	for _, t := range trials {
		if !b.wants(t.part) {
			continue
		}
		before, err := t.baseline(ctx)
		if err != nil {
			return err
		}
		perSecond, err := b.measure(ctx, n, t.work, t.prepare)
		if err != nil {
			return err
		}
		after, err := t.baseline(ctx)
		if err != nil {
			return err
		}
		b.report.share(t.work, perSecond, baseline{before.name, (before.rate + after.rate) / 2}, t.percent)
	}
	return nil
}

func (b *bench) measurePeer(ctx context.Context) error {
	peer, err := discover(ctx, newClient(""), b.issuer)
	if err != nil {
		return err
	}
	var trials []trial
	if b.clientID != "" {
		a := peer.app(b.clientID, b.clientSecret, "")
		a.scope = b.scope
		trials = append(trials, trial{"tokens", "Client credentials", b.rawSigning, 80, tokensFor(a)})
		if peer.Introspection != "" {
			trials = append(trials, b.ownIntrospection(a))
		}
	}
	return b.runTrials(ctx, nil, append(trials, b.documents(peer)...))
}

func (b *bench) measureOneRealm(ctx context.Context, n *node, operator client) error {
	r, err := n.newRealm(ctx, operator, "first")
	if err != nil {
		return err
	}
	elliptic, err := r.addClient(ctx, "ES256")
	if err != nil {
		return err
	}
	twoSignatures := func(ctx context.Context) (baseline, error) {
		one, err := b.rawSigning(ctx)
		return baseline{"pairs of " + one.name, one.rate / 2}, err
	}
	dex, err := b.dexTrials(ctx, r)
	if err != nil {
		return err
	}
	err = b.runTrials(ctx, n, slices.Concat(dex, b.libcryptoTrials(r), []trial{
		{"tokens", "Client credentials, RS256", b.rawSigning, 80, tokensFor(r.rsa)},
		{"tokens", "Client credentials, ES256", b.fixedBytes, 25, tokensFor(elliptic)},
		b.ownIntrospection(r.rsa),
		{"introspection", "Introspection of a person's token", b.fixedBytes, 20, b.apart(func(ctx context.Context) (step, error) {
			got, err := r.authorize(ctx)
			return r.rsa.introspecting(ctx, got, err)
		})},
		{"introspection", "Userinfo", b.fixedBytes, 20, b.apart(r.askingUserinfo)},
	}, b.documents(r.issuer), []trial{
		{"refresh", "Refresh with an ID token", twoSignatures, 50, func(ctx context.Context, issued *receipts) (step, error) {
			return issued.refreshes(ctx, b.connections, slices.Repeat([]realm{r}, b.connections))
		}},
	}))
	if err == nil && b.wants("login", "flood") {
		err = b.measureLogins(ctx, n, operator, r)
	}
	return err
}

func tokensFor(apps ...*app) preparation {
	return func(_ context.Context, issued *receipts) (step, error) { return issued.ownTokens(apps...), nil }
}

// apart gives each worker a step of its own, and so a token of its own.
func (b *bench) apart(prepare func(context.Context) (step, error)) preparation {
	return func(ctx context.Context, _ *receipts) (_ step, err error) {
		steps := make([]step, b.connections)
		for i := range steps {
			if steps[i], err = prepare(ctx); err != nil {
				return nil, err
			}
		}
		return func(ctx context.Context, worker int) error { return steps[worker](ctx, worker) }, nil
	}
}

func (b *bench) ownIntrospection(a *app) trial {
	return trial{"introspection", "Introspection of a client's token", b.fixedBytes, 20, b.apart(func(ctx context.Context) (step, error) {
		got, err := decode[tokens](a.ownToken(ctx))
		return a.introspecting(ctx, got, err)
	})}
}

func (a *app) introspecting(ctx context.Context, got tokens, err error) (step, error) {
	if err != nil {
		return nil, err
	}
	form := url.Values{"token": {got.Access}}
	return unchanging(ctx, func(ctx context.Context) (answer, error) { return a.authenticated.postForm(ctx, a.Introspection, form) },
		func(token struct{ Active bool }) bool { return token.Active })
}

func (r realm) askingUserinfo(ctx context.Context) (step, error) {
	got, err := r.authorize(ctx)
	if err != nil {
		return nil, err
	}
	bearer := r.http.with("Authorization", "Bearer "+got.Access)
	return unchanging(ctx, func(ctx context.Context) (answer, error) { return bearer.get(ctx, r.Userinfo) },
		func(person struct{ Sub, Email string }) bool {
			return person.Sub != "" && person.Email == "admin@example.com"
		})
}

func (b *bench) documents(i *issuer) []trial {
	getting := func(target string) func(context.Context) (answer, error) {
		return func(ctx context.Context) (answer, error) { return i.http.get(ctx, target) }
	}
	return []trial{
		{"documents", "Discovery", b.fixedBytes, 70, func(ctx context.Context, _ *receipts) (step, error) {
			return unchanging(ctx, getting(discoveryURL(i.Issuer)), func(found metadata) bool { return found == i.metadata })
		}},
		{"documents", "JWKS", b.fixedBytes, 70, func(ctx context.Context, _ *receipts) (step, error) {
			return unchanging(ctx, getting(i.JWKS), func(set jose.JSONWebKeySet) bool { return len(set.Keys) > 0 })
		}},
	}
}

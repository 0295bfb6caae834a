package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
)

// libcryptoTrials needs the openssl command for its baseline.
func (b *bench) libcryptoTrials(r realm) []trial {
	if _, err := exec.LookPath("openssl"); err != nil && b.wants("libcrypto") {
		b.say("leaving out the comparison with libcrypto, as openssl is not installed")
		return nil
	}
	return []trial{{"libcrypto", "Client credentials, RS256, against libcrypto", b.rawLibcrypto, 75, tokensFor(r.rsa)}}
}

// rawLibcrypto has OpenSSL's own benchmark sign on all cores.
func (b *bench) rawLibcrypto(ctx context.Context) (baseline, error) {
	seconds := max(int(b.duration.Seconds())/4, 1) // it verifies for as long again
	output, err := exec.CommandContext(ctx, "openssl", "speed", "-mr", "-elapsed", "-multi", strconv.Itoa(runtime.NumCPU()),
		"-seconds", strconv.Itoa(seconds), "rsa2048").Output()
	total := regexp.MustCompile(`(?m)^\+F2:\d+:2048:([\d.]+):`).FindSubmatch(output)
	if total == nil {
		return baseline{}, errors.Join(errors.New("openssl speed gave no rate"), err)
	}
	perSecond, err := strconv.ParseFloat(string(total[1]), 64)
	return baseline{"libcrypto RSA-2048 signatures", perSecond}, err
}

// dexTrials compares a realm with the Dex that the flags name, which does the same work before and after each trial.
func (b *bench) dexTrials(ctx context.Context, r realm) ([]trial, error) {
	if !b.wants("dex") {
		return nil, nil
	}
	if b.dex.issuer == "" {
		b.say("leaving out the comparison with Dex, for which --dex-issuer names a running one")
		return nil, nil
	}
	dex, err := discover(ctx, newClient(""), b.dex.issuer)
	if err != nil {
		return nil, fmt.Errorf("--dex-issuer: %w", err)
	}
	theirs := dex.app(b.dex.clientID, b.dex.clientSecret, "")
	theirs.scope = b.dex.scope
	against := func(work string, factor float64, ours, same preparation) trial {
		return trial{"dex", work + ", against Dex", func(ctx context.Context) (baseline, error) {
			half := *b
			half.duration /= 2
			perSecond, err := half.measure(ctx, nil, work+" by Dex", same)
			return baseline{"Dex", perSecond}, err
		}, 100 * factor, ours}
	}
	return []trial{
		against("Client credentials, RS256", 3, tokensFor(r.rsa), tokensFor(theirs)),
		against("Introspection", 5, b.ownIntrospection(r.rsa).prepare, b.ownIntrospection(theirs).prepare),
		against("Discovery", 2, b.documents(r.issuer)[0].prepare, b.documents(dex)[0].prepare),
	}, nil
}

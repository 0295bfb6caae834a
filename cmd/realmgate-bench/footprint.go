package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"time"

	"github.com/google/uuid"

	"realmgate/configs"
	"realmgate/tenancy"
)

const (
	boots = 5
	// rest is how long a node lies idle before its memory is read.
	rest     = 2 * time.Second
	megabyte = 1e6
)

func (b *bench) measureFootprint(ctx context.Context) (err error) {
	n, err := b.startNode(ctx, "sqlite")
	if err != nil {
		return err
	}
	defer func() { err = n.finish(err) }()
	operator, err := n.operator(ctx)
	if err != nil {
		return err
	}
	original, err := n.newRealm(ctx, operator, "original")
	if err != nil {
		return err
	}
	fewBoot, fewMemory, err := n.reboot(ctx)
	if err != nil {
		return err
	}
	mapped, err := n.memory("RssFile")
	if err != nil {
		return err
	}
	b.report.row("Memory, idle", megabytes(fewMemory), megabytes(mapped)+" of it in mapped files", "", "≤ 60 MB", fewMemory <= 60*megabyte)

	n.stop()
	if err := b.cloneRealms(ctx, n.env, "original"); err != nil {
		return err
	}
	manyBoot, manyMemory, err := n.reboot(ctx)
	if err != nil {
		return err
	}
	b.report.row(fmt.Sprintf("Boot to ready with %d realms", b.idleRealms), millis(manyBoot), millis(fewBoot)+" with one",
		fmt.Sprintf("%+d ms", (manyBoot-fewBoot).Milliseconds()), "≤ +500 ms", manyBoot-fewBoot <= 500*time.Millisecond)
	perRealm := (manyMemory - fewMemory) / float64(b.idleRealms)
	b.report.row(fmt.Sprintf("Memory with %d idle realms", b.idleRealms), megabytes(manyMemory), megabytes(fewMemory)+" with one; each realm:",
		fmt.Sprintf("%.1f KB", perRealm/1e3), "≤ 4 KB", perRealm <= 4e3)
	return b.measureTraffic(ctx, n, original)
}

// measureTraffic asks every realm for its discovery document, its keys and a
// token, and then goes on with tokens.
func (b *bench) measureTraffic(ctx context.Context, n *node, original realm) error {
	work := fmt.Sprintf("Memory with traffic over %d realms", b.idleRealms)
	b.say("visiting every realm")
	stop := peak(n.openFiles)
	perSecondAtLast, err := b.measure(ctx, n, work, func(ctx context.Context, issued *receipts) (step, error) {
		apps := make([]*app, b.idleRealms)
		err := each(ctx, b.connections, len(apps), func(ctx context.Context, i int) (err error) {
			clone := *original.rsa
			if clone.issuer, err = discover(ctx, n.http, n.origin(slugOf(i)+".localhost")); err != nil {
				return err
			}
			apps[i] = &clone
			return issued.ownTokens(&clone)(ctx, 0)
		})
		return issued.ownTokens(apps...), err
	})
	files, filesErr := stop()
	memory, memoryErr := n.memory("VmHWM")
	if err := errors.Join(err, filesErr, memoryErr); err != nil {
		return err
	}
	b.report.row(work, megabytes(memory), fmt.Sprintf("at %s, most open files %d of %d", perSecond(perSecondAtLast), files, maxOpenFiles),
		"", "≤ 300 MB", memory <= 300*megabyte)
	return nil
}

// reboot returns the median time of several boots, and the memory at rest after the last.
func (n *node) reboot(ctx context.Context) (_ time.Duration, memory float64, err error) {
	took := make([]time.Duration, boots)
	for i := range took {
		n.stop()
		if took[i], err = n.boot(ctx); err != nil {
			return 0, 0, err
		}
	}
	time.Sleep(rest)
	memory, err = n.memory("VmRSS")
	return median(took), memory, err
}

// cloneRealms gives each new realm a database of its own with the rows of one
// original, which spares generating keys and hashing passwords.
func (b *bench) cloneRealms(ctx context.Context, env []string, slug string) error {
	settings, err := configs.Load("", env)
	if err == nil {
		err = settings.EnsureMasterKey()
	}
	if err != nil {
		return err
	}
	store, err := tenancy.Open(ctx, tenancy.Config{Settings: settings, Log: slog.New(slog.NewTextHandler(b.progress, nil))})
	if err != nil {
		return err
	}
	defer store.Close()
	original, err := store.Find(ctx, slug)
	if err != nil {
		return err
	}
	key, err := tenancy.Key(store.Enter(ctx, original))
	if err != nil {
		return err
	}
	return each(ctx, min(2*runtime.NumCPU(), 4), b.idleRealms, func(ctx context.Context, i int) error {
		if i%1000 == 0 {
			b.say("cloning realm %d of %d", i+1, b.idleRealms)
		}
		clone := *original
		clone.ID, clone.Slug, clone.PrimaryDomain = uuid.NewString(), slugOf(i), slugOf(i)+".localhost"
		clone.Domains = []string{clone.PrimaryDomain}
		draft, err := store.PrepareToLoad(ctx, clone, key)
		if err != nil {
			return err
		}
		defer draft.Close(ctx)
		if err := store.Snapshot(ctx, original, func(from tenancy.Snapshot) error { return draft.Load(ctx, from) }); err != nil {
			return err
		}
		return draft.Activate(ctx)
	})
}

func megabytes(bytes float64) string { return fmt.Sprintf("%.1f MB", bytes/megabyte) }

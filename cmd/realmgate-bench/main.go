// Command realmgate-bench measures the built binary, or any other issuer, and
// prints each figure beside a baseline from the same run. A wrong response ends
// the run with an error; a missed target is only reported.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// options are the flags.
type options struct {
	binary, databaseURL string
	settings            []string
	only                []string
	profiles            string
	duration            time.Duration
	connections         int
	realms, idleRealms  int

	budgetRealms, autoRealms, hangingRealms int
	manifestGroups, auditEvents             int

	peer
	dex peer
}

// peer is another issuer, and a client of it.
type peer struct{ issuer, clientID, clientSecret, scope string }

// bench is one run.
type bench struct {
	options
	report   report
	progress io.Writer
	dir      string
}

func parts() []string {
	return slices.Concat(oneRealmParts(), stockParts(), []string{"auto", "footprint"})
}

func oneRealmParts() []string {
	return []string{"dex", "libcrypto", "tokens", "introspection", "documents", "refresh", "login", "flood"}
}

// stockParts also run on the first node, with PostgreSQL's stock settings.
func stockParts() []string {
	return []string{"quiet", "manifest", "budget", "mail", "memory", "realms"}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	if err := newCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "realmgate-bench:", err)
		os.Exit(1)
	}
}

func newCommand() *cobra.Command {
	var o options
	cmd := &cobra.Command{Use: "realmgate-bench", Short: "Measure Realmgate, or another issuer", Args: cobra.NoArgs, SilenceUsage: true, SilenceErrors: true}
	cmd.CompletionOptions.DisableDefaultCmd = true
	flags := cmd.Flags()
	flags.StringVar(&o.binary, "binary", "bin/realmgate", "the realmgate `binary` to measure")
	flags.StringVar(&o.databaseURL, "database-url", "", "a PostgreSQL `URL` whose user may create databases (default: a throwaway server)")
	flags.StringArrayVar(&o.settings, "set", nil, "a setting for the server, as `NAME=value` without the prefix; may be repeated")
	flags.StringSliceVar(&o.only, "only", parts(), "the `parts` to run")
	flags.StringVar(&o.profiles, "profiles", "", "write the server's CPU profile of each measurement into this `folder`")
	flags.DurationVar(&o.duration, "duration", 8*time.Second, "how long each rate is measured")
	flags.IntVar(&o.connections, "connections", 16, "keep-alive connections")
	flags.IntVar(&o.realms, "realms", 1000, "realms to create on PostgreSQL; each takes about 10 MB")
	flags.IntVar(&o.idleRealms, "idle-realms", 10000, "realms for boot time and memory, on SQLite; each takes about 0.6 MB")
	flags.IntVar(&o.budgetRealms, "budget-realms", 64, "realms that share 50 connections")
	flags.IntVar(&o.autoRealms, "auto-realms", 300, "realms that share the connections of DB_MAX_CONNS=auto")
	flags.IntVar(&o.hangingRealms, "hanging-realms", 50, "realms whose mail server hangs")
	flags.IntVar(&o.manifestGroups, "manifest-groups", 2000, "groups in the larger manifest")
	flags.IntVar(&o.auditEvents, "audit-events", 20000, "events in each export")
	short := flags.Bool("short", false, "a quick check: 1 s for each rate and small counts, unless flags say otherwise")
	flags.StringVar(&o.dex.issuer, "dex-issuer", "", "compare with the running Dex at this `URL`")
	flags.StringVar(&o.dex.clientID, "dex-client-id", "", "a client of it that has the client_credentials grant")
	flags.StringVar(&o.dex.clientSecret, "dex-client-secret", "", "its secret")
	flags.StringVar(&o.dex.scope, "dex-scope", "openid", "the scope that it asks for")
	cmd.MarkFlagsRequiredTogether("dex-issuer", "dex-client-id", "dex-client-secret")
	flags.StringVar(&o.issuer, "issuer", "", "measure the running issuer at this `URL` instead")
	flags.StringVar(&o.clientID, "client-id", "", "with --issuer, a client that has the client_credentials grant")
	flags.StringVar(&o.clientSecret, "client-secret", "", "its secret")
	flags.StringVar(&o.scope, "scope", "", "the scope that it asks for")
	cmd.MarkFlagsRequiredTogether("client-id", "client-secret")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		for name, value := range map[string]string{
			"duration": "1s", "realms": "60", "idle-realms": "200",
			"budget-realms": "4", "auto-realms": "4", "hanging-realms": "3", "manifest-groups": "40", "audit-events": "500",
		} {
			if *short && !flags.Changed(name) {
				_ = flags.Set(name, value)
			}
		}
		if err := o.check(); err != nil {
			return err
		}
		b := &bench{options: o, report: report{out: cmd.OutOrStdout()}, progress: cmd.ErrOrStderr()}
		return b.run(cmd.Context())
	}
	cmd.AddCommand(fixedBytesCommand())
	return cmd
}

func (o options) check() error {
	for _, part := range o.only {
		if !slices.Contains(parts(), part) {
			return fmt.Errorf("--only: there is no part %q; choose from %s", part, strings.Join(parts(), ", "))
		}
	}
	if o.duration <= 0 || o.manifestGroups < 4 ||
		min(o.connections, o.idleRealms, o.budgetRealms, o.autoRealms, o.hangingRealms, o.auditEvents) < 1 ||
		o.realms < max(o.connections, firstTimedRealm+2) {
		return fmt.Errorf("the duration and the counts must be positive, and --realms at least %d and at least --connections", firstTimedRealm+2)
	}
	return nil
}

func (b *bench) wants(parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return slices.Contains(b.only, part) })
}

func (b *bench) say(format string, args ...any) { fmt.Fprintf(b.progress, "… "+format+"\n", args...) }

func (b *bench) run(ctx context.Context) (err error) {
	if b.dir, err = os.MkdirTemp("", "realmgate-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	b.report.begin(b.options)
	if b.issuer != "" {
		return b.measurePeer(ctx)
	}
	if _, err := os.Stat(b.binary); err != nil {
		return fmt.Errorf("%w; run make build, or name it with --binary", err)
	}
	if b.wants(oneRealmParts()...) || b.wants(stockParts()...) {
		err = b.onPostgres(ctx, fmt.Sprint(connectionBudget), nil, b.measureOnStock)
	}
	if err == nil && b.wants("auto") {
		err = b.onPostgres(ctx, "auto", []string{fmt.Sprint("--max_connections=", autoConnections)}, b.measureAutoBudget)
	}
	if err == nil && b.wants("footprint") {
		err = b.measureFootprint(ctx)
	}
	if err == nil {
		b.report.end()
	}
	return err
}

// measurement is work on a node that has an operator.
type measurement func(ctx context.Context, n *node, operator client, db *postgres) error

// onPostgres starts a node with a connection budget. The options are for a throwaway server.
func (b *bench) onPostgres(ctx context.Context, budget string, options []string, measure measurement) (err error) {
	db, err := openPostgres(ctx, b.databaseURL, options...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.close(ctx, b.say)) }()
	n, err := b.startNode(ctx, "postgres-"+budget, "DATABASE_URL="+db.registryURL, "DB_PREFIX="+db.prefix, "DB_MAX_CONNS="+budget)
	if err != nil {
		return err
	}
	defer func() { err = n.finish(err) }()
	operator, err := n.operator(ctx)
	if err != nil {
		return err
	}
	return measure(ctx, n, operator, db)
}

func (b *bench) measureOnStock(ctx context.Context, n *node, operator client, db *postgres) (err error) {
	if b.wants(oneRealmParts()...) {
		err = b.measureOneRealm(ctx, n, operator)
	}
	shared := &crowd{node: n, operator: operator}
	byPart := map[string]func() error{
		"quiet":    func() error { return b.measureQuietRealm(ctx, n, operator, db) },
		"manifest": func() error { return b.measureManifests(ctx, n, operator) },
		"budget": func() error {
			return b.measureSpreadRefreshes(ctx, shared, db, b.budgetRealms, fmt.Sprint(connectionBudget, " connections"), 60)
		},
		"mail":   func() error { return b.measureMail(ctx, shared) },
		"memory": func() error { return b.measureFloodMemory(ctx, n, operator, db) },
		"realms": func() error { return b.measureManyRealms(ctx, n, operator, db) },
	}
	for _, part := range stockParts() {
		if err == nil && b.wants(part) {
			err = byPart[part]()
		}
	}
	return err
}

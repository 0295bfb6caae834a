package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"realmgate/cmd/realmgate/server"
	"realmgate/migrations"
	"realmgate/tenancy"
)

// schemaReport is the result of migrate, with or without --status.
type schemaReport struct {
	SchemaVersion int64
	// Upgraded counts the realms that this run brought up to date.
	Realms, Upgraded, Pending int
	Versions                  []schemaCount
	Failures                  []schemaFailure
}

type schemaCount struct {
	Version int64
	Realms  int
}

type schemaFailure struct{ Slug, Error string }

func (a *app) migrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "migrate", Short: "Upgrade the registry and every realm's database", Args: cobra.NoArgs,
		Long: "Upgrade the registry and then the realms, several at a time and each in one transaction. Realms that are behind\n" +
			"come first, so a run that was stopped goes on where it was. The rest are then checked.",
	}
	status := cmd.Flags().Bool("status", false, "report what the registry knows, and open no realm")
	pendingOnly := cmd.Flags().Bool("pending", false, "skip the check of realms that the registry knows to be up to date")
	finish := cmd.Flags().Bool("finish", false, "say that all nodes are upgraded: new features can be turned on, and older nodes can't start")
	parallel := cmd.Flags().Int("parallel", 4, "how many `realms` to work on at once")
	asJSON := jsonFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("finish", "status")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *parallel < 1 {
			return errors.New("--parallel must be at least 1")
		}
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			if *finish {
				if err := s.Store.FinishUpgrade(ctx); err != nil {
					return err
				}
			}
			all, err := s.Store.All(ctx)
			if err != nil {
				return err
			}
			report := reportSchemas(all)
			if !*status {
				if *pendingOnly {
					all = slices.DeleteFunc(all, func(r *tenancy.Realm) bool { return r.SchemaVersion >= report.SchemaVersion && r.Fault == "" })
				}
				// Any beyond the connection budget would only wait, and could time out.
				if report, err = migrate(ctx, cmd.ErrOrStderr(), s.Store, all, min(*parallel, s.Store.Stats().Servers[tenancy.DefaultServer].Size)); err != nil {
					return err
				}
				sound := slices.DeleteFunc(all, func(r *tenancy.Realm) bool {
					return slices.ContainsFunc(report.Failures, func(f schemaFailure) bool { return f.Slug == r.Slug })
				})
				if err := s.Realms.FillNotes(ctx, sound); err != nil {
					return err
				}
			}
			if *asJSON {
				err = printJSON(cmd, report)
			} else {
				err = report.print(cmd.OutOrStdout())
			}
			if err == nil && !*status && len(report.Failures) > 0 {
				return fmt.Errorf("%s failed; fix the cause and run this again", counted(len(report.Failures), "realm"))
			}
			return err
		})
	}
	return cmd
}

func migrate(ctx context.Context, progress io.Writer, store *tenancy.Store, realms []*tenancy.Realm, parallel int) (schemaReport, error) {
	bar, upgraded, failures := newProgress(progress, len(realms)), 0, []schemaFailure{}
	err := store.Migrate(ctx, realms, parallel, func(realm *tenancy.Realm, err error) {
		if err != nil {
			failures = append(failures, schemaFailure{realm.Slug, err.Error()})
		} else if realm.SchemaVersion < migrations.Realm.Latest() {
			upgraded++
		}
		_ = bar.Add(1)
	})
	fmt.Fprintln(progress)
	if err != nil {
		return schemaReport{}, fmt.Errorf("stopped after upgrading %s; run this again to go on", counted(upgraded, "realm"))
	}
	all, err := store.All(ctx)
	report := reportSchemas(all)
	report.Upgraded, report.Failures = upgraded, failures
	return report, err
}

// newProgress draws seldom when the output is a log and not a terminal.
func newProgress(out io.Writer, total int) *progressbar.ProgressBar {
	every := 5 * time.Second
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		every = 100 * time.Millisecond
	}
	return progressbar.NewOptions(max(total, 1), progressbar.OptionSetWriter(out), progressbar.OptionThrottle(every),
		progressbar.OptionSetDescription("realms"), progressbar.OptionShowCount())
}

// reportSchemas expects the oldest schemas first.
func reportSchemas(all []*tenancy.Realm) schemaReport {
	report := schemaReport{SchemaVersion: migrations.Realm.Latest(), Realms: len(all), Failures: []schemaFailure{}}
	for i, realm := range all {
		if i == 0 || realm.SchemaVersion != all[i-1].SchemaVersion {
			report.Versions = append(report.Versions, schemaCount{Version: realm.SchemaVersion})
		}
		report.Versions[len(report.Versions)-1].Realms++
		if realm.SchemaVersion < report.SchemaVersion {
			report.Pending++
		}
		if realm.Fault != "" {
			report.Failures = append(report.Failures, schemaFailure{realm.Slug, realm.Fault})
		}
	}
	return report
}

func (r schemaReport) print(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "This binary has schema %d. Of %s, %d upgraded now, %d pending, %d failing.\n\nSCHEMA\tREALMS\n",
		r.SchemaVersion, counted(r.Realms, "realm"), r.Upgraded, r.Pending, len(r.Failures))
	for _, v := range r.Versions {
		fmt.Fprintf(table, "%d\t%d\n", v.Version, v.Realms)
	}
	if len(r.Failures) > 0 {
		fmt.Fprint(table, "\nFAILING\tCAUSE\n")
	}
	for _, f := range r.Failures {
		fmt.Fprintf(table, "%s\t%s\n", f.Slug, f.Error)
	}
	return table.Flush()
}

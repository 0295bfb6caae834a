package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

func (a *app) adoptCommand() *cobra.Command {
	var options tenancy.AdoptOptions
	cmd := &cobra.Command{
		Use: "adopt", Short: "Rebuild a lost registry, or mend a stale one, from the realm databases", Args: cobra.NoArgs,
		Long: "Read every realm database on all servers, and make the registry say what they say. It drops nothing that was\n" +
			"not purged, works beside running nodes, and can be stopped and repeated. Conflicts are reported and left as they are.",
	}
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "report what would change, and change nothing")
	cmd.Flags().StringSliceVar(&options.Keep, "keep", nil, "a `database` that wins its conflicts, as NAME or SERVER/NAME; may be repeated")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := a.settings()
		if err != nil {
			return err
		}
		var bar *progressbar.ProgressBar
		options.Progress = func(read, total int) {
			if bar == nil {
				bar = newProgress(cmd.ErrOrStderr(), total)
			}
			if _ = bar.Set(read); read == total {
				fmt.Fprintln(cmd.ErrOrStderr())
			}
		}
		result, err := tenancy.Adopt(cmd.Context(), tenancy.Config{Settings: settings, Log: newLog(cmd, settings)}, options)
		if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(cmd, result)
		} else {
			err = printAdoption(cmd.OutOrStdout(), result, options.DryRun)
		}
		if !options.DryRun && len(result.Changes) > 0 {
			a.auditAdoption(cmd, result)
		}
		if open := len(result.Conflicts) + len(result.Faults); err == nil && open > 0 {
			return fmt.Errorf("%s left for you to settle; then run this again", counted(open, "thing"))
		}
		if err == nil && len(result.Changes)+result.Unchanged == 0 {
			return errors.New("found no database of this deployment; check REALMGATE_MASTER_KEY, REALMGATE_DB_PREFIX and REALMGATE_DATABASE_SERVERS")
		}
		return err
	}
	return cmd
}

// auditAdoption leaves a system realm that is not listed alone, since opening the product would make a new one.
func (a *app) auditAdoption(cmd *cobra.Command, result tenancy.Adoption) {
	err := errors.New("the system realm is not listed; a node makes a new one when it starts, over which you can restore its archive")
	if result.HasSystem {
		err = a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, _ *server.Server) error {
			type record struct{ Realms []tenancy.Mend }
			return audit.Record(ctx, audit.Entry{
				Action: "registry.adopt", Target: audit.Target{Type: "registry"}, Changes: audit.Diff(nil, &record{result.Changes}),
			})
		})
	}
	if err != nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "The registry is written, but that could not be audited:", err)
	}
}

func printAdoption(out io.Writer, result tenancy.Adoption, dryRun bool) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	count := func(action string) int {
		return len(slices.DeleteFunc(slices.Clone(result.Changes), func(m tenancy.Mend) bool { return m.Action != action }))
	}
	if dryRun {
		fmt.Fprint(table, "Nothing was changed. Without --dry-run: ")
	}
	fmt.Fprintf(table, "%s added, %d mended, %d removed as purged, %d right as they were.\n",
		counted(count("added"), "realm"), count("mended"), count("removed"), result.Unchanged)
	if len(result.Changes) > 0 {
		fmt.Fprint(table, "\nREALM\tCHANGE\tDATABASE\n")
	}
	for _, m := range result.Changes {
		fmt.Fprintf(table, "%s\t%s\t%s/%s\n", m.Slug, m.Action, m.Server, m.DatabaseName)
	}
	for _, c := range result.Conflicts {
		fmt.Fprintf(table, "\nConflict: %s\n  DATABASE\tREALM\tSTATE\tLIVE SINCE\tENTRY CHANGED\tDOMAINS\n", c.About)
		for _, side := range c.Sides {
			fmt.Fprintf(table, "  %s/%s\t%s\t%s\t%s\t%s\t%s\n", side.Server, side.DatabaseName, side.Slug, side.State,
				moment(side.LiveSince), moment(side.ChangedAt), strings.Join(side.Domains, " "))
		}
		fmt.Fprintln(table, c.Advice)
	}
	for _, fault := range result.Faults {
		fmt.Fprintf(table, "\nFault: %s\n%s\n", fault.Detail, fault.Advice)
	}
	for _, o := range result.Orphans {
		fmt.Fprintf(table, "\nOrphan: %s/%s (%s). %s\n", o.Server, o.DatabaseName, o.State, o.Advice)
	}
	if result.Foreign > 0 {
		fmt.Fprintf(table, "\nLeft alone: %s of other deployments.\n", counted(result.Foreign, "database"))
	}
	return table.Flush()
}

func moment(t time.Time) string {
	if t.IsZero() {
		return "unknown"
	}
	return t.Format(time.RFC3339)
}

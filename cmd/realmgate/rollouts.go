package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/paging"
	"realmgate/realms/fleet"
	"realmgate/realms/imports"
)

type rolloutStep func(b *fleet.Blueprints, ctx context.Context, id string) (fleet.Rollout, error)

// rolloutStatus is a rollout with the realms that failed in it.
type rolloutStatus struct {
	fleet.Rollout
	Failures []fleet.RealmResult
}

func (a *app) addRolloutCommands() {
	var version int64
	rollBack := a.rolloutCommand("roll-back", "Stop a rollout, make an earlier version the latest, and roll that out",
		func(b *fleet.Blueprints, ctx context.Context, id string) (fleet.Rollout, error) {
			return b.RollBack(ctx, id, version)
		})
	rollBack.Flags().Int64Var(&version, "version", 0, "the `number` to go back to, if not the one before")
	group := a.group("rollout", "Bring a version of a blueprint to its realms")
	for _, cmd := range []*cobra.Command{
		a.rolloutCommand("status", "Show a rollout's progress, differences and failures", (*fleet.Blueprints).Rollout),
		a.rolloutCommand("pause", "Start no more realms", (*fleet.Blueprints).Pause),
		a.rolloutCommand("resume", "Go on after a pause or the canaries", (*fleet.Blueprints).Resume),
		a.rolloutCommand("retry", "Try the failed realms again", (*fleet.Blueprints).Retry),
		rollBack,
	} {
		cobra.CheckErr(cmd.MarkFlagRequired("id"))
		group.AddCommand(cmd)
	}
	group.AddCommand(a.startRolloutCommand(), a.listRolloutsCommand())
}

// rolloutCommand takes --id unless its name is start.
func (a *app) rolloutCommand(name, summary string, step rolloutStep) *cobra.Command {
	var id string
	var wait, failed bool
	cmd := fleetCommand(a.change, name, summary, func(ctx context.Context, s *server.Server) (status rolloutStatus, err error) {
		if status.Rollout, err = step(s.Blueprints, ctx, id); err == nil && wait {
			status.Rollout, err = s.Blueprints.Await(ctx, status.ID)
		}
		if failed = wait && status.Failed > 0; err == nil {
			status.Failures, err = everyPage(func(q paging.Query) (paging.List[fleet.RealmResult], error) {
				return s.Blueprints.Results(ctx, &fleet.ResultsQuery{ID: status.ID, Query: q, State: "failed"})
			})
		}
		return status, err
	}, printRollout)
	cmd.PostRunE = func(*cobra.Command, []string) error {
		if failed {
			return errors.New("some realms failed; mend the cause, then run realmgate rollout retry")
		}
		return nil
	}
	if name != "start" {
		cmd.Flags().StringVar(&id, "id", "", "the rollout's `ID`")
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "work on it beside the running nodes until it pauses or ends, and fail if a realm does")
	return cmd
}

func (a *app) startRolloutCommand() *cobra.Command {
	var in fleet.NewRollout
	var canary []string
	start := func(b *fleet.Blueprints, ctx context.Context, _ string) (fleet.Rollout, error) {
		in.Canary = fleet.ParseCanary(canary)
		return b.Start(ctx, in)
	}
	cmd := a.rolloutCommand("start", "Start a rollout or its dry run", start)
	requiredFlag(cmd, &in.Blueprint, "blueprint", "the blueprint's `name`")
	cmd.Flags().Int64Var(&in.Version, "version", 0, "a `number` other than the latest")
	cmd.Flags().BoolVar(&in.DryRun, "dry-run", false, "only report what would change")
	cmd.Flags().StringSliceVar(&in.Realms, "realms", nil, "only these `slugs`")
	cmd.Flags().StringSliceVar(&canary, "canary", nil, "how many realms go first, or their `slugs`; the rollout pauses after them")
	return cmd
}

func printRollout(w io.Writer, r rolloutStatus) error {
	what := "Rollout"
	if r.DryRun {
		what = "Dry run"
	}
	for _, difference := range r.Differences {
		fmt.Fprintf(w, "%6d  %s\n", difference.Realms, imports.Printable(difference.Change))
	}
	for _, failure := range r.Failures {
		fmt.Fprintf(w, "FAILED  %s: %s\n", failure.Slug, imports.Printable(failure.Detail))
	}
	_, err := fmt.Fprintf(w, "%s %s of %s, version %d: %s. %d applied (%d differed), %d failed, %d pending, %d skipped.\n",
		what, r.ID, r.Blueprint, r.Version, r.State, r.Applied, r.Changed, r.Failed, r.Pending, r.Skipped)
	return err
}

func (a *app) listRolloutsCommand() *cobra.Command {
	return fleetCommand(a.read, "list", "List the rollouts", func(ctx context.Context, s *server.Server) ([]fleet.Rollout, error) {
		return everyPage(func(q paging.Query) (paging.List[fleet.Rollout], error) { return s.Blueprints.Rollouts(ctx, q) })
	}, func(w io.Writer, all []fleet.Rollout) error {
		table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "ID\tBLUEPRINT\tVERSION\tDRY RUN\tSTATE\tAPPLIED\tFAILED\tPENDING")
		for _, r := range all {
			fmt.Fprintf(table, "%s\t%s\t%d\t%t\t%s\t%d\t%d\t%d\n", r.ID, r.Blueprint, r.Version, r.DryRun, r.State, r.Applied, r.Failed, r.Pending)
		}
		return table.Flush()
	})
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/blob"
	"realmgate/realms/backups"
	"realmgate/tenancy"
)

// allFlags are what backup --all and restore --all share.
type allFlags struct {
	all      bool
	parallel int
}

func (f *allFlags) add(cmd *cobra.Command, usage string) {
	cmd.Flags().BoolVar(&f.all, "all", false, usage)
	cmd.Flags().IntVar(&f.parallel, "parallel", 4, "with --all, how many `realms` to work on at once")
}

// check refuses flags that belong to the other way of running the command.
func (f *allFlags) check(cmd *cobra.Command, onlyOne, onlyAll []string) error {
	wrong, reason := append(onlyAll, "parallel"), "needs --all"
	if f.all {
		wrong, reason = onlyOne, "is for one realm, and does not go with --all"
	}
	for _, name := range wrong {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s %s", name, reason)
		}
	}
	if f.parallel < 1 {
		return errors.New("--parallel must be at least 1")
	}
	return nil
}

// allReport is the result of a run over all realms.
type allReport struct {
	Done, UpToDate, Left, Failed int
	Realms                       []backups.Result
}

// allWording holds the words that differ between a backup and a restore.
type allWording struct{ done, upToDate string }

// runAll draws the progress of a run, reports it, and fails if any realm did.
func runAll(cmd *cobra.Command, run backups.Run, asJSON bool, words allWording, work func(backups.Run) ([]backups.Result, error)) error {
	var bar *progressbar.ProgressBar
	run.Progress = func(done, total int) {
		if bar == nil {
			bar = newProgress(cmd.ErrOrStderr(), total)
		}
		_ = bar.Set(done)
	}
	results, err := work(run)
	if bar == nil {
		return err
	}
	fmt.Fprintln(cmd.ErrOrStderr())
	counts := map[backups.Outcome]int{}
	for _, result := range results {
		counts[result.Outcome]++
	}
	report := allReport{counts[backups.Done], counts[backups.UpToDate], counts[backups.Left], counts[backups.Failed], results}
	if !asJSON {
		report.print(cmd.OutOrStdout(), words)
	} else if err := printJSON(cmd, report); err != nil {
		return err
	}
	switch {
	case errors.Is(err, context.Canceled):
		return fmt.Errorf("stopped after %s; run this again to go on", counted(len(results), "realm"))
	case err == nil && report.Failed > 0:
		return fmt.Errorf("%s failed; fix the cause and run this again", counted(report.Failed, "realm"))
	}
	return err
}

func (r allReport) print(out io.Writer, words allWording) {
	fmt.Fprintf(out, "Of %s, %d %s, %d %s", counted(len(r.Realms), "realm"), r.Done, words.done, r.UpToDate, words.upToDate)
	if r.Left > 0 {
		fmt.Fprintf(out, ", %d left alone", r.Left)
	}
	fmt.Fprintf(out, ", %d failed.\n", r.Failed)
	for _, result := range r.Realms {
		if result.Detail != "" {
			fmt.Fprintf(out, "%s (%s): %s\n", result.Slug, result.Outcome, result.Detail)
		}
		if len(result.Revived) > 0 {
			fmt.Fprintf(out, "%s:\n", result.Slug)
			printRevivals(out, result.Revived, false)
		}
	}
}

func (a *app) backUpAll(cmd *cobra.Command, run backups.Run, keep int, asJSON bool) error {
	if keep < 0 {
		return errors.New("--keep can't be negative")
	}
	if err := checkFolder("--out", run.Address, false); err != nil {
		return err
	}
	return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
		return runAll(cmd, run, asJSON, allWording{"backed up", "unchanged"}, func(run backups.Run) ([]backups.Result, error) {
			return s.Backups.BackUpAll(ctx, run, keep)
		})
	})
}

func (a *app) restoreAll(cmd *cobra.Command, run backups.Run, choices backups.RestoreChoices, asJSON bool) error {
	if choices.KeepRevocations && !choices.Replace {
		return errors.New("--keep-revocations needs --replace: only a realm that is here knows what was revoked")
	}
	if err := checkFolder("--from", run.Address, true); err != nil {
		return err
	}
	return a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
		return runAll(cmd, run, asJSON, allWording{"restored", "restored before"}, func(run backups.Run) ([]backups.Result, error) {
			return s.Backups.RestoreAll(ctx, run, choices)
		})
	})
}

func checkFolder(flag, address string, mustExist bool) error {
	if address == "" || address == standardStream {
		return fmt.Errorf("with --all, %s names a folder or s3://bucket/prefix", flag)
	}
	if err := blob.CheckAddress(address); err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	if blob.IsS3(address) {
		return nil
	}
	switch info, err := os.Stat(address); {
	case err != nil && mustExist:
		return fmt.Errorf("%s: %w", flag, err)
	case err == nil && !info.IsDir():
		return fmt.Errorf("%s is a file; with --all, %s names a folder", address, flag)
	}
	return nil
}

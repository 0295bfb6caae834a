package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/tenancy/audit"
)

func (a *app) addAuditCommands() {
	a.group("audit", "Check a realm's audit log").AddCommand(a.auditVerifyCommand(), a.auditResetCommand())
}

func (a *app) auditVerifyCommand() *cobra.Command {
	var slug string
	cmd := &cobra.Command{Use: "verify", Short: "Find events that were edited, removed, reordered or cut off", Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, slug, func(ctx context.Context, s *server.Server) error {
			report, err := s.Audit.Verify(ctx)
			if err != nil {
				return err
			}
			if *asJSON {
				err = printJSON(cmd, report)
			} else {
				printAuditReport(cmd, report)
			}
			if !report.Intact {
				return errors.New("the audit log has been tampered with, or an older copy of the database was put back")
			}
			return err
		})
	}
	return cmd
}

func printAuditReport(cmd *cobra.Command, report audit.Report) {
	out, verdict := cmd.OutOrStdout(), "Broken"
	if report.Intact {
		verdict = "Intact"
	}
	fmt.Fprintf(out, "%s: %d events checked, %d with erased details, %d removed by retention.\n", verdict, report.Checked, report.Erased, report.Pruned)
	for _, fault := range report.Faults {
		fmt.Fprintf(out, "%s: %s\n", fault.Kind, fault.Detail)
	}
}

func (a *app) auditResetCommand() *cobra.Command {
	var slug string
	cmd := &cobra.Command{Use: "reset-checkpoint", Short: "Accept the log's present end, after putting an older database back", Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, slug, func(ctx context.Context, s *server.Server) error {
			if err := s.Audit.Reset(ctx); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), "The checkpoint is now the end of the log, where the reset is recorded.")
			return nil
		})
	}
	return cmd
}

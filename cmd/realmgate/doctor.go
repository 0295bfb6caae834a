package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/internal/doctor"
)

// maxAlike keeps a lost registry of ten thousand realms from hiding the other findings.
const maxAlike = 10

type diagnosis struct {
	Faults, Warnings int
	Findings         []doctor.Finding
}

func (a *app) doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "doctor", Short: "Check the settings, servers, registry, mail and backups", Args: cobra.NoArgs,
		Long: "Check the deployment, and say what to do about each finding. It changes nothing, and exits with 1 if it finds a fault.",
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		result := diagnosis{Findings: doctor.Examine(cmd.Context(), a.configPath, os.Environ())}
		for _, finding := range result.Findings {
			switch finding.Status {
			case doctor.Fault:
				result.Faults++
			case doctor.Warning:
				result.Warnings++
			}
		}
		if err := cmd.Context().Err(); err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(cmd, result)
		} else {
			err = result.print(cmd.OutOrStdout())
		}
		if err == nil && result.Faults > 0 {
			return fmt.Errorf("found %s", counted(result.Faults, "fault"))
		}
		return err
	}
	return cmd
}

func (d diagnosis) print(out io.Writer) error {
	table, shown := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0), map[string]int{}
	for _, f := range d.Findings {
		switch shown[f.Check]++; {
		case f.Status == doctor.OK || shown[f.Check] <= maxAlike:
			fmt.Fprintf(table, "%s\t%s\t%s\n", f.Status, f.Check, strings.ReplaceAll(strings.ReplaceAll(f.Detail, "\t", ""), "\n", "\n\t\t"))
			if f.Fix != "" {
				fmt.Fprintf(table, "\t\t→ %s\n", f.Fix)
			}
		case shown[f.Check] == maxAlike+1:
			fmt.Fprintf(table, "%s\t%s\tThere are more; --json lists them all.\n", f.Status, f.Check)
		}
	}
	return table.Flush()
}

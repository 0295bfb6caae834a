package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
)

// purgeBackups is what realm purge does about the realm's stored backups.
type purgeBackups struct{ keep, delete bool }

func (p *purgeBackups) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&p.keep, "keep-backups", false, "keep the realm's stored backups, which is the default in a script")
	cmd.Flags().BoolVar(&p.delete, "delete-backups", false, "also delete the realm's archives in REALMGATE_BACKUP_URL")
	cmd.MarkFlagsMutuallyExclusive("keep-backups", "delete-backups", "replaced")
}

// decide asks a person who has given neither flag, and returns what to say after the purge.
func (p *purgeBackups) decide(ctx context.Context, cmd *cobra.Command, s *server.Server, slug string, canAsk bool) (string, error) {
	if !s.Backups.Enabled() {
		return "", nil
	}
	stored, err := s.Backups.Stored(ctx, slug)
	if err == nil && len(stored) == 0 {
		return "", nil
	}
	what := "stored backups"
	if err == nil { // a store that is down must not stop a purge
		what = counted(len(stored), "stored backup")
	}
	if canAsk && !p.keep && !p.delete && err == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "Its data and its key are also in %s. Delete those too? [y/N] ", what)
		answer, err := readLine(cmd.InOrStdin())
		if err != nil {
			return "", err
		}
		answer = strings.ToLower(strings.TrimSpace(answer))
		p.delete = answer == "y" || answer == "yes"
	}
	if p.delete {
		return fmt.Sprintf("That includes its %s. What the store did not delete at once, a node deletes later.\n", what), nil
	}
	return fmt.Sprintf("Kept %s in %s, with all of its data and its key.\n", what, s.Deployment.Backup.URL), nil
}

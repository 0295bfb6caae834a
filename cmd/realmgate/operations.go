package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/seal"
	"realmgate/internal/text"
	"realmgate/realms"
	"realmgate/tenancy"
)

const rotationSteps = `To replace a master key that is set in the settings:
  1. Make a new one: openssl rand -base64 32
  2. Restart every node with it as REALMGATE_MASTER_KEY, and the old one as REALMGATE_PREVIOUS_MASTER_KEY.
  3. Run this command with the same settings.
  4. Remove REALMGATE_PREVIOUS_MASTER_KEY. Keep the old key as long as the archives made under it.`

func (a *app) addOperationCommands() {
	a.root.AddCommand(a.migrateCommand())
	a.realm.AddCommand(a.backupCommand(), a.restoreCommand(), a.moveCommand(), a.purgeCommand())
	a.recover.AddCommand(a.rotateMasterKeyCommand(), a.adoptCommand())
}

func (a *app) moveCommand() *cobra.Command {
	var slug, to string
	cmd := &cobra.Command{
		Use: "move", Short: "Move a live realm to another database server", Args: cobra.NoArgs,
		Long: "Move a live realm to another database server. Reads go on throughout; writes get 503 during the copy.\n" +
			"If the command is killed, a running node finishes or undoes the move within half a minute.",
	}
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	requiredFlag(cmd, &to, "to", "a `server` of REALMGATE_DATABASE_SERVERS, or default")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error { // a move settles by itself
			realm, err := s.Realms.Move(ctx, slug, to, func(step tenancy.MoveStep) { fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", slug, step) })
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, realm)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s is now on the server %s.\n", slug, to)
			return nil
		})
	}
	return cmd
}

func (a *app) purgeCommand() *cobra.Command {
	var slug string
	var in realms.Purge
	cmd := &cobra.Command{Use: "purge", Short: "Drop a deactivated realm's databases and destroy its key", Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	cmd.Flags().StringVar(&in.Confirm, "confirm", "", "the `slug` once more; on a terminal it is asked for")
	replaced := cmd.Flags().Bool("replaced", false, "drop only the databases that restores have replaced, and leave the realm")
	var stored purgeBackups
	stored.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		purge, what := (*realms.Service).Purge, "the realm "+slug
		if *replaced {
			purge, what = (*realms.Service).PurgeReplaced, "the replaced databases of "+slug
		}
		asking := in.Confirm == ""
		if asking {
			if !term.IsTerminal(int(os.Stdin.Fd())) {
				return fmt.Errorf("purging %s can't be undone; confirm it with --confirm %s", what, slug)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Purging %s can't be undone. Type the slug to go on: ", what)
			if in.Confirm, err = readLine(cmd.InOrStdin()); err != nil {
				return err
			}
		}
		return a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			var note string
			if !*replaced {
				if note, err = stored.decide(ctx, cmd, s, slug, asking && text.Clean(in.Confirm) == slug); err != nil {
					return err
				}
			}
			in.DeleteBackups = stored.delete
			if err := purge(s.Realms, ctx, slug, in); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Purged %s.\n%s", what, note)
			return nil
		})
	}
	return cmd
}

func (a *app) rotateMasterKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "rotate-master-key", Short: "Wrap every realm's key under a new master key", Args: cobra.NoArgs,
		Long: "Wrap every realm's key under a new master key. The generated development key is simply replaced.\n\n" + rotationSteps,
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			rotate := func(next seal.Key) error {
				count, err := s.Realms.RotateMasterKey(ctx, next)
				if err == nil {
					fmt.Fprintf(cmd.OutOrStdout(), "Wrapped the keys of %s under the new master key.\n", counted(count, "realm"))
				}
				return err
			}
			var err error
			switch settings := s.Deployment; {
			case settings.MasterKeyPath != "":
				err = settings.ReplaceGeneratedKey(rotate)
			case settings.PreviousMasterKey == nil || *settings.PreviousMasterKey == *settings.MasterKey:
				err = errors.New("there is no new key to rotate to.\n" + rotationSteps)
			default:
				err = rotate(*settings.MasterKey)
			}
			if err != nil {
				return err
			}
			if err := s.Store.StampDue(ctx); err != nil {
				return fmt.Errorf("the registry has the new key, but these databases still have their key under the old one. A running node "+
					"rewrites each when it is back; keep the old key until `realmgate doctor` finds no fault:\n%w", err)
			}
			return nil
		})
	}
	return cmd
}

func counted[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

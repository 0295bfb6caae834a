package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/realms/mfa"
)

func (a *app) addSignInCommands() {
	a.recover.AddCommand(
		a.accountRepair("unlock", "Lift the lock that failed sign-ins have put on an account", "%s is unlocked.\n", (*mfa.Service).Unlock),
		a.accountRepair("reset-2fa", "Remove a user's second factors and recovery codes, and sign them out everywhere",
			"%s has no second factor now, and is signed out.\n", (*mfa.Service).Reset))
}

// accountRepair is a command that does one thing to one user, and prints done with their name.
func (a *app) accountRepair(name, summary, done string, repair func(*mfa.Service, context.Context, string) error) *cobra.Command {
	var slug, login string
	cmd := &cobra.Command{Use: name, Short: summary, Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	cmd.Flags().StringVar(&login, "user", "", "the user, by `name` or email")
	cmd.Flags().StringVar(&login, "username", "", "the user's `name`, as for bootstrap-admin")
	cmd.Flags().StringVar(&login, "email", "", "the user's email `address`, as for bootstrap-admin")
	cmd.MarkFlagsOneRequired("user", "username", "email")
	cmd.MarkFlagsMutuallyExclusive("user", "username", "email")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.change(cmd, slug, func(ctx context.Context, s *server.Server) error {
			user, err := s.Users.ByLogin(ctx, login)
			if err != nil {
				return fmt.Errorf("%s: %w", login, err)
			}
			if err := repair(s.Factors, ctx, user.ID); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), done, user.UserName)
			return nil
		})
	}
	return cmd
}

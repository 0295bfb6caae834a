package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/realms/sessions"
)

func (a *app) addDirectoryCommands() { a.recover.AddCommand(a.revokeSessionsCommand()) }

func (a *app) revokeSessionsCommand() *cobra.Command {
	var (
		slug, login string
		apiTokens   bool
	)
	cmd := &cobra.Command{
		Use: "revoke-sessions", Short: "Sign out everybody in a realm, or one user", Args: cobra.NoArgs,
		Long: "End the sessions and refresh tokens of a whole realm, or of one user.",
	}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	cmd.Flags().StringVar(&login, "user", "", "only this user, by `name` or email")
	cmd.Flags().BoolVar(&apiTokens, "api-tokens", false, "also revoke every API token of the realm")
	cmd.MarkFlagsMutuallyExclusive("user", "api-tokens")
	asJSON := jsonFlag(cmd)
	revoke := func(ctx context.Context, s *server.Server) (sessions.Ended, error) {
		if !cmd.Flags().Changed("user") { // an empty --user must not mean everybody
			return s.Sessions.RevokeEverything(ctx, apiTokens)
		}
		user, err := s.Users.ByLogin(ctx, login)
		if err != nil {
			return sessions.Ended{}, err
		}
		return s.Sessions.RevokeAllOf(ctx, user.ID)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.change(cmd, slug, func(ctx context.Context, s *server.Server) error {
			ended, err := revoke(ctx, s)
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, ended)
			}
			var more string
			if ended.MoreSessions {
				more = " or more"
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Sessions ended: %d%s. API tokens revoked: %d.\n", ended.Sessions, more, ended.APITokens)
			return nil
		})
	}
	return cmd
}

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	maxPasswordInput = 8 << 10
	mailWait         = 25 * time.Second
)

func (a *app) bootstrapAdminCommand() *cobra.Command {
	var (
		slug, password string
		admin          users.Profile
		fromStdin      bool
	)
	cmd := &cobra.Command{
		Use: "bootstrap-admin", Short: "Make somebody an admin of a realm", Args: cobra.NoArgs,
		Long: "Make somebody an admin of a realm. With a password the account works at once; without one,\n" +
			"an invite link is printed and mailed. An account that has the email is reused.",
	}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	requiredFlag(cmd, &admin.Email, "email", "the admin's email `address`")
	cmd.Flags().StringVar(&admin.UserName, "username", "", "the user `name` (default: the email's first part)")
	cmd.Flags().StringVar(&password, "password", "", "the password; other users of the machine can see it, so prefer --password-stdin")
	cmd.Flags().BoolVar(&fromStdin, "password-stdin", false, "read the password from the first line of standard input")
	cmd.MarkFlagsMutuallyExclusive("password", "password-stdin")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if fromStdin {
			if password, err = readLine(cmd.InOrStdin()); err != nil {
				return err
			}
		}
		return a.change(cmd, slug, func(ctx context.Context, s *server.Server) error {
			if !tenancy.Current(ctx).Active {
				fmt.Fprintf(cmd.ErrOrStderr(), "%s is deactivated, so nobody can sign in until it is reactivated.\n", slug)
			}
			if !fromStdin && !cmd.Flags().Changed("password") {
				return inviteAdmin(ctx, cmd, s, admin, *asJSON)
			}
			user, err := s.Invites.EnsureAdmin(ctx, admin, password)
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, struct{ Id, UserName, Email string }{user.ID, user.UserName, user.Email})
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s is an admin of %s, and can sign in at %s/login\n", user.UserName, slug, tenancy.PrimaryOrigin(ctx))
			return nil
		})
	}
	return cmd
}

func inviteAdmin(ctx context.Context, cmd *cobra.Command, s *server.Server, admin users.Profile, asJSON bool) error {
	invite, err := s.Invites.InviteAdmin(ctx, admin)
	if err != nil {
		return err
	}
	if asJSON {
		err = printJSON(cmd, invite)
	} else {
		fmt.Fprintf(cmd.ErrOrStderr(), "This link makes %s an admin. It works once, until %s.\n", invite.UserName, invite.ExpiresAt.Format(time.RFC3339))
		fmt.Fprintln(cmd.OutOrStdout(), invite.MagicLinkURL)
	}
	// No server may be running. What fails here stays queued for the next one.
	ctx, cancel := context.WithTimeout(ctx, mailWait)
	defer cancel()
	if _, err := s.Outbox.Deliver(ctx); err != nil {
		s.Log.Warn("the mail stays queued", "error", err)
	}
	return err
}

func readLine(in io.Reader) (string, error) {
	line, err := bufio.NewReader(io.LimitReader(in, maxPasswordInput)).ReadString('\n')
	if err != nil && !errors.Is(err, io.EOF) {
		return "", fmt.Errorf("read the password: %w", err)
	}
	return strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"), nil
}

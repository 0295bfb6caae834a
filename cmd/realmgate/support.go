package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/paging"
	"realmgate/realms/fleet/support"
	"realmgate/realms/fleet/usage"
	"realmgate/tenancy"
)

func (a *app) addSupportCommands() {
	a.realm.AddCommand(a.usageCommand(), a.lookupCommand(), a.supportSessionCommand())
	a.recover.AddCommand(a.adminRecoveryCommand())
}

func (a *app) usageCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "usage", Short: "Print what every realm used in a month, or one realm in a year, as CSV", Args: cobra.NoArgs}
	slug := cmd.Flags().String("slug", "", "one realm's `slug`")
	month := cmd.Flags().String("month", "", "a `month` such as 2026-12 (default: the current one)")
	measure := cmd.Flags().Bool("measure", false, "first open every realm, to count its users and storage")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) (err error) {
			if *measure {
				if err := measureAll(ctx, s); err != nil {
					return err
				}
			}
			var list []usage.RealmUsage
			if *slug == "" {
				list, err = s.Usage.All(ctx, *month)
			} else {
				list, err = s.Usage.History(ctx, *slug, *month)
			}
			switch {
			case err != nil:
				return err
			case *asJSON:
				return printJSON(cmd, list)
			}
			return usage.WriteCSV(cmd.OutOrStdout(), list)
		})
	}
	return cmd
}

func measureAll(ctx context.Context, s *server.Server) error {
	all, err := s.Store.All(ctx)
	if err != nil {
		return err
	}
	for _, realm := range all {
		if err := s.Usage.Reconcile(s.Store.Enter(ctx, realm)); err != nil && ctx.Err() == nil {
			s.Log.Warn("could not measure a realm; its last figures stand", "realm", realm.Slug, "error", err)
		}
	}
	return ctx.Err()
}

func (a *app) lookupCommand() *cobra.Command {
	var email string
	cmd := &cobra.Command{Use: "lookup", Short: "List the realms in which the owner of an address has proved it", Args: cobra.NoArgs}
	requiredFlag(cmd, &email, "email", "the email `address`")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			list, err := s.Lookup.Find(ctx, email, paging.Query{Limit: paging.MaxLimit})
			if err != nil {
				return err
			}
			if list.NextCursor != "" {
				fmt.Fprintf(cmd.ErrOrStderr(), "These are the first %d of %d.\n", len(list.Items), list.TotalCount)
			}
			if *asJSON {
				return printJSON(cmd, list.Items)
			}
			for _, w := range list.Items {
				fmt.Fprintln(cmd.OutOrStdout(), w.Slug, w.Issuer)
			}
			return nil
		})
	}
	return cmd
}

func (a *app) supportSessionCommand() *cobra.Command {
	var slug, reason string
	cmd := &cobra.Command{Use: "support-session", Short: "Print a link into a realm that has granted support access", Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	requiredFlag(cmd, &reason, "reason", "the `reason`, which the realm's admins read")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			link, err := s.Support.Start(ctx, slug, reason)
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, link)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "This link works once, within five minutes. The session ends at %s.\n",
				link.ExpiresAt.Format(time.RFC3339))
			fmt.Fprintln(cmd.OutOrStdout(), link.URL)
			return nil
		})
	}
	return cmd
}

func (a *app) adminRecoveryCommand() *cobra.Command {
	var (
		slug string
		in   support.AdminRecovery
	)
	cmd := &cobra.Command{
		Use: "admin-recovery", Short: "Invite an admin to a tenant that is locked out, and tell its admins", Args: cobra.NoArgs,
	}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	requiredFlag(cmd, &in.Email, "email", "the new admin's email `address`")
	requiredFlag(cmd, &in.Reason, "reason", "the `reason`, which the realm's admins read")
	cmd.Flags().StringVar(&in.UserName, "username", "", "the user `name` of a new account (default: the email's first part)")
	cmd.Flags().BoolVar(&in.ResetSecondFactors, "reset-2fa", false, "also remove the account's second factors")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			link, err := s.Support.Recover(ctx, slug, in)
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, link)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "This link makes %s an admin. It works once, until %s. A running node sends the mails.\n",
				link.UserName, link.ExpiresAt.Format(time.RFC3339))
			fmt.Fprintln(cmd.OutOrStdout(), link.URL)
			return nil
		})
	}
	return cmd
}

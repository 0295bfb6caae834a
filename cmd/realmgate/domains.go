package main

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/paging"
	"realmgate/realms"
	"realmgate/tenancy"
)

type domainChange func(s *realms.Service, ctx context.Context, slug, domain string) (realms.Realm, error)

func (a *app) addDomainCommands() {
	a.recover.AddCommand(
		a.realmListCommand(),
		a.domainCommand("realm-add-domain", "Give a realm one more domain", (*realms.Service).AddDomain),
		a.domainCommand("realm-remove-domain", "Take a domain from a realm", (*realms.Service).RemoveDomain),
		a.domainCommand("realm-set-primary-domain", "Choose the domain that a realm's mailed links use",
			func(s *realms.Service, ctx context.Context, slug, domain string) (realms.Realm, error) {
				return s.Update(ctx, slug, realms.Patch{PrimaryDomain: &domain})
			}))
}

func (a *app) domainCommand(name, summary string, apply domainChange) *cobra.Command {
	var slug, domain string
	cmd := &cobra.Command{Use: name, Short: summary, Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	requiredFlag(cmd, &domain, "domain", "a `host` name, without scheme or port")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			realm, err := apply(s.Realms, ctx, slug, domain)
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, realm)
			}
			return printRealms(cmd, []realms.Realm{realm})
		})
	}
	return cmd
}

func (a *app) realmListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "realm-list", Short: "List all realms and their domains", Args: cobra.NoArgs}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			var all []realms.Realm
			for q := (paging.Query{Limit: paging.MaxLimit}); ; {
				page, err := s.Realms.List(ctx, q)
				if err != nil {
					return err
				}
				if all, q.Cursor = append(all, page.Items...), page.NextCursor; q.Cursor == "" {
					break
				}
			}
			if *asJSON {
				return printJSON(cmd, all)
			}
			return printRealms(cmd, all)
		})
	}
	return cmd
}

func printRealms(cmd *cobra.Command, list []realms.Realm) error {
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SLUG\tACTIVE\tPRIMARY\tDOMAINS")
	for _, realm := range list {
		fmt.Fprintf(table, "%s\t%t\t%s\t%s\n", realm.Slug, realm.IsActive, realm.PrimaryDomain, strings.Join(realm.Domains, ","))
	}
	return table.Flush()
}

package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/textfile"
	"realmgate/internal/yamldoc"
	"realmgate/realms"
	"realmgate/realms/fleet"
	"realmgate/realms/imports"
	"realmgate/tenancy"
)

func (a *app) addBlueprintCommands() {
	a.group("blueprint", "Keep the manifests that realms are made from").AddCommand(
		a.saveBlueprintCommand(), a.listBlueprintsCommand(), a.showBlueprintCommand(), a.deleteBlueprintCommand())
	a.realm.AddCommand(a.createRealmCommand(), a.attachCommand(), a.driftCommand(), a.rotateSecretCommand())
	a.addRolloutCommands()
}

// fleetCommand makes a command that works in the system realm, and prints its result as text or JSON.
func fleetCommand[T any](
	run func(*cobra.Command, string, work) error, name, summary string,
	do func(context.Context, *server.Server) (T, error), write func(io.Writer, T) error,
) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: summary, Args: cobra.NoArgs}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return run(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			result, err := do(ctx, s)
			switch {
			case problem.HasCode(err, imports.CodeRejected):
				for _, mistake := range problem.From(err).Fields {
					fmt.Fprintln(cmd.ErrOrStderr(), imports.Printable(mistake.Name+": "+mistake.Detail))
				}
				return err
			case err != nil:
				return err
			case *asJSON:
				return printJSON(cmd, result)
			}
			return write(cmd.OutOrStdout(), result)
		})
	}
	return cmd
}

func everyPage[T any](list func(paging.Query) (paging.List[T], error)) ([]T, error) {
	all := []T{}
	for q := (paging.Query{Limit: paging.MaxLimit}); ; {
		page, err := list(q)
		if all, q.Cursor = append(all, page.Items...), page.NextCursor; err != nil || q.Cursor == "" {
			return all, err
		}
	}
}

func (a *app) saveBlueprintCommand() *cobra.Command {
	var name, path string
	cmd := fleetCommand(a.read, "save", "Check a blueprint and store it as its next version",
		func(ctx context.Context, s *server.Server) (fleet.Blueprint, error) {
			text, err := readBlueprint(path)
			if err != nil {
				return fleet.Blueprint{}, err
			}
			saved, err := s.Blueprints.Update(ctx, name, text)
			if problem.HasCode(err, "Blueprint.NotFound") {
				return s.Blueprints.Create(ctx, name, text)
			}
			return saved, err
		}, func(w io.Writer, saved fleet.Blueprint) error {
			_, err := fmt.Fprintf(w, "Version %d of %s is the latest. Realms that exist get it by a rollout.\n", saved.Version, saved.Name)
			return err
		})
	requiredFlag(cmd, &name, "name", "the blueprint's `name`")
	requiredFlag(cmd, &path, "file", "the manifest's `path`, or - for standard input")
	return cmd
}

// readBlueprint returns UTF-8, in which the placeholders are looked for and the text is stored.
func readBlueprint(path string) (_ string, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil { //nolint:gosec // The operator names the file.
			return "", err
		}
		defer file.Close()
	}
	content, err := io.ReadAll(io.LimitReader(file, yamldoc.MaxBytes+1))
	if err != nil {
		return "", err
	}
	if len(content) > yamldoc.MaxBytes {
		return "", yamldoc.ErrTooLarge
	}
	text, err := textfile.FromBytes(path, content).Decode()
	if err != nil {
		return "", err
	}
	content, err = io.ReadAll(text.Reader())
	return string(content), err
}

func (a *app) listBlueprintsCommand() *cobra.Command {
	return fleetCommand(a.read, "list", "List the blueprints", func(ctx context.Context, s *server.Server) ([]fleet.Blueprint, error) {
		return everyPage(func(q paging.Query) (paging.List[fleet.Blueprint], error) { return s.Blueprints.List(ctx, q) })
	}, func(w io.Writer, all []fleet.Blueprint) error {
		table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "NAME\tVERSION")
		for _, blueprint := range all {
			fmt.Fprintf(table, "%s\t%d\n", blueprint.Name, blueprint.Version)
		}
		return table.Flush()
	})
}

func (a *app) showBlueprintCommand() *cobra.Command {
	var name string
	var version int64
	cmd := fleetCommand(a.read, "show", "Print a blueprint's text", func(ctx context.Context, s *server.Server) (fleet.Blueprint, error) {
		return s.Blueprints.Get(ctx, name, version)
	}, func(w io.Writer, blueprint fleet.Blueprint) error {
		_, err := io.WriteString(w, blueprint.Manifest)
		return err
	})
	requiredFlag(cmd, &name, "name", "the blueprint's `name`")
	cmd.Flags().Int64Var(&version, "version", 0, "a `number` other than the latest")
	return cmd
}

func (a *app) deleteBlueprintCommand() *cobra.Command {
	var name string
	cmd := &cobra.Command{Use: "delete", Short: "Delete a blueprint that no realm follows", Args: cobra.NoArgs}
	requiredFlag(cmd, &name, "name", "the blueprint's `name`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error { return s.Blueprints.Delete(ctx, name) })
	}
	return cmd
}

func printSecrets(w io.Writer, secrets ...realms.Secret) {
	for _, secret := range secrets {
		fmt.Fprintf(w, "The secret of client %s, shown only now: %s\n", secret.ClientID, secret.ClientSecret)
	}
}

func (a *app) createRealmCommand() *cobra.Command {
	var in realms.NewRealm
	var metadata []string
	cmd := fleetCommand(a.change, "create", "Create a realm, from a blueprint or empty",
		func(ctx context.Context, s *server.Server) (_ realms.Created, err error) {
			if in.Metadata, err = realms.ParseMetadata(metadata); err != nil {
				return realms.Created{}, err
			}
			if in.DisplayName == "" {
				in.DisplayName = in.Slug
			}
			in.InitialAdmin.UserName, in.InviteLater = in.InitialAdmin.Email, in.InitialAdmin.Email == ""
			return s.Realms.Create(ctx, in)
		}, func(w io.Writer, created realms.Created) error {
			fmt.Fprintf(w, "The realm %s answers at %s.\n", created.Realm.Slug, created.Realm.PrimaryDomain)
			if invite := created.InitialAdminInvite; invite.Email != "" {
				fmt.Fprintf(w, "This link makes %s an admin. It works once: %s\n", invite.Email, invite.MagicLinkURL)
			}
			printSecrets(w, created.Secrets...)
			return nil
		})
	requiredFlag(cmd, &in.Slug, "slug", "the realm's `slug`")
	cmd.Flags().StringVar(&in.DisplayName, "display-name", "", "its `name`, if not the slug")
	cmd.Flags().StringVar(&in.Blueprint, "blueprint", "", "the `name` of the blueprint that it follows")
	cmd.Flags().StringArrayVar(&in.Domains, "domain", nil, "a `host` of the realm; repeat it for more")
	cmd.Flags().StringArrayVar(&metadata, "metadata", nil, "`key=value`; repeat it for more")
	cmd.Flags().StringVar(&in.InitialAdmin.Email, "admin-email", "", "the `email` of the first admin, who is invited")
	cmd.Flags().StringVar(&in.ReturnTo, "return-to", "", "the `address` at which the invite ends")
	return cmd
}

func (a *app) attachCommand() *cobra.Command {
	var slug, name string
	cmd := fleetCommand(a.change, "attach", "Have a realm follow a blueprint, or none",
		func(ctx context.Context, s *server.Server) (realms.Realm, error) {
			return s.Realms.Update(ctx, slug, realms.Patch{Blueprint: &name})
		}, func(w io.Writer, realm realms.Realm) error {
			if realm.Blueprint == "" {
				realm.Blueprint = "no blueprint"
			}
			fmt.Fprintf(w, "The realm %s follows %s.\n", realm.Slug, realm.Blueprint)
			printSecrets(w, realm.Secrets...)
			return nil
		})
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	requiredFlag(cmd, &name, "blueprint", `the blueprint's `+"`name`"+`, or "" to detach the realm`)
	return cmd
}

func (a *app) driftCommand() *cobra.Command {
	var slug string
	cmd := fleetCommand(a.read, "drift", "Show how a realm differs from its blueprint",
		func(ctx context.Context, s *server.Server) (*imports.Report, error) {
			return s.Blueprints.Drift(ctx, slug, 0)
		},
		func(w io.Writer, report *imports.Report) error { return report.Print(w) })
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	return cmd
}

func (a *app) rotateSecretCommand() *cobra.Command {
	var slug string
	var in fleet.Rotation
	cmd := fleetCommand(a.change, "rotate-secret", "Give a client of a realm's blueprint a new secret",
		func(ctx context.Context, s *server.Server) (realms.Secret, error) {
			return s.Blueprints.RotateSecret(ctx, slug, in)
		},
		func(w io.Writer, secret realms.Secret) error { printSecrets(w, secret); return nil })
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	requiredFlag(cmd, &in.ClientID, "client", "the client's `ID`")
	cmd.Flags().IntVar(&in.OverlapSeconds, "overlap-seconds", 0, "how many `seconds` the old secret still works")
	return cmd
}

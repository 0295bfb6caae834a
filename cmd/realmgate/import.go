package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/problem"
	"realmgate/internal/textfile"
	"realmgate/realms/imports"
	"realmgate/realms/userlist"
	"realmgate/tenancy"
)

func (a *app) addImportCommands() {
	a.realm.AddCommand(a.exportManifestCommand(), a.applyManifestCommand(), a.manifestSchemaCommand(), a.importKeycloakCommand())
	a.group("users", "Import and export a realm's users").AddCommand(a.importUsersCommand(), a.exportUsersCommand())
}

// importer is what the import commands share: their files, flags and output.
type importer struct {
	cmd            *cobra.Command
	dryRun, asJSON *bool
}

func newImporter(cmd *cobra.Command) importer {
	return importer{cmd: cmd, dryRun: cmd.Flags().Bool("dry-run", false, "print what would happen, and change nothing"), asJSON: jsonFlag(cmd)}
}

// run opens the files, of which "-" is standard input, and prints the report or the mistakes.
func (i importer) run(paths []string, work func(imports.Input) (imports.Outcome, error)) error {
	in := imports.Input{DryRun: *i.dryRun}
	defer in.Close()
	for _, path := range paths {
		open := textfile.Open
		if path == "-" {
			open = func(string) (*textfile.File, error) { return textfile.Spool("standard input", i.cmd.InOrStdin()) }
		}
		f, err := open(path)
		if err != nil {
			return err
		}
		in.Files = append(in.Files, f)
	}
	finish := showProgress(i.cmd, &in)
	report, err := work(in)
	finish()
	switch {
	case err != nil:
		return listMistakes(err)
	case *i.asJSON:
		return printJSON(i.cmd, report)
	}
	return report.Print(i.cmd.OutOrStdout())
}

// showProgress draws a bar on a terminal. A log gets one, less often, only from a long import.
func showProgress(cmd *cobra.Command, in *imports.Input) (finish func()) {
	delay := 2 * time.Second
	if f, ok := cmd.ErrOrStderr().(*os.File); ok && term.IsTerminal(int(f.Fd())) { //nolint:gosec // A descriptor fits an int.
		delay = 100 * time.Millisecond
	}
	var bar *progressbar.ProgressBar
	start := time.Now()
	finish = func() {
		if bar != nil {
			bar = nil
			fmt.Fprintln(cmd.ErrOrStderr())
		}
	}
	in.Progress = func(done, total int64) {
		if bar == nil && done < total && time.Since(start) > delay {
			bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(cmd.ErrOrStderr()),
				progressbar.OptionSetDescription("Importing"), progressbar.OptionThrottle(delay))
		}
		if bar != nil {
			_ = bar.Set64(done)
		}
		if done == total {
			finish()
		}
	}
	return finish
}

func listMistakes(err error) error {
	if !problem.HasCode(err, imports.CodeRejected) {
		return errors.New(imports.Printable(err.Error()))
	}
	lines := []string{err.Error()}
	for _, mistake := range problem.From(err).Fields {
		lines = append(lines, imports.Printable("  "+mistake.Name+": "+mistake.Detail))
	}
	return errors.New(strings.Join(lines, "\n"))
}

func newRealmFlags(cmd *cobra.Command, realm *imports.NewRealm) {
	cmd.Flags().StringVar(&realm.DisplayName, "display-name", "", "a new realm's `name` (default: the one in the file)")
	cmd.Flags().StringArrayVar(&realm.Domains, "domain", nil, "a new realm's `host` name; can be repeated")
	cmd.Flags().StringVar(&realm.AdminEmail, "admin-email", "", "invite this `address` as a new realm's first admin")
}

// fillOrCreate runs fill in the realm if it exists, and otherwise create in the control plane.
func (a *app) fillOrCreate(cmd *cobra.Command, realm imports.NewRealm,
	fill func(context.Context, *server.Server) (*imports.Report, error),
	create func(context.Context, *server.Server) (*imports.RealmReport, error),
) (outcome imports.Outcome, err error) {
	err = a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
		inRealm, err := s.Realms.Operate(ctx, realm.Slug)
		switch {
		case err == nil:
			if realm.DisplayName != "" || realm.AdminEmail != "" || len(realm.Domains) > 0 {
				fmt.Fprintln(cmd.ErrOrStderr(), "The realm exists, so --display-name, --domain and --admin-email are ignored.")
			}
			outcome, err = fill(inRealm, s)
		case problem.HasCode(err, "Realm.NotFound"):
			var report *imports.RealmReport
			if report, err = create(ctx, s); err == nil && report.Realm != nil {
				welcomeImported(ctx, cmd, s, report)
			}
			outcome = report
		}
		return err
	})
	return outcome, err
}

func welcomeImported(ctx context.Context, cmd *cobra.Command, s *server.Server, report *imports.RealmReport) {
	fmt.Fprintf(cmd.ErrOrStderr(), "The realm is at %s\n", s.Deployment.Public.Origin(report.Realm.PrimaryDomain))
	if report.InitialAdminInvite == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "It has no admin yet: realmgate recover bootstrap-admin --realm %s --email ADDRESS\n", report.Realm.Slug)
	} else if inRealm, err := s.Realms.Operate(ctx, report.Realm.Slug); err == nil {
		sendQueuedMail(inRealm, cmd, s)
	}
}

// sendQueuedMail does for a short while what a server would, since none may be running.
func sendQueuedMail(ctx context.Context, cmd *cobra.Command, s *server.Server) {
	ctx, cancel := context.WithTimeout(ctx, mailWait)
	defer cancel()
	moreInvites, inviteErr := s.UserLists.SendInvites(ctx)
	moreMail, mailErr := s.Outbox.Deliver(ctx)
	if inviteErr != nil || mailErr != nil || !moreInvites.IsZero() || !moreMail.IsZero() {
		fmt.Fprintln(cmd.ErrOrStderr(), "Some invites are still queued. A running server sends them.")
	}
}

func (a *app) importKeycloakCommand() *cobra.Command {
	var (
		realm imports.NewRealm
		from  string
	)
	cmd := &cobra.Command{
		Use: "import-keycloak --slug SLUG FILE...", Short: "Create or fill a realm from a Keycloak export", Args: cobra.MinimumNArgs(1),
		Long: "Create or fill a realm from an export of Keycloak 10 to 26: one file, or the realm file with its\n" +
			"user files. What the realm already has stays as it is. The report lists all that was changed or left out.",
	}
	requiredFlag(cmd, &realm.Slug, "slug", "the realm's `slug`")
	cmd.Flags().StringVar(&from, "from", "", "the Keycloak `realm`, if the files hold several")
	newRealmFlags(cmd, &realm)
	i := newImporter(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		return i.run(paths, func(in imports.Input) (imports.Outcome, error) {
			return a.fillOrCreate(cmd, realm,
				func(ctx context.Context, s *server.Server) (*imports.Report, error) {
					return s.Keycloak.Fill(ctx, in, from)
				},
				func(ctx context.Context, s *server.Server) (*imports.RealmReport, error) {
					return s.Keycloak.Create(ctx, in, from, realm)
				})
		})
	}
	return cmd
}

func (a *app) importUsersCommand() *cobra.Command {
	var slug string
	cmd := &cobra.Command{Use: "import --realm SLUG FILE", Short: "Create and update users from CSV, JSON or .xlsx", Args: cobra.ExactArgs(1)}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	invite := cmd.Flags().Bool("invite", false, "mail a link to each user who has no password and has never signed in")
	columns := cmd.Flags().StringArray("column", nil, "give a column another meaning, as `HEADING=MEANING`; can be repeated")
	i := newImporter(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		return i.run(paths, func(in imports.Input) (report imports.Outcome, err error) {
			err = a.change(cmd, slug, func(ctx context.Context, s *server.Server) (err error) {
				options := userlist.Options{Invite: *invite, Columns: *columns}
				if report, err = s.UserLists.ImportWith(ctx, in, options); err == nil && *invite && !in.DryRun {
					sendQueuedMail(ctx, cmd, s)
				}
				return err
			})
			return report, err
		})
	}
	return cmd
}

func (a *app) exportUsersCommand() *cobra.Command {
	var slug string
	cmd := &cobra.Command{Use: "export", Short: "Print a realm's users in the form that import reads", Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "realm", "the realm's `slug`")
	format := cmd.Flags().String("format", string(userlist.CSV), "csv or jsonl")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, slug, func(ctx context.Context, s *server.Server) error {
			return s.UserLists.Export(ctx, cmd.OutOrStdout(), userlist.Format(*format))
		})
	}
	return cmd
}

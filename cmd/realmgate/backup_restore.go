package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/blob"
	"realmgate/internal/spool"
	"realmgate/realms/archive"
	"realmgate/realms/backups"
	"realmgate/tenancy"
)

func (a *app) restoreCommand() *cobra.Command {
	var path, from string
	var options archive.Options
	var every allFlags
	cmd := &cobra.Command{
		Use: "restore", Short: "Bring a realm back from an archive, or make a copy of it", Args: cobra.NoArgs,
		Long: "Bring a realm back from an archive. If the realm exists, its database is replaced and the old one is kept\n" +
			"until you purge it. With another --slug, the result is a copy with new keys and no sessions or tokens.\n\n" +
			"With --all, every realm in --from that is not here, or has lost its database, comes back from its newest\n" +
			"archive. A run that was stopped goes on where it was.",
	}
	flags := cmd.Flags()
	flags.StringVar(&path, "file", "", "the archive: a `file`, s3://bucket/key, or - for standard input")
	flags.StringVar(&options.Slug, "slug", "", "make a copy under this `slug`")
	flags.StringSliceVar(&options.Domains, "domain", nil, "a `host` name for the realm in place of those it has; may be repeated")
	flags.StringVar(&options.Server, "server", "", "the database `server` (default: the realm's own, or the emptiest)")
	flags.BoolVar(&options.KeepRevocations, "keep-revocations", false, "keep ended what has ended since: users, passwords, secrets, tokens")
	flags.BoolVar(&options.RevokeSessions, "revoke-sessions", false, "end every session and token of the restored realm")
	flags.BoolVar(&options.DryRun, "dry-run", false, "load the archive, say what it would bring back to life, and change nothing")
	every.add(cmd, "restore every realm in --from")
	flags.StringVar(&from, "from", "", "with --all, a `folder` or s3://bucket/prefix")
	replace := flags.Bool("replace", false, "with --all, also turn back the realms that are here")
	cmd.MarkFlagsMutuallyExclusive("keep-revocations", "revoke-sessions")
	readPassphrase, asJSON := passphraseFlags(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := every.check(cmd, []string{"file", "slug", "domain", "dry-run"}, []string{"from", "replace"}); err != nil {
			return err
		}
		if !every.all && !flags.Changed("file") {
			return errors.New(`required flag(s) "file" not set; or restore every realm with --all --from`)
		}
		if path == standardStream && flags.Changed("passphrase-stdin") {
			return errors.New("standard input can't hold both the archive and its passphrase; use --passphrase-file")
		}
		if options.Passphrase, err = readPassphrase(); err != nil {
			return err
		}
		if !every.all {
			return a.restoreOne(cmd, path, options, *asJSON)
		}
		return a.restoreAll(cmd, backups.Run{Address: from, Passphrase: options.Passphrase, Parallel: every.parallel}, backups.RestoreChoices{
			Replace: *replace, Server: options.Server, KeepRevocations: options.KeepRevocations, RevokeSessions: options.RevokeSessions,
		}, *asJSON)
	}
	return cmd
}

func (a *app) restoreOne(cmd *cobra.Command, path string, options archive.Options, asJSON bool) error {
	open := openArchive
	if blob.IsS3(path) {
		open = func(address string) (io.ReadSeekCloser, error) { return a.download(cmd.Context(), address) }
	}
	file, err := open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
		restored, err := s.Archives.Restore(ctx, file, options)
		if err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd, restored)
		}
		printRestored(cmd.OutOrStdout(), restored, options, s.Deployment.Public.Origin(restored.Realm.PrimaryDomain))
		return nil
	})
}

func printRestored(out io.Writer, r archive.Restored, options archive.Options, origin string) {
	asOf := r.TakenAt.Format(time.RFC3339)
	if r.DryRun {
		fmt.Fprintf(out, "This would restore %s as of %s (%s), at %s. Nothing was changed.\n", r.Realm.Slug, asOf, r.Outcome, origin)
	} else {
		fmt.Fprintf(out, "Restored %s as of %s. It is at %s\n", r.Realm.Slug, asOf, origin)
	}
	switch {
	case r.Outcome == archive.Copied:
		fmt.Fprintln(out, "It is a copy, with new keys and no sessions, tokens, recovery codes, invites or webhooks.")
	case r.NotCompared != "":
		fmt.Fprintf(out, "Warning: users, passwords, secrets and tokens that were ended after the backup come back to life, "+
			"and can't be listed: %s\n", r.NotCompared)
	case r.Outcome == archive.InPlace && len(r.Revived) == 0:
		fmt.Fprintln(out, "No user, password, secret or token has ended since the backup.")
	}
	printRevivals(out, r.Revived, r.DryRun)
	if options.RevokeSessions && !r.DryRun {
		fmt.Fprintln(out, "Every session, refresh token and API token is ended.")
	}
	if r.NoAdmin {
		fmt.Fprintf(out, "That leaves no admin. Make one with: realmgate recover bootstrap-admin --realm %s --email ADDRESS\n", r.Realm.Slug)
	}
	if r.DryRun {
		return
	}
	if r.Outcome == archive.InPlace {
		fmt.Fprintf(out, "The replaced database %s is kept. Drop it with: realmgate realm purge --replaced --slug %s\n",
			r.ReplacedDatabase, r.Realm.Slug)
	}
	if !r.Realm.IsActive {
		fmt.Fprintln(out, "The realm is deactivated. Reactivate it in the console when you are ready.")
	}
}

func printRevivals(out io.Writer, all []archive.Revival, dryRun bool) {
	list := func(heading string, ended bool) (listed bool) {
		some := slices.DeleteFunc(slices.Clone(all), func(r archive.Revival) bool { return r.StaysEnded != ended })
		if len(some) > 0 {
			fmt.Fprintln(out, heading)
		}
		for _, r := range some {
			fmt.Fprintf(out, "  %s: %d", r.Description, r.Count)
			if len(r.Examples) > 0 {
				fmt.Fprintf(out, " (%s)", strings.Join(r.Examples, ", "))
			}
			fmt.Fprintln(out)
		}
		return len(some) > 0
	}
	list("Ended since the backup, and kept ended:", true)
	switch {
	case dryRun && list("Warning: these have ended since the backup, and would come back to life:", false):
		fmt.Fprintln(out, "--keep-revocations keeps them ended, and --revoke-sessions ends every session and token.")
	case !dryRun && list("Warning: these had ended since the backup, and are back to life:", false):
		fmt.Fprintln(out, "To keep them ended, first undo this restore (realm backup --database, and restore that), "+
			"and then restore with --keep-revocations.")
	}
}

// download copies an archive from a bucket to a temporary file.
func (a *app) download(ctx context.Context, address string) (io.ReadSeekCloser, error) {
	settings, err := a.settings()
	if err != nil {
		return nil, err
	}
	files, name, err := blob.OpenFile(address, settings.Backup.S3)
	if err != nil {
		return nil, err
	}
	source, err := files.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	return spool.Copy(source)
}

// openArchive copies a pipe to a temporary file, since an archive is read twice.
func openArchive(path string) (_ io.ReadSeekCloser, err error) {
	file := os.Stdin
	if path != standardStream {
		if file, err = os.Open(path); err != nil { //nolint:gosec // the operator names the file
			return nil, err
		}
	}
	info, err := file.Stat()
	if err != nil || info.Mode().IsRegular() {
		return file, err
	}
	defer file.Close()
	if info.IsDir() {
		return nil, fmt.Errorf("%s is a folder; name one archive in it", path)
	}
	return spool.Copy(file)
}

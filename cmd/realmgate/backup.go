package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/durable"
	"realmgate/internal/spool"
	"realmgate/realms/archive"
	"realmgate/tenancy"
)

// standardStream stands for standard input or output where a file is expected.
const standardStream = "-"

func (a *app) backupCommand() *cobra.Command {
	var slug, out, database string
	cmd := &cobra.Command{
		Use: "backup", Short: "Write an encrypted archive of a live realm", Args: cobra.NoArgs,
		Long: "Write an encrypted archive of a live realm. It opens under this deployment's master key, and with a\n" +
			"passphrase anywhere. An older archive of the same name is replaced once the new one is complete.",
	}
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	requiredFlag(cmd, &out, "out", "the archive `file`, or - for standard output")
	cmd.Flags().StringVar(&database, "database", "", "the `name` of a database that a restore has replaced, to archive in place of the live one")
	readPassphrase, asJSON := passphraseFlags(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		passphrase, err := readPassphrase()
		if err != nil {
			return err
		}
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			var summary archive.Summary
			err := writeArchive(cmd, out, func(file io.Writer) (err error) {
				summary, err = s.Archives.BackupDatabase(ctx, slug, database, file, passphrase)
				return err
			})
			if err != nil {
				return err
			}
			if out == standardStream {
				cmd.SetOut(cmd.ErrOrStderr())
			}
			if *asJSON {
				return printJSON(cmd, summary)
			}
			var rows int64
			for _, n := range summary.Rows {
				rows += n
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Backed up %s to %s: %s, schema %d.\n", slug, out, counted(rows, "row"), summary.SchemaVersion)
			return nil
		})
	}
	return cmd
}

// writeArchive gives the file its name only when all of it is on disk.
func writeArchive(cmd *cobra.Command, path string, write func(io.Writer) error) error {
	if path == standardStream {
		if term.IsTerminal(int(os.Stdout.Fd())) {
			return errors.New("an archive is not for a terminal; redirect the output or name a file")
		}
		return write(cmd.OutOrStdout())
	}
	if err := checkReplaceable(path); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-*")
	if err != nil {
		return fmt.Errorf("can't write to the folder %s: %w", filepath.Dir(path), errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	if err := errors.Join(write(file), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	return durable.SyncFolder(filepath.Dir(path))
}

func checkReplaceable(path string) error {
	switch info, err := os.Stat(path); {
	case path == "":
		return errors.New("--out is empty; name a file, or - for standard output")
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a plain file; name one, or use --out - for standard output", path)
	}
	file, err := os.Open(path) //nolint:gosec // the operator names the file
	if err != nil {
		return err
	}
	defer file.Close()
	start, err := io.ReadAll(io.LimitReader(file, int64(len(archive.Magic))))
	if err == nil && len(start) > 0 && string(start) != archive.Magic {
		return fmt.Errorf("%s exists and is not an archive, so it was left alone; choose another name", path)
	}
	return err
}

func (a *app) restoreCommand() *cobra.Command {
	var path string
	var options archive.Options
	cmd := &cobra.Command{
		Use: "restore", Short: "Bring a realm back from an archive, or make a copy of it", Args: cobra.NoArgs,
		Long: "Bring a realm back from an archive. If the realm exists, its database is replaced and the old one is kept\n" +
			"until you purge it. With another --slug, the result is a copy with new keys and no sessions or tokens.",
	}
	requiredFlag(cmd, &path, "file", "the archive `file`, or - for standard input")
	cmd.Flags().StringVar(&options.Slug, "slug", "", "make a copy under this `slug`")
	cmd.Flags().StringSliceVar(&options.Domains, "domain", nil, "a `host` name for the realm in place of those it has; may be repeated")
	cmd.Flags().StringVar(&options.Server, "server", "", "the database `server` (default: the realm's own, or the emptiest)")
	readPassphrase, asJSON := passphraseFlags(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if path == standardStream && cmd.Flags().Changed("passphrase-stdin") {
			return errors.New("standard input can't hold both the archive and its passphrase; use --passphrase-file")
		}
		if options.Passphrase, err = readPassphrase(); err != nil {
			return err
		}
		file, err := openArchive(path)
		if err != nil {
			return err
		}
		defer file.Close()
		return a.change(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			restored, err := s.Archives.Restore(ctx, file, options)
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, restored)
			}
			printRestored(cmd.OutOrStdout(), restored, s.Deployment.Public.Origin(restored.Realm.PrimaryDomain))
			return nil
		})
	}
	return cmd
}

func printRestored(out io.Writer, r archive.Restored, origin string) {
	fmt.Fprintf(out, "Restored %s as of %s. It is at %s\n", r.Realm.Slug, r.TakenAt.Format(time.RFC3339), origin)
	switch r.Outcome {
	case archive.InPlace:
		fmt.Fprintf(out, "The replaced database %s is kept. Drop it with: realmgate realm purge --replaced --slug %s\n", r.ReplacedDatabase, r.Realm.Slug)
	case archive.Copied:
		fmt.Fprintln(out, "It is a copy, with new keys and no sessions, tokens, recovery codes, invites or webhooks.")
	}
	if !r.Realm.IsActive {
		fmt.Fprintln(out, "The realm is deactivated. Reactivate it in the console when you are ready.")
	}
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

// passphraseFlags returns a function that gives the passphrase, or "" if no flag names one.
func passphraseFlags(cmd *cobra.Command) func() (string, error) {
	flags := cmd.Flags()
	direct := flags.String("passphrase", "", "the archive's passphrase; other users of the machine can see it, so prefer the next two")
	path := flags.String("passphrase-file", "", "read the passphrase from the first line of a `file`")
	fromStdin := flags.Bool("passphrase-stdin", false, "read the passphrase from the first line of standard input")
	cmd.MarkFlagsMutuallyExclusive("passphrase", "passphrase-file", "passphrase-stdin")
	return func() (string, error) {
		var source io.Reader
		switch {
		case flags.Changed("passphrase"):
			source = strings.NewReader(*direct)
		case *fromStdin:
			source = cmd.InOrStdin()
		case flags.Changed("passphrase-file"):
			file, err := os.Open(*path)
			if err != nil {
				return "", err
			}
			defer file.Close()
			source = file
		default:
			return "", nil
		}
		passphrase, err := readLine(transform.NewReader(source, unicode.BOMOverride(transform.Nop)))
		if err == nil && passphrase == "" {
			err = errors.New("the passphrase is empty")
		}
		return passphrase, err
	}
}

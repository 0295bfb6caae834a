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

	"github.com/spf13/cobra"
	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/blob"
	"realmgate/internal/durable"
	"realmgate/internal/spool"
	"realmgate/realms/archive"
	"realmgate/realms/backups"
	"realmgate/tenancy"
)

// standardStream stands for standard input or output where a file is expected.
const standardStream = "-"

func (a *app) backupCommand() *cobra.Command {
	var slug, out, database string
	var every allFlags
	cmd := &cobra.Command{
		Use: "backup", Short: "Write an encrypted archive of a live realm", Args: cobra.NoArgs,
		Long: "Write an encrypted archive of a live realm. It opens under this deployment's master key, and with a\n" +
			"passphrase anywhere. An older archive of the same name is replaced once the new one is complete.\n\n" +
			"With --all, --out is a folder or s3://bucket/prefix, and gets a new archive of each realm that has changed\n" +
			"since its newest one there. A run that was stopped goes on where it was.",
	}
	cmd.Flags().StringVar(&slug, "slug", "", "the realm's `slug`")
	requiredFlag(cmd, &out, "out", "the archive: a `file`, s3://bucket/key, or - for standard output")
	every.add(cmd, "back up every realm")
	keep := cmd.Flags().Int("keep", 0, "with --all, remove all but this `number` of each realm's archives there (default: keep all)")
	cmd.Flags().StringVar(&database, "database", "", "the `name` of a database that a restore has replaced, to archive in place of the live one")
	readPassphrase, asJSON := passphraseFlags(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := every.check(cmd, []string{"slug", "database"}, []string{"keep"}); err != nil {
			return err
		}
		if !every.all && !cmd.Flags().Changed("slug") {
			return errors.New(`required flag(s) "slug" not set; or back up every realm with --all`)
		}
		passphrase, err := readPassphrase()
		if err != nil {
			return err
		}
		if every.all {
			return a.backUpAll(cmd, backups.Run{Address: out, Passphrase: passphrase, Parallel: every.parallel}, *keep, *asJSON)
		}
		return a.read(cmd, tenancy.SystemSlug, func(ctx context.Context, s *server.Server) error {
			var summary archive.Summary
			write := func(file io.Writer) (err error) {
				summary, err = s.Archives.BackupDatabase(ctx, slug, database, file, passphrase)
				return err
			}
			if blob.IsS3(out) {
				err = upload(ctx, s, out, passphrase, write)
			} else {
				err = writeArchive(cmd, out, write)
			}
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
	return checkIsArchive(path, file)
}

func checkIsArchive(path string, file io.Reader) error {
	start, err := io.ReadAll(io.LimitReader(file, int64(len(archive.Magic))))
	if err == nil && len(start) > 0 && string(start) != archive.Magic {
		return fmt.Errorf("%s exists and is not an archive, so it was left alone; choose another name", path)
	}
	return err
}

// upload stores an archive in a bucket, and reads it back.
func upload(ctx context.Context, s *server.Server, address, passphrase string, write func(io.Writer) error) error {
	files, name, err := blob.OpenFile(address, s.Deployment.Backup.S3)
	if err != nil {
		return err
	}
	switch old, err := files.Get(ctx, name); {
	case err == nil:
		if err := errors.Join(checkIsArchive(address, old), old.Close()); err != nil {
			return err
		}
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	file, err := spool.Write(write)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := files.Put(ctx, name, file, file.Size); err != nil {
		return err
	}
	stored, err := files.Get(ctx, name)
	if err != nil {
		return err
	}
	defer stored.Close()
	if _, err := s.Archives.Check(stored, passphrase); err != nil {
		return fmt.Errorf("%s was written, but can't be read back: %w", address, err)
	}
	return nil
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

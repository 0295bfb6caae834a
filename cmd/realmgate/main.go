// Command realmgate serves, repairs and moves the realms of a deployment.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"
)

// version is set by the linker for a release.
var version string

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if err := newRoot().ExecuteContext(ctx); err != nil {
		if ctx.Err() != nil && errors.Is(err, context.Canceled) {
			err = errors.New("stopped by a signal before the work was done")
		}
		fmt.Fprintln(os.Stderr, "realmgate:", err)
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	a := &app{root: &cobra.Command{
		Use: "realmgate", Short: "A multi-tenant OpenID Connect provider", Version: buildVersion(),
		SilenceUsage: true, SilenceErrors: true,
	}}
	a.root.PersistentFlags().StringVar(&a.configPath, "config", "", "YAML settings `file`; the environment wins over it")
	a.root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	a.recover = a.group("recover", "Repair access without signing in")
	a.realm = a.group("realm", "Create, back up, restore, move, export and import a realm")
	a.root.AddCommand(a.serveCommand(), a.doctorCommand(), &cobra.Command{
		Use: "version", Short: "Print the version", Args: cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "realmgate", buildVersion()) },
	})
	a.recover.AddCommand(a.bootstrapAdminCommand())
	a.addDomainCommands()
	a.addDirectoryCommands()
	a.addSignInCommands()
	a.addAuditCommands()
	a.addImportCommands()
	a.addOperationCommands()
	a.addBlueprintCommands()
	a.addSupportCommands()
	return a.root
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "dev"
}

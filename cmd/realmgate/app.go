package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/configs"
	"realmgate/tenancy"
)

// app is what all commands share.
type app struct {
	root, recover, realm *cobra.Command
	configPath           string
}

// work is the body of a command.
type work func(ctx context.Context, s *server.Server) error

// group adds a command that only holds others. An unknown one is an error.
func (a *app) group(name, summary string) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: summary, Args: cobra.ArbitraryArgs, RunE: func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		return fmt.Errorf("unknown command %q; see %s --help", args[0], cmd.CommandPath())
	}}
	a.root.AddCommand(cmd)
	return cmd
}

func (a *app) settings() (configs.Settings, error) {
	settings, err := configs.Load(a.configPath, os.Environ())
	if err != nil {
		return settings, err
	}
	return settings, settings.EnsureMasterKey()
}

func open(cmd *cobra.Command, settings configs.Settings) (*server.Server, error) {
	return server.Open(cmd.Context(), server.Config{Deployment: settings, Log: newLog(cmd, settings), Version: buildVersion()})
}

func newLog(cmd *cobra.Command, settings configs.Settings) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.LogLevel}
	var handler slog.Handler = slog.NewTextHandler(cmd.ErrOrStderr(), options)
	if settings.LogJSON {
		handler = slog.NewJSONHandler(cmd.ErrOrStderr(), options)
	}
	return slog.New(handler)
}

// read runs fn as the operator in a realm.
func (a *app) read(cmd *cobra.Command, slug string, fn work) error {
	settings, err := a.settings()
	if err != nil {
		return err
	}
	s, err := open(cmd, settings)
	if err != nil {
		return err
	}
	defer s.Close()
	ctx, err := s.Realms.Operate(cmd.Context(), slug)
	if err != nil {
		return err
	}
	return fn(ctx, s)
}

// change is read for a command that writes. It returns once every running node
// has seen the change.
func (a *app) change(cmd *cobra.Command, slug string, fn work) error {
	err := a.read(cmd, slug, fn)
	if err == nil {
		tenancy.Settle()
	}
	return err
}

func requiredFlag(cmd *cobra.Command, value *string, name, usage string) {
	cmd.Flags().StringVar(value, name, "", usage)
	cobra.CheckErr(cmd.MarkFlagRequired(name))
}

func jsonFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print the result as JSON")
}

func printJSON[T any](cmd *cobra.Command, result T) error {
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}

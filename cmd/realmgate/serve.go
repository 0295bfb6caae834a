package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"runtime/debug"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/internal/batchlog"
	"realmgate/internal/gcpace"
	"realmgate/tenancy"
)

func (a *app) serveCommand() *cobra.Command {
	return &cobra.Command{Use: "serve", Short: "Serve every realm", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		gcpace.Start()
		settings, err := a.settings()
		if err != nil {
			return err
		}
		listener, err := net.Listen("tcp", settings.Listen)
		if err != nil {
			return fmt.Errorf("%w; set REALMGATE_LISTEN to a free address", err)
		}
		defer listener.Close()
		if address, ok := listener.Addr().(*net.TCPAddr); ok && settings.Public.Port == 0 {
			settings.Public.Port = address.Port
		}
		log := batchlog.New(cmd.ErrOrStderr())
		defer log.Flush()
		cmd.SetErr(log)
		s, err := open(cmd, settings)
		if err != nil {
			return err
		}
		defer s.Close()
		if err := welcome(cmd.Context(), cmd.OutOrStdout(), s); err != nil {
			s.Log.Error("the system realm can't be used; the others are served all the same", "error", err)
		}
		s.Log.Info("serving", "listen", listener.Addr().String(), "version", s.Version, "signer", s.Signer.Name)
		go debug.FreeOSMemory() // an idle node would keep the garbage of its boot for minutes
		return s.Serve(cmd.Context(), listener)
	}}
}

// welcome says where the control plane is, and how to get in for the first time.
// The link goes to standard output and never into the log.
func welcome(ctx context.Context, out io.Writer, s *server.Server) error {
	ctx, err := s.Realms.Operate(ctx, tenancy.SystemSlug)
	if err != nil {
		return err
	}
	hasAdmin, err := s.RBAC.HasAdmin(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Realmgate is at %s\n", tenancy.PrimaryOrigin(ctx))
	if !s.Deployment.Production && s.Deployment.SMTP == nil {
		fmt.Fprintf(out, "Mail is written to %s\n", filepath.Join(s.Deployment.DataDir, "mail"))
	}
	switch {
	case hasAdmin:
	case s.Deployment.Production:
		fmt.Fprint(out, "\nThere is no operator yet. Give the control plane a domain, and create one:\n\n"+
			"  realmgate recover realm-add-domain --slug system --domain id.example.com\n"+
			"  realmgate recover bootstrap-admin --realm system --email you@example.com\n\n")
	default:
		link, err := s.Invites.IssueSetup(ctx)
		if link == "" {
			return err
		}
		fmt.Fprintf(out, "\nOpen this one-time link to create the operator account:\n\n  %s\n\n", link)
	}
	return nil
}

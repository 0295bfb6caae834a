package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"realmgate/cmd/realmgate/server"
	"realmgate/oauth/manifest"
	"realmgate/realms/imports"
)

func (a *app) exportManifestCommand() *cobra.Command {
	var slug string
	cmd := &cobra.Command{Use: "export", Short: "Print a realm's configuration as a manifest, without secrets", Args: cobra.NoArgs}
	requiredFlag(cmd, &slug, "slug", "the realm's `slug`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.read(cmd, slug, func(ctx context.Context, s *server.Server) error {
			content, err := s.Manifests.Export(ctx)
			if err == nil {
				_, err = cmd.OutOrStdout().Write(content)
			}
			return err
		})
	}
	return cmd
}

func (a *app) applyManifestCommand() *cobra.Command {
	var (
		path  string
		realm imports.NewRealm
	)
	cmd := &cobra.Command{Use: "apply", Short: "Create a realm from a manifest, or update it to match", Args: cobra.NoArgs}
	requiredFlag(cmd, &path, "file", "the manifest's `path`, or - for standard input")
	cmd.Flags().StringVar(&realm.Slug, "slug", "", "the realm's `slug`, in place of the manifest's")
	prune := cmd.Flags().Bool("prune", false, "delete what the manifest's sections don't list")
	newRealmFlags(cmd, &realm)
	i := newImporter(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return i.run([]string{path}, func(in imports.Input) (imports.Outcome, error) {
			m, err := manifest.Read(in)
			if err != nil {
				return nil, err
			}
			if realm.Slug = cmp.Or(realm.Slug, m.Slug()); realm.Slug == "" {
				return nil, errors.New("the manifest names no realm; give it a Slug, or pass --slug")
			}
			local := &manifest.Local{Getenv: os.Getenv, Dir: filepath.Dir(path)}
			return a.fillOrCreate(cmd, realm,
				func(ctx context.Context, s *server.Server) (*imports.Report, error) {
					return s.Manifests.Apply(ctx, m, in, manifest.Options{Prune: *prune, Local: local})
				},
				func(ctx context.Context, s *server.Server) (*imports.RealmReport, error) {
					return s.Manifests.Create(ctx, m, in, realm, local)
				})
		})
	}
	return cmd
}

func (*app) manifestSchemaCommand() *cobra.Command {
	return &cobra.Command{Use: "schema", Short: "Print the JSON Schema of a manifest", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		return printJSON(cmd, manifest.Schema())
	}}
}

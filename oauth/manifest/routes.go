package manifest

import (
	"context"
	"io"
	"net/http"

	"github.com/gin-gonic/gin"

	"realmgate/internal/yamldoc"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/imports"
	"realmgate/tenancy"
)

const mediaType = "application/yaml"

type manifestUpload struct {
	imports.Upload
	Prune bool `query:"prune" doc:"Delete what the manifest's sections don't list."`
}

type templateUpload struct {
	imports.Upload
	imports.NewRealm
}

// Mount adds the routes and pages. Any admin may use those of a realm, since each
// section asks for its own permissions.
func (s *Service) Mount(r *routes.Router) {
	r.Raw(routes.Get("/api/manifest.schema.json", "manifest.schema", routes.Protocol()).Doc("Get the JSON Schema of a manifest"), func(c *gin.Context) error {
		c.JSON(http.StatusOK, Schema())
		return nil
	})
	r.Raw(routes.Get("/api/admin/export/manifest", "manifest.export", routes.AnyAdmin()).Doc("Export the sections that you may read, as YAML"), s.download)
	imports.API(r, routes.Post("/api/admin/import/manifest", "manifest.apply", routes.AnyAdmin()).Doc("Make this realm match a manifest"),
		yamldoc.MaxBytes, []string{mediaType}, func(ctx context.Context, upload *manifestUpload, in imports.Input) (*imports.Report, error) {
			return s.applyUpload(ctx, in, upload.Prune)
		})
	imports.Wizard{
		Start: routes.Get("/admin/import/manifest", "manifest.apply", routes.AnyAdmin()).InNav(routes.Realm, 80, "Manifest", "file"),
		Page:  "imports/manifest", MaxBytes: yamldoc.MaxBytes,
		Run: func(ctx context.Context, v *routes.Visit, in imports.Input) (imports.Outcome, error) {
			return s.applyUpload(ctx, in, v.Checked("Prune"))
		},
	}.Mount(r)
	routes.API(r, routes.Get("/api/admin/locks", "lock.list", routes.AnyAdmin()).Doc("List what your provider manages, of what you may read"),
		s.Locks().list)
	s.mountTemplates(r.ControlPlane())
}

// mountTemplates only creates realms. What is in an existing one is for its own admins.
func (s *Service) mountTemplates(r *routes.Router) {
	const name = "realm.create_from_manifest"
	write := routes.Needs(rbac.RealmWrite)
	imports.API(r, routes.Post("/api/admin/realms/{slug}/from-manifest", name, write).Doc("Create a realm with a manifest as its template"),
		yamldoc.MaxBytes, []string{mediaType}, func(ctx context.Context, upload *templateUpload, in imports.Input) (*imports.RealmReport, error) {
			return s.createFromUpload(ctx, in, upload.NewRealm)
		})
	imports.Wizard{
		Start: routes.Get("/admin/realms/_import", name, write).InNav(routes.ControlPlane, 10, "Import a realm", "upload"),
		Page:  "imports/realm", MaxBytes: yamldoc.MaxBytes,
		Run: func(ctx context.Context, v *routes.Visit, in imports.Input) (imports.Outcome, error) {
			return s.createFromUpload(ctx, in, imports.NewRealmFrom(v))
		},
	}.Mount(r)
}

func (s *Service) applyUpload(ctx context.Context, in imports.Input, prune bool) (*imports.Report, error) {
	m, err := Read(in)
	if err != nil {
		return nil, err
	}
	report, err := s.Apply(ctx, m, in, Options{Prune: prune})
	if err == nil && m.Slug() != "" && m.Slug() != tenancy.Current(ctx).Slug {
		report.Note(imports.LeftOut, "field", "Slug", "The manifest was written for another realm, and is applied to this one.", "Make sure that it is the right file.")
	}
	return report, err
}

func (s *Service) createFromUpload(ctx context.Context, in imports.Input, realm imports.NewRealm) (*imports.RealmReport, error) {
	m, err := Read(in)
	if err != nil {
		return nil, err
	}
	return s.Create(ctx, m, in, realm, nil)
}

func (s *Service) download(c *gin.Context) error {
	ctx := c.Request.Context()
	content, err := s.Export(ctx)
	if err != nil {
		return err
	}
	return imports.Download(c, tenancy.Current(ctx).Slug+".yaml", mediaType, func(out io.Writer) error {
		_, err := out.Write(content)
		return err
	})
}

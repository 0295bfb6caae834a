package userlist

import (
	"context"
	"io"

	"github.com/gin-gonic/gin"

	"realmgate/internal/textfile"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/imports"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

type listUpload struct {
	imports.Upload
	Invite bool     `query:"invite" doc:"Mail a link to each listed user who has no password and has never signed in."`
	Column []string `query:"column,explode" doc:"HEADING=MEANING gives a column another meaning. It can be repeated."`
}

// Mount adds the routes and the page.
func (s *Service) Mount(r *routes.Router) {
	write := routes.Needs(rbac.UserWrite)
	mediaTypes := []string{"text/csv", "application/jsonl", "application/octet-stream"}
	imports.API(r, routes.Post("/api/admin/import/users", "user.import", write).Doc("Create and update users from CSV, JSON or a workbook"),
		textfile.MaxBytes, mediaTypes, func(ctx context.Context, upload *listUpload, in imports.Input) (*imports.Report, error) {
			return s.ImportWith(ctx, in, Options{Invite: upload.Invite, Columns: upload.Column})
		})
	r.Raw(imports.Long(routes.Get("/api/admin/export/users", "user.export_list", routes.Needs(rbac.UserRead)), 0).
		Doc("Export all users as CSV, or with ?format=jsonl as JSON Lines"), s.download)
	imports.Wizard{
		Start: routes.Get("/admin/import/users", "user.import", write).InNav(routes.Directory, 90, "Import users", "upload"),
		Page:  "imports/users", MaxBytes: textfile.MaxBytes, Revisable: true,
		Run: func(ctx context.Context, v *routes.Visit, in imports.Input) (imports.Outcome, error) {
			return s.ImportWith(ctx, in, Options{Invite: v.Checked("Invite"), Columns: v.Request.PostForm[columnField]})
		},
	}.Mount(r)
}

// unfiltered has the names by which the list of users can be filtered, and its export can't.
type unfiltered struct {
	users.Account
	Q, State, Role, Group string
}

func (s *Service) download(c *gin.Context) error {
	if err := routes.CheckQuery[unfiltered](c.Request.URL, "format"); err != nil {
		return err
	}
	ctx, format := c.Request.Context(), Format(c.DefaultQuery("format", string(CSV)))
	contentType := map[Format]string{CSV: "text/csv; charset=utf-8", JSONLines: "application/jsonl"}[format]
	return imports.Download(c, tenancy.Current(ctx).Slug+"-users."+string(format), contentType, func(out io.Writer) error {
		return s.Export(ctx, out, format)
	})
}

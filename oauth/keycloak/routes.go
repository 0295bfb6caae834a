package keycloak

import (
	"context"

	"realmgate/internal/text"
	"realmgate/internal/textfile"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/imports"
)

// Files is the API input of an export.
type Files struct {
	imports.Upload
	From string `query:"from" doc:"The Keycloak realm to import, if the files hold several."`
}

type realmFiles struct {
	Files
	imports.NewRealm
}

// Mount adds the routes and pages that fill a realm, and the control plane's that create one.
func (s *Service) Mount(r *routes.Router) {
	mediaTypes := []string{"application/json", "multipart/form-data"}
	const fill, create = "keycloak.import", "realm.create_from_keycloak"
	admin, operator := routes.Needs(rbac.UserWrite), routes.Needs(rbac.RealmWrite)

	imports.API(r, routes.Post("/api/admin/import/keycloak", fill, admin).Doc("Add what a Keycloak export holds to this realm"),
		textfile.MaxBytes, mediaTypes, func(ctx context.Context, files *Files, in imports.Input) (*imports.Report, error) {
			return s.Fill(ctx, in, files.From)
		})
	imports.Wizard{
		Start: routes.Get("/admin/import/keycloak", fill, admin).InNav(routes.Realm, 81, "Keycloak import", "upload"),
		Page:  "imports/keycloak", MaxBytes: textfile.MaxBytes,
		Run: func(ctx context.Context, v *routes.Visit, in imports.Input) (imports.Outcome, error) {
			return s.Fill(ctx, in, text.Clean(v.Field("From")))
		},
	}.Mount(r)

	r = r.ControlPlane()
	imports.API(r, routes.Post("/api/admin/realms/{slug}/from-keycloak", create, operator).Doc("Create a realm from a Keycloak export"),
		textfile.MaxBytes, mediaTypes, func(ctx context.Context, files *realmFiles, in imports.Input) (*imports.RealmReport, error) {
			return s.Create(ctx, in, files.From, files.NewRealm)
		})
	imports.Wizard{
		Start: routes.Get("/admin/realms/_import/keycloak", create, operator),
		Page:  "imports/realm", MaxBytes: textfile.MaxBytes,
		Run: func(ctx context.Context, v *routes.Visit, in imports.Input) (imports.Outcome, error) {
			return s.Create(ctx, in, text.Clean(v.Field("From")), imports.NewRealmFrom(v))
		},
	}.Mount(r)
}

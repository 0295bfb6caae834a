package keys

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const (
	keysPage = "/admin/keys"
	rotated  = "The next key signs from now on. Tokens from the old one stay valid."
	revoked  = "The key is revoked, and its tokens are refused."
)

type pageData struct {
	// Path is the page's own, under which its actions lie.
	Path     string
	Keys     []Key
	CanWrite bool
	Schedule Schedule
	JWKSURL  string
	// Realm is set on the operator's page.
	Realm *tenancy.Realm
}

func (s *Service) mountPages(r *routes.Router) {
	write := routes.Needs(rbac.KeyWrite)
	r.Page(routes.Get(keysPage, "key.list", routes.Needs(rbac.KeyRead)).InNav(routes.Security, 40, "Keys", "key"), s.show)
	post := func(path, name, message string, change routes.Handler) {
		r.Form(routes.Post(keysPage+path, name, write), func(ctx context.Context, v *routes.Visit) error {
			if err := change(ctx, v); err != nil {
				return err
			}
			return v.Redirect(keysPage, message)
		}, s.show)
	}
	post("/rotate", "key.rotate", rotated, func(ctx context.Context, v *routes.Visit) error {
		return s.Rotate(ctx, Algorithm(v.Field("Algorithm")))
	})
	post("/{id}/revoke", "key.revoke", revoked, func(ctx context.Context, v *routes.Visit) error { return s.Revoke(ctx, v.Param("id")) })
	post("/schedule", "key.schedule", "The schedule is saved.", func(ctx context.Context, v *routes.Visit) error {
		days, err := v.Int("RotateEveryDays")
		if err != nil {
			return err
		}
		return s.SetSchedule(ctx, Schedule{RotateEveryDays: days})
	})
}

func (s *Service) show(ctx context.Context, v *routes.Visit) (err error) {
	data := pageData{Path: keysPage, CanWrite: rbac.Can(ctx, rbac.KeyWrite), JWKSURL: tenancy.Issuer(ctx) + "/.well-known/jwks.json"}
	if data.Keys, err = s.List(ctx); err != nil {
		return err
	}
	if data.Schedule, err = s.Schedule(ctx); err != nil {
		return err
	}
	return v.Render("keys/list", data)
}

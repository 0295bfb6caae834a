package login

import (
	"context"
	"strings"

	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

type form struct {
	ReturnTo string
	Hint     string
	// Again is set when somebody who is signed in has to prove it once more.
	Again bool
}

func (s *Service) mountPages(r *routes.Router) {
	r.Page(routes.Get("/login", "security.login", routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		// An app sends people here only when their session won't do.
		if rbac.From(ctx) != nil && v.Query("prompt") == "" && !leadsToApp(returnTo(v)) {
			return v.Redirect(returnTo(v), "")
		}
		return show(ctx, v)
	})
	r.Form(routes.Post("/login", "security.login", routes.Anyone()).SelfAudited(), func(ctx context.Context, v *routes.Visit) error {
		if _, err := s.WithPassword(ctx, v.Field("username"), v.Field("password")); err != nil {
			return err
		}
		return v.Redirect(returnTo(v), "")
	}, show)
	r.Page(routes.Post("/logout", "security.logout", routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		if err := s.Logout(ctx); err != nil {
			return err
		}
		return v.Redirect("/login", "You are signed out.")
	})
}

func show(ctx context.Context, v *routes.Visit) error {
	f := form{ReturnTo: returnTo(v), Hint: v.Query("login_hint")}
	if p := rbac.From(ctx); p != nil && v.Query("prompt") == "login" {
		if f.Again = true; f.Hint == "" {
			f.Hint = p.UserName
		}
	}
	if leadsToApp(f.ReturnTo) {
		v.AllowFormRedirects()
	}
	return v.Render("login/login", f)
}

func returnTo(v *routes.Visit) string { return web.LocalPath(v.Request.FormValue("return_to"), "/") }

func leadsToApp(path string) bool { return strings.HasPrefix(path, "/connect/") }

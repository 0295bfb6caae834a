package login

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
)

type credentials struct {
	UserName string `required:"true" doc:"User name or email."`
	Password string `required:"true"`
}

type result struct {
	CSRFToken string `json:"CsrfToken" doc:"Send it as X-CSRF-Token on every change made with the cookie."`
}

type me struct {
	ID          string `json:"Id"`
	UserName    string
	Email       string
	Roles       []string          `nullable:"false"`
	Permissions []rbac.Permission `nullable:"false"`
	CSRFToken   string            `json:"CsrfToken" doc:"Empty for a token."`
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	routes.API(r, routes.Post("/api/account/login", "security.login", routes.Anyone()).SelfAudited().Doc("Sign in with a password"),
		func(ctx context.Context, in *routes.Body[credentials]) (result, error) {
			p, err := s.WithPassword(ctx, in.Body.UserName, in.Body.Password)
			if err != nil {
				return result{}, err
			}
			return result{CSRFToken: p.CSRF}, nil
		})
	routes.Action(r, routes.Post("/api/account/logout", "security.logout", routes.InPerson()).Doc("End this session"),
		func(ctx context.Context, _ *routes.None) error { return s.Logout(ctx) })
	routes.API(r, routes.Get("/api/account/me", "account.read", routes.SignedIn()).Doc("Get the caller, with roles and permissions"),
		func(ctx context.Context, _ *routes.None) (me, error) {
			p := rbac.From(ctx)
			return me{ID: p.UserID, UserName: p.UserName, Email: p.Email, Roles: p.RoleNames(), Permissions: p.Permissions(), CSRFToken: p.CSRF}, nil
		})
	s.mountPages(r)
}

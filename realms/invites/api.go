package invites

import (
	"context"

	"realmgate/rbac/routes"
)

type accepted struct {
	UserName  string
	CSRFToken string `json:"CsrfToken"`
}

// Mount adds the route and the page.
func (s *Service) Mount(r *routes.Router) {
	routes.API(r, routes.Post("/api/account/bootstrap-admin", acceptAction, routes.Anyone()).SelfAudited().Doc("Accept an invite and sign in"),
		func(ctx context.Context, in *routes.Body[Acceptance]) (accepted, error) {
			p, err := s.Accept(ctx, in.Body)
			if err != nil {
				return accepted{}, err
			}
			return accepted{UserName: p.UserName, CSRFToken: p.CSRF}, nil
		})
	r.Page(routes.Get("/bootstrap", acceptAction, routes.Anyone()).SecretURL(), s.showForm)
	r.Form(routes.Post("/bootstrap", acceptAction, routes.Anyone()).SecretURL().SelfAudited(), s.postForm, s.showForm)
}

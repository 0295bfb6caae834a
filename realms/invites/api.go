package invites

import (
	"context"

	"realmgate/rbac/routes"
	"realmgate/realms/login"
)

type welcome struct {
	UserName string
	login.Reply
}

// Mount adds the route and the page.
func (s *Service) Mount(r *routes.Router) {
	r.Page(routes.Get(welcomePath, "invite.lead_on", routes.Anyone()), s.leadOn)
	routes.API(r, routes.Post("/api/account/bootstrap-admin", acceptAction, routes.Anyone()).SelfAudited().Doc("Accept an invite or a reset link, and sign in"),
		func(ctx context.Context, in *routes.Body[Acceptance]) (welcome, error) {
			a, err := s.Accept(ctx, in.Body, login.Intent{})
			return welcome{a.UserName, a.Reply()}, err
		})
	r.Page(routes.Get("/bootstrap", acceptAction, routes.Anyone()).SecretURL(), s.showForm)
	r.Form(routes.Post("/bootstrap", acceptAction, routes.Anyone()).SecretURL().SelfAudited(), s.postForm, s.showForm)
}

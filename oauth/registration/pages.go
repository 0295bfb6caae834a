package registration

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/oauth/clients"
	"realmgate/oauth/resources"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const pagePath = "/admin/registration"

type pageData struct {
	Policy     Policy
	Scopes     []clients.Scope
	Resources  []*resources.Resource
	Registered int64
	Tokens     paging.List[InitialToken]
	Created    *CreatedToken
	CanWrite   bool
}

func (s *Service) mountPages(r *routes.Router) {
	show := func(ctx context.Context, v *routes.Visit) error { return s.render(ctx, v, nil) }
	write := routes.Needs(rbac.ClientWrite)
	r.Page(routes.Get(pagePath, "registration.read", routes.Needs(rbac.ClientRead)).InNav(routes.Applications, 40, "Client registration", "plug"), show)
	r.Form(routes.Post(pagePath, "registration.update", write), s.submitPolicy, show)
	r.Form(routes.Post(pagePath+"/tokens", "registration.create_token", write), s.submitToken, show)
	r.Form(routes.Post(pagePath+"/tokens/{id}/delete", "registration.revoke_token", write), func(ctx context.Context, v *routes.Visit) error {
		if err := s.RevokeToken(ctx, v.Param("id")); err != nil {
			return err
		}
		return v.Redirect(pagePath, "The token is revoked.")
	}, show)
}

func (s *Service) render(ctx context.Context, v *routes.Visit, created *CreatedToken) error {
	catalog, err := s.resources.Catalog(ctx)
	if err != nil {
		return err
	}
	data := pageData{Scopes: clients.StandardScopes(), Resources: catalog.All(), Created: created, CanWrite: rbac.Can(ctx, rbac.ClientWrite)}
	if data.Policy, err = s.Policy(ctx); err != nil {
		return err
	}
	if data.Tokens, err = s.Tokens(ctx, v.Paging()); err != nil {
		return err
	}
	if err := registered(ctx).Count(&data.Registered).Error; err != nil {
		return err
	}
	return v.Render("registration/settings", data)
}

func (s *Service) submitPolicy(ctx context.Context, v *routes.Visit) error {
	most, err := v.Int("MaxClients")
	if err != nil {
		return err
	}
	change := PolicyChange{Mode: new(Mode(v.Field("Mode"))), MaxClients: &most, Scopes: new(v.List("Scopes")), Audiences: new(v.List("Audiences"))}
	change.MetadataDocuments, change.MetadataHosts = new(v.Checked("MetadataDocuments")), new(v.List("MetadataHosts"))
	if _, err := s.SetPolicy(ctx, change); err != nil {
		return err
	}
	return v.Redirect(pagePath, "The policy is saved.")
}

func (s *Service) submitToken(ctx context.Context, v *routes.Visit) error {
	uses, usesErr := v.Int("Uses")
	days, daysErr := v.Int("ValidDays")
	if err := problem.Join(usesErr, daysErr); err != nil {
		return err
	}
	created, err := s.CreateToken(ctx, NewToken{Name: v.Field("Name"), Uses: uses, ValidDays: days})
	if err != nil {
		return err
	}
	return s.render(ctx, v, created)
}

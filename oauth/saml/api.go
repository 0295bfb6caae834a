package saml

import (
	"context"
	"net/http"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// Mount adds the protocol's endpoints, the API and the pages. Whoever manages clients manages SAML apps.
func (s *Service) Mount(r *routes.Router) {
	s.router = r
	open := routes.Protocol()
	r.Raw(routes.Get(pathMetadata, "saml.metadata", open), s.serveMetadata)
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		r.Page(routes.On(method, pathSSO, signInAction, open).SelfAudited(), s.serveSSO)
		r.Page(routes.On(method, pathSLO, "saml.logout", open).SelfAudited(), s.serveSLO)
	}
	r.Page(routes.Get(pathResume, signInAction, open).SelfAudited(), s.resume)
	r.Page(routes.Get(pathLogout, "saml.logout", open).SelfAudited(), s.serveTour)
	r.Page(routes.Get(pathLaunch+"{id}", signInAction, routes.InPerson()).SelfAudited(), s.launch)

	routes.Enum(r, nameIDFormats...)
	routes.Enum(r, formatRules...)
	routes.Enum(r, bindings...)
	routes.Enum(r, ciphers...)
	routes.Enum(r, sources...)
	routes.Enum(r, nameFormats...)
	routes.Enum(r, append(presets(), "")...)
	routes.Enum(r, nextKey, activeKey, previousKey)
	s.mountApps(r)
	s.mountKeys(r)
	s.mountPages(r)
}

func (s *Service) mountApps(r *routes.Router) {
	const api = "/api/admin/saml-apps"
	read, write := routes.Needs(rbac.ClientRead), routes.Needs(rbac.ClientWrite)
	routes.API(r, routes.Get(api, "saml_app.list", read).Doc("List SAML apps"),
		func(ctx context.Context, q *paging.Query) (paging.List[App], error) { return s.list(ctx, *q) })
	routes.API(r, routes.Post(api, "saml_app.create", write).Created().Doc("Add a SAML app from its metadata, a preset or by hand"),
		func(ctx context.Context, in *routes.Body[newApp]) (App, error) { return s.add(ctx, in.Body) })
	routes.API(r, routes.Get(api+"/{id}", "saml_app.read", read).Doc("Get a SAML app by its ID or entity ID"),
		func(ctx context.Context, in *routes.ID) (App, error) { return s.get(ctx, in.ID) })
	routes.API(r, routes.Patch(api+"/{id}", "saml_app.update", write).Doc("Change a SAML app"),
		func(ctx context.Context, in *routes.IDBody[Change]) (App, error) {
			return s.Update(ctx, in.ID, in.Body.applyTo)
		})
	routes.Action(r, routes.Delete(api+"/{id}", "saml_app.delete", write).Doc("Delete a SAML app"),
		func(ctx context.Context, in *routes.ID) error { return s.Delete(ctx, in.ID) })
}

func (s *Service) add(ctx context.Context, in newApp) (App, error) {
	config, err := in.config()
	if err != nil {
		return App{}, err
	}
	return s.Create(ctx, config)
}

func (s *Service) mountKeys(r *routes.Router) {
	const api = "/api/admin/saml-keys"
	read, write := routes.Needs(rbac.KeyRead), routes.Needs(rbac.KeyWrite)
	routes.API(r, routes.Get(api, "saml_key.list", read).Doc("List the keys that sign SAML messages"),
		func(ctx context.Context, _ *routes.None) (paging.List[samlKey], error) {
			keys, err := s.listKeys(ctx)
			return paging.List[samlKey]{Items: keys, TotalCount: int64(len(keys))}, err
		})
	routes.API(r, routes.Post(api, "saml_key.create", write).Created().Doc("Publish a SAML key that signs nothing yet"),
		func(ctx context.Context, _ *routes.None) (samlKey, error) { return s.addKey(ctx) })
	routes.Action(r, routes.Post(api+"/{id}/activate", "saml_key.activate", write).Doc("Sign with this SAML key from now on"),
		func(ctx context.Context, in *routes.ID) error { return activateKey(ctx, in.ID) })
	routes.Action(r, routes.Delete(api+"/{id}", "saml_key.delete", write).Doc("Withdraw a SAML key that does not sign"),
		func(ctx context.Context, in *routes.ID) error { return deleteKey(ctx, in.ID) })
}

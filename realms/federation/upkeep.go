package federation

import (
	"cmp"
	"context"
	"net/http"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/internal/connlog"
)

type syncCall struct {
	ID   string `path:"id"`
	Body *syncRequest
}

// mountUpkeep adds the routes and tabs for a provider's log, sync and key.
func (s *Service) mountUpkeep(r *routes.Router) {
	const page, api = consolePath + "/{id}", "/api" + consolePath + "/{id}"
	read, write := routes.Needs(rbac.ProviderRead), routes.Needs(rbac.ProviderWrite)

	routes.API(r, routes.Get(api+"/log", "provider.log", read).Doc("List a provider's recent sign-ins and syncs"),
		func(ctx context.Context, q *connlog.Query) (paging.List[connlog.ConnectionEvent], error) {
			return s.readLog(ctx, *q)
		})
	r.Page(routes.Get(page+"/log", "provider.log", read), s.showProvider("providers/log"))

	sync := s.showProvider("providers/sync")
	routes.API(r, routes.Get(api+"/sync", "provider.read_sync", read).Doc("Get a directory's latest sync"),
		func(ctx context.Context, in *routes.ID) (directorySync, error) { return s.syncStatus(ctx, in.ID) })
	routes.API(r, routes.Post(api+"/sync", "provider.request_sync", write).Answers(http.StatusAccepted).Doc("Sync a directory now"),
		func(ctx context.Context, in *syncCall) (directorySync, error) {
			return s.requestSync(ctx, in.ID, *cmp.Or(in.Body, &syncRequest{}))
		})
	r.Page(routes.Get(page+"/sync", "provider.read_sync", read), sync)
	r.Form(routes.Post(page+"/sync", "provider.request_sync", write), func(ctx context.Context, v *routes.Visit) error {
		confirmed, err := v.Int("MayDisable")
		if err == nil {
			_, err = s.requestSync(ctx, v.Param("id"), syncRequest{confirmed})
		}
		return v.Finish(err, consolePath+"/"+v.Param("id")+"/sync", "The sync has begun.")
	}, sync)

	key := s.showProvider("providers/key")
	routes.API(r, routes.Get(api+"/saml-key", "provider.read_key", read).Doc("Get this realm's certificates for a SAML provider"),
		func(ctx context.Context, in *routes.ID) (samlKeys, error) {
			p, err := s.find(ctx, in.ID)
			if err != nil {
				return samlKeys{}, err
			}
			return p.samlKeys(ctx)
		})
	routes.API(r, routes.Post(api+"/saml-key", "provider.rotate_key",
		write).Doc("Take a step in replacing this realm's key for a SAML provider"),
		func(ctx context.Context, in *routes.IDBody[samlKeyChange]) (samlKeys, error) {
			return s.rotateKey(ctx, in.ID, in.Body)
		})
	r.Page(routes.Get(page+"/saml-key", "provider.read_key", read), key)
	r.Form(routes.Post(page+"/saml-key", "provider.rotate_key", write), func(ctx context.Context, v *routes.Visit) error {
		_, err := s.rotateKey(ctx, v.Param("id"), samlKeyChange{keyStep(v.Field("Step"))})
		return v.Finish(err, consolePath+"/"+v.Param("id")+"/saml-key", "Our metadata is updated.")
	}, key)
}

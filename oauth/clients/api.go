package clients

import (
	"context"
	"encoding/json"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// options is a request body. It keeps its JSON, so that only the fields that were
// sent are laid over the defaults or the stored client.
type options struct {
	Config
	AppURL string `json:"AppUrl" doc:"Adds the redirect and logout URIs that the preset has under this address. It is not stored."`
	sent   []byte
}

func (o *options) UnmarshalJSON(data []byte) error {
	type fields options // without this method
	o.sent = append([]byte{}, data...)
	return json.Unmarshal(data, (*fields)(o))
}

func (s *Service) apply(o *options, c *Config) error {
	if err := c.UsePreset(o.Preset); err != nil {
		return err
	}
	if o.ClaimMappings != nil {
		c.ClaimMappings = nil // or new mappings would inherit fields from the old
	}
	if o.ScopeRoles != nil {
		c.ScopeRoles = nil
	}
	if err := json.Unmarshal(o.sent, c); err != nil {
		return err
	}
	return s.placeAt(c, o.AppURL)
}

type rotation struct {
	routes.ID
	Body *struct {
		OverlapSeconds int `doc:"How long the current secret stays valid beside the new one. 0 by default, 30 days at most."`
	}
}

func (s *Service) mountAPI(r *routes.Router) {
	const all, one = "/api/admin/clients", "/api/admin/clients/{id}"
	read, write := routes.Needs(rbac.ClientRead), routes.Needs(rbac.ClientWrite)

	routes.API(r, routes.Get(all, "client.list", read).Doc("List clients"),
		func(ctx context.Context, q *paging.Query) (paging.List[Client], error) { return s.List(ctx, *q) })

	routes.API(r, routes.Post(all, "client.create", write).Created().Doc("Register a client; its secret is shown only here"),
		func(ctx context.Context, in *routes.Body[options]) (WithSecret, error) {
			config := Defaults()
			if err := s.apply(&in.Body, &config); err != nil {
				return WithSecret{}, err
			}
			return s.Create(ctx, config)
		})

	routes.API(r, routes.Get(one, "client.read", read).Doc("Get a client"),
		func(ctx context.Context, in *routes.ID) (Client, error) { return s.Get(ctx, in.ID) })

	routes.API(r, routes.Patch(one, "client.update", write).Doc("Change the options that are sent"),
		func(ctx context.Context, in *routes.IDBody[options]) (Client, error) {
			return s.Update(ctx, in.ID, func(c *Config) error { return s.apply(&in.Body, c) })
		})

	routes.API(r, routes.Get(one+"/recipe", "client.read_recipe", read).Doc("Get the app's own configuration, filled in"),
		func(ctx context.Context, in *routes.ID) (Recipe, error) {
			client, err := s.Get(ctx, in.ID)
			if err != nil {
				return Recipe{}, err
			}
			return s.recipe(ctx, &client.Config, "")
		})

	routes.Action(r, routes.Delete(one, "client.delete", write).Doc("Delete a client and end its tokens"),
		func(ctx context.Context, in *routes.ID) error { return s.Delete(ctx, in.ID) })

	routes.API(r, routes.Post(one+"/rotate-secret", "client.rotate_secret", write).Doc("Give a client a new secret"),
		func(ctx context.Context, in *rotation) (WithSecret, error) {
			var overlap int
			if in.Body != nil {
				overlap = in.Body.OverlapSeconds
			}
			return s.RotateSecret(ctx, in.ID.ID, overlap)
		})

	routes.Action(r, routes.Delete(one+"/previous-secret", "client.revoke_secret", write).Doc("End a rotation early"),
		func(ctx context.Context, in *routes.ID) error { return s.EndRotation(ctx, in.ID) })
}

package manifest

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/yamldoc"
	"realmgate/oauth/clients"
	"realmgate/oauth/resources"
	"realmgate/rbac"
	"realmgate/realms/imports"
)

// Client is a client's options, as the API has them.
type Client struct {
	clients.Config
	Secret *Secret `doc:"A new client without one gets a generated secret, shown once."`
}

func (s *Service) clientSection() part {
	return section[Client]{
		field: clientsField, kind: "client", read: rbac.ClientRead, write: rbac.ClientWrite, keyField: "ClientId",
		name:  func(c *Client) string { return c.ClientID },
		slot:  func(d *Document) **[]Client { return &d.Clients },
		fresh: Client{Config: clients.Defaults()},
		imply: func(node yamldoc.Node, c *Client) {
			var named Client
			yamldoc.Decode(node, &named)
			_ = c.UsePreset(named.Preset) // saving refuses an unknown one
		},
		batch: s.RBAC.Batch,
		known: known{byID: true, page: "/admin/clients"},
		uses: func(c *Client) []ref {
			refs := foldedRefs(rolesField, c.AdminRoles)
			for _, audience := range c.Audiences {
				refs = append(refs, ref{resourcesField, text.Clean(audience)})
			}
			return refs
		},
		list: func(ctx context.Context) (list []Client, err error) {
			all, err := s.Clients.All(ctx)
			for _, c := range all {
				if !c.IsDynamic {
					list = append(list, Client{Config: c.Config})
				}
			}
			return list, err
		},
		secret: func(_ context.Context, a *application, _, wanted *Client) (bool, error) {
			wanted.Secret = nil
			_, changed := a.clientSecrets[text.Clean(wanted.ClientID)]
			return changed, nil
		},
		save:   s.saveClient,
		remove: func(ctx context.Context, c *Client) error { return s.Clients.Delete(ctx, c.ClientID) },
	}
}

func (s *Service) saveClient(ctx context.Context, a *application, before, wanted *Client) (Client, error) {
	id := text.Clean(wanted.ClientID)
	secret, given := a.clientSecrets[id]
	var saved clients.WithSecret
	var err error
	if before == nil {
		saved, err = s.Clients.CreateFrom(ctx, wanted.Config, clients.Provenance{Secret: secret})
	} else {
		saved.Client, err = s.Clients.Update(ctx, id, func(c *clients.Config) error { *c = wanted.Config; return nil })
	}
	switch {
	case err != nil:
	case given && saved.Authentication != clients.AuthSecret:
		err = problem.Invalid("Manifest.Secret", "This client does not authenticate with a secret.").On("Secret")
	case given && before != nil:
		err = s.Clients.SetSecret(ctx, id, secret)
	case saved.Authentication == clients.AuthSecret && len(saved.Secrets) == 0:
		saved, err = s.Clients.RotateSecret(ctx, id, 0)
	}
	if saved.ClientSecret != "" {
		a.report.Secrets = append(a.report.Secrets, imports.Secret{ClientID: id, ClientSecret: saved.ClientSecret})
	}
	return Client{Config: saved.Config}, err
}

// hashClientSecrets does the slow work before the transaction. It keeps the
// secrets that differ from the stored ones.
func (s *Service) hashClientSecrets(ctx context.Context, a *application) error {
	a.clientSecrets = map[string]clients.ImportedSecret{}
	list, _ := a.root.Get(clientsField)
	for _, node := range list.Items() {
		var c Client
		if yamldoc.Decode(node, &c); c.Secret == nil {
			continue
		}
		if err := a.check(node, s.hashClientSecret(ctx, a, &c)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) hashClientSecret(ctx context.Context, a *application, c *Client) error {
	// Without this, a preview would tell a mere reader whether a guess is right.
	if err := rbac.Require(ctx, rbac.ClientWrite); err != nil {
		return err
	}
	plain, err := c.Secret.resolve(a.Local, "Secret")
	if err != nil {
		return err
	}
	id := text.Clean(c.ClientID)
	stored, err := s.Clients.Get(ctx, id)
	if err != nil && !problem.From(err).CallerFault() {
		return err
	}
	if same, err := s.Clients.VerifySecret(ctx, &stored, plain); same || err != nil {
		return err
	}
	a.clientSecrets[id], err = s.Clients.HashSecret(ctx, plain)
	return err
}

func (s *Service) resourceSection() part {
	type resource = resources.NewResource
	described := func(r *resources.Resource, err error) (resource, error) {
		if err != nil {
			return resource{}, err
		}
		return resource{
			Audience: r.Audience, Name: r.Name, Description: r.Description, Scopes: r.Scopes, AccessTokenSeconds: r.AccessTokenSeconds,
		}, nil
	}
	return section[resource]{
		field: resourcesField, kind: "resource", read: rbac.ResourceRead, write: rbac.ResourceWrite, keyField: "Audience",
		name: func(r *resource) string { return r.Audience },
		slot: func(d *Document) **[]resource { return &d.Resources },
		known: known{page: "/admin/resources", nameOf: func(ctx context.Context, id string) (string, error) {
			r, err := described(s.Resources.Get(ctx, id))
			return r.Audience, err
		}},
		list: func(ctx context.Context) (list []resource, err error) {
			catalog, err := s.Resources.Catalog(ctx)
			if err != nil {
				return nil, err
			}
			for _, stored := range catalog.All() {
				r, _ := described(stored, nil)
				list = append(list, r)
			}
			return list, nil
		},
		save: func(ctx context.Context, _ *application, before, r *resource) (resource, error) {
			if before == nil {
				return described(s.Resources.Create(ctx, *r))
			}
			return described(s.Resources.Update(ctx, before.Audience, resources.ResourceChange{
				Name: &r.Name, Description: &r.Description, Scopes: &r.Scopes, AccessTokenSeconds: &r.AccessTokenSeconds,
			}))
		},
		remove: func(ctx context.Context, r *resource) error { return s.Resources.Delete(ctx, r.Audience) },
	}
}

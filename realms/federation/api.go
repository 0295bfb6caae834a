package federation

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

type identitiesQuery struct {
	ID string `path:"id"`
	paging.Query
}

type linkInput struct {
	User    string `required:"true" doc:"The account's ID, user name or email."`
	Subject string `required:"true" doc:"The person's ID at the provider. They are shown it when they sign in unlinked."`
}

type identityPath struct {
	ID       string `path:"id"`
	Identity string `path:"identity"`
}

func (s *Service) mountAPI(r *routes.Router) {
	const all, one = "/api/admin/providers", "/api/admin/providers/{id}"
	read, write := routes.Needs(rbac.ProviderRead), routes.Needs(rbac.ProviderWrite)
	routes.API(r, routes.Get(all, "provider.list", read).Doc("List the upstream providers"),
		func(ctx context.Context, in *paging.Query) (paging.List[Provider], error) { return s.List(ctx, *in) })
	routes.API(r, routes.Post(all, "provider.create", write).Created().Doc("Verify and add an upstream provider"),
		func(ctx context.Context, in *routes.Body[ProviderInput]) (Provider, error) {
			return s.Create(ctx, in.Body)
		})
	routes.API(r, routes.Get(one, "provider.read", read).Doc("Get a provider by its ID or slug"),
		func(ctx context.Context, in *routes.ID) (Provider, error) { return s.Get(ctx, in.ID) })
	routes.API(r, routes.Patch(one, "provider.update", write).Doc("Change a provider"),
		func(ctx context.Context, in *routes.IDBody[ProviderInput]) (Provider, error) {
			return s.Update(ctx, in.ID, in.Body)
		})
	routes.Action(r, routes.Delete(one, "provider.delete", write).Doc("Delete a provider, with its sessions and mapped roles"),
		func(ctx context.Context, in *routes.ID) error { return s.Delete(ctx, in.ID) })
	routes.API(r, routes.Get(one+"/health", "provider.health", read).Doc("Get a provider's recent health"),
		func(ctx context.Context, in *routes.ID) (ProviderHealth, error) { return s.Health(ctx, in.ID) })
	routes.API(r, routes.Post(one+"/check", "provider.check", write).Doc("Contact a provider now"),
		func(ctx context.Context, in *routes.ID) (ProviderHealth, error) { return s.Check(ctx, in.ID) })
	routes.API(r, routes.Post(one+"/test", "provider.test",
		write).ReadOnly().Doc("Try a name and a password at a directory, and change no account"),
		func(ctx context.Context, in *routes.IDBody[directoryCredentials]) (TestResult, error) {
			return s.testPassword(ctx, in.ID, in.Body)
		})
	routes.API(r, routes.Get(one+"/identities", "provider.list_identities", read).Doc("List the identities that are linked at a provider"),
		func(ctx context.Context, in *identitiesQuery) (paging.List[LinkedIdentity], error) {
			return s.IdentitiesAt(ctx, in.ID, in.Query)
		})
	routes.Action(r, routes.Post(one+"/identities", "provider.link", write).Doc("Link an identity to an account, on your own word"),
		func(ctx context.Context, in *routes.IDBody[linkInput]) error { return s.linkNamed(ctx, in.ID, in.Body) })
	routes.Action(r, routes.Delete(one+"/identities/{identity}", "provider.unlink", write).Doc("Unlink an identity from its account"),
		func(ctx context.Context, in *identityPath) error { return s.Unlink(ctx, in.ID, in.Identity) })

	routes.API(r, routes.Get("/api/account/identities", "identity.list", routes.SignedIn()).Doc("List your linked identities"),
		func(ctx context.Context, in *paging.Query) (paging.List[LinkedIdentity], error) {
			return s.IdentitiesOf(ctx, rbac.From(ctx).UserID, *in)
		})
	routes.Action(r, routes.Delete("/api/account/identities/{id}", "security.identity_unlink", routes.InPerson()).Doc("Unlink one of your identities"),
		func(ctx context.Context, in *routes.ID) error { return s.UnlinkOwn(ctx, in.ID) })
}

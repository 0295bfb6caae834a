package federation

import (
	"context"
	"strings"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const consolePath = "/admin/providers"

type listPage struct {
	paging.List[Provider]
	Health   map[string]HealthStatus
	CanWrite bool
}

type providerPage struct {
	Provider
	// Origin is the realm's, to show the redirect URI of a provider that is not saved yet.
	Origin     string
	Mappings   []string
	Health     ProviderHealth
	Identities paging.List[LinkedIdentity]
	CanWrite   bool
}

func (s *Service) mountConsole(r *routes.Router) {
	const one = consolePath + "/{id}"
	read, write := routes.Needs(rbac.ProviderRead), routes.Needs(rbac.ProviderWrite)
	settings, health, people := s.showProvider("providers/settings"), s.showProvider("providers/health"), s.showProvider("providers/people")

	r.Page(routes.Get(consolePath, "provider.list", read).InNav(routes.Security, 20, "Providers", "globe"), s.showList)
	r.Page(routes.Get(consolePath+"/new", "provider.create", write), showNew)
	r.Form(routes.Post(consolePath+"/new", "provider.create", write), func(ctx context.Context, v *routes.Visit) error {
		in, err := readForm(v)
		if err != nil {
			return err
		}
		in.Slug = new(v.Field("Slug"))
		p, err := s.Create(ctx, in)
		if err != nil {
			return err
		}
		return v.Redirect(consolePath+"/"+p.Slug, p.Name+" answered correctly and is saved.")
	}, showNew)
	r.Page(routes.Get(one, "provider.read", read), settings)
	r.Form(routes.Post(one, "provider.update", write), func(ctx context.Context, v *routes.Visit) error {
		in, err := readForm(v)
		if err != nil {
			return err
		}
		in.Enabled, in.RequiredForAdmins = new(v.Checked("Enabled")), new(v.Checked("RequiredForAdmins"))
		p, err := s.Update(ctx, v.Param("id"), in)
		if err != nil {
			return err
		}
		return v.Redirect(consolePath+"/"+p.Slug, "Saved.")
	}, settings)
	r.Form(routes.Post(one+"/delete", "provider.delete", write), func(ctx context.Context, v *routes.Visit) error {
		if err := s.Delete(ctx, v.Param("id")); err != nil {
			return err
		}
		return v.Redirect(consolePath, "The provider is deleted.")
	}, settings)
	r.Page(routes.Get(one+"/health", "provider.health", read), health)
	r.Page(routes.Post(one+"/check", "provider.check", write), func(ctx context.Context, v *routes.Visit) error {
		if _, err := s.Check(ctx, v.Param("id")); err != nil {
			return err
		}
		return v.Redirect(consolePath+"/"+v.Param("id")+"/health", "")
	})
	r.Page(routes.Get(one+"/identities", "provider.list_identities", read), people)
	r.Form(routes.Post(one+"/identities/{identity}/delete", "provider.unlink", write), func(ctx context.Context, v *routes.Visit) error {
		if err := s.Unlink(ctx, v.Param("id"), v.Param("identity")); err != nil {
			return err
		}
		return v.Redirect(consolePath+"/"+v.Param("id")+"/identities", "The identity is no longer linked.")
	}, people)
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	list, err := s.List(ctx, v.Paging())
	if err != nil {
		return err
	}
	page := listPage{List: list, Health: map[string]HealthStatus{}, CanWrite: rbac.Can(ctx, rbac.ProviderWrite)}
	for _, p := range list.Items {
		health, err := s.Health(ctx, p.ID)
		if err != nil {
			return err
		}
		page.Health[p.ID] = health.Status
	}
	return v.Render("providers/list", page)
}

// showNew asks for the recent sign-in first, so that nobody fills the form in vain.
func showNew(ctx context.Context, v *routes.Visit) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	page := providerPage{Origin: tenancy.Issuer(ctx), CanWrite: true}
	page.Scopes = defaultScopes()
	return v.Render("providers/new", page)
}

func (s *Service) showProvider(name string) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) (err error) {
		page := providerPage{CanWrite: rbac.Can(ctx, rbac.ProviderWrite)}
		if page.Provider, err = s.Get(ctx, v.Param("id")); err != nil {
			return err
		}
		if page.Health, err = s.Health(ctx, page.ID); err != nil {
			return err
		}
		if name == "providers/people" {
			if page.Identities, err = s.IdentitiesAt(ctx, page.ID, v.Paging()); err != nil {
				return err
			}
		}
		for _, mapping := range page.RoleMappings {
			page.Mappings = append(page.Mappings, mapping.Value+mappingArrow+mapping.Role)
		}
		return v.Render(name, page)
	}
}

// mappingArrow is not "=", which the names of directory groups are full of.
const mappingArrow = " -> "

func readForm(v *routes.Visit) (ProviderInput, error) {
	in := ProviderInput{
		Name: new(v.Field("Name")), Issuer: new(v.Field("Issuer")), ClientID: new(v.Field("ClientId")), Scopes: new(v.List("Scopes")),
		CreateUsers: new(v.Checked("CreateUsers")), TrustEmail: new(v.Checked("TrustEmail")), Domains: new(v.List("Domains")),
		RoleClaim: new(v.Field("RoleClaim")), RolePreset: v.Checked("RolePreset"), EndUpstreamSession: new(v.Checked("EndUpstreamSession")),
	}
	if typed := v.Field("ClientSecret"); typed != "" || v.Checked("RemoveSecret") {
		in.ClientSecret = &typed
	}
	var mappings []RoleMapping
	for _, line := range v.List("RoleMappings") {
		value, role, ok := strings.Cut(line, strings.TrimSpace(mappingArrow))
		if !ok {
			return in, invalid("RoleMappings", "%q is not a mapping. Write it like owner%s%s.", text.Clip(line, maxNameLength), mappingArrow, rbac.Admin)
		}
		mappings = append(mappings, RoleMapping{Value: value, Role: role})
	}
	in.RoleMappings = &mappings
	return in, nil
}

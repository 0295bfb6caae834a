package federation

import (
	"cmp"
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/internal/connlog"
	"realmgate/tenancy"
)

const consolePath = "/admin/providers"

type listPage struct {
	paging.List[Provider]
	Health map[string]HealthStatus
	// Stopped has the slugs of the directories whose last sync was held or failed.
	Stopped  []string
	CanWrite bool
}

type providerPage struct {
	Provider
	// Origin is the realm's, to show the redirect URI of a provider that is not saved yet.
	Origin string
	// Presets are offered for a new provider, and Known is this one's.
	Presets               []preset
	Known                 preset
	RoleLines, GroupLines []string
	Proven, CanLink       bool
	Health                ProviderHealth
	Identities            paging.List[LinkedIdentity]
	Log                   paging.List[connlog.ConnectionEvent]
	Sync                  directorySync
	Keys                  samlKeys
	CanWrite              bool
	// Loss names who can't sign in without the provider.
	Loss string
}

func (s *Service) mountConsole(r *routes.Router) {
	const one = consolePath + "/{id}"
	read, write := routes.Needs(rbac.ProviderRead), routes.Needs(rbac.ProviderWrite)
	settings, health, people := s.showProvider("providers/settings"), s.showProvider("providers/health"), s.showProvider("providers/people")

	r.Page(routes.Get(consolePath, "provider.list", read).InNav(routes.Security, 20, "Providers", "globe"), s.showList)
	r.Page(routes.Get(consolePath+"/new", "provider.create", write), s.showNew)
	r.Form(routes.Post(consolePath+"/new", "provider.create", write), func(ctx context.Context, v *routes.Visit) error {
		in, err := readForm(v)
		if err != nil {
			return err
		}
		in.Slug, in.Preset = new(v.Field("Slug")), new(v.Field("Preset"))
		p, err := s.Create(ctx, in)
		if err != nil {
			return err
		}
		return v.Redirect(consolePath+"/"+p.Slug, p.Name+" answered correctly and is saved.")
	}, s.showNew)
	r.Page(routes.Get(one, "provider.read", read), settings)
	r.Form(routes.Post(one, "provider.update", write), func(ctx context.Context, v *routes.Visit) error {
		in, err := readForm(v)
		if err != nil {
			return err
		}
		in.Enabled, in.RequiredForAdmins = new(v.Checked("Enabled")), new(v.Checked("RequiredForAdmins"))
		in.Enforced, in.BreakGlassAdmin = new(v.Checked("Enforced")), new(v.Field("BreakGlassAdmin"))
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
	r.Form(routes.Post(one+"/identities", "provider.link", write), func(ctx context.Context, v *routes.Visit) error {
		err := s.linkNamed(ctx, v.Param("id"), linkInput{User: v.Field("User"), Subject: v.Field("Subject")})
		return v.Finish(err, consolePath+"/"+v.Param("id")+"/identities", "The identity is linked.")
	}, people)
	test := s.showProvider("providers/test")
	r.Page(routes.Get(one+"/test", "provider.read", read), test)
	r.Form(routes.Post(one+"/test", "provider.test", write).ReadOnly(), s.beginTest, test)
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
	err = tenancy.DB(ctx).Raw("SELECT slug FROM providers JOIN provider_syncs ON provider_id = id WHERE enabled AND state IN ? ORDER BY slug",
		[]syncState{syncHeld, syncFailed}).Scan(&page.Stopped).Error
	if err != nil {
		return err
	}
	return v.Render("providers/list", page)
}

// showNew asks for the recent sign-in first, so that nobody fills the form in vain.
func (s *Service) showNew(ctx context.Context, v *routes.Visit) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	p := &record{}
	if _, err := s.chooseKind(p, nil, ProviderInput{Kind: new(Kind(v.Request.FormValue("Kind"))),
		Preset: new(v.Request.FormValue("Preset"))}); err != nil {
		return err
	}
	if p.Preset != "" {
		slug, err := s.freeSlug(ctx, p.Preset)
		if p.Slug = slug; err != nil {
			return err
		}
	}
	page := newProviderPage(ctx, p)
	page.Presets = presets()
	return v.Render("providers/new", page)
}

func newProviderPage(ctx context.Context, p *record) providerPage {
	page := providerPage{Provider: p.view(ctx), Origin: tenancy.Issuer(ctx), CanWrite: rbac.Can(ctx, rbac.ProviderWrite)}
	page.Known, _ = presetNamed(p.Preset)
	page.Connection = Connection{
		OIDC: cmp.Or(page.OIDC, &OIDCSettings{}), OAuth2: cmp.Or(page.OAuth2, &OAuth2Settings{}), LDAP: cmp.Or(page.LDAP, &LDAPSettings{}),
		SAML: cmp.Or(page.SAML, &SAMLSettings{}),
	}
	for _, mapping := range p.RoleMappings {
		page.RoleLines = append(page.RoleLines, mapping.Value+mappingArrow+mapping.Role)
	}
	for _, mapping := range p.GroupMappings {
		page.GroupLines = append(page.GroupLines, mapping.Value+mappingArrow+mapping.Group)
	}
	return page
}

func (s *Service) showProvider(name string) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		p, err := s.find(ctx, v.Param("id"))
		if err != nil {
			return err
		}
		page := newProviderPage(ctx, p)
		if page.Health, err = s.Health(ctx, p.ID); err != nil {
			return err
		}
		if page.Proven, err = isProven(ctx, p); err != nil {
			return err
		}
		if admin, err := s.Users.Get(ctx, p.BreakGlassAdmin); err == nil {
			page.BreakGlassAdmin = admin.UserName
		}
		switch name {
		case "providers/settings":
			page.Loss, err = lossOf(ctx, p)
		case "providers/people":
			if page.Identities, err = s.IdentitiesAt(ctx, p.ID, v.Paging()); err != nil {
				return err
			}
			page.CanLink = page.CanWrite && rbac.Can(ctx, rbac.UserWrite)
		case "providers/test":
			v.AllowFormRedirects()
		case "providers/log":
			page.Log, err = s.readLog(ctx, connlog.Query{ID: p.ID, Failed: v.Query("failed") == "true", Query: v.Paging()})
		case "providers/sync":
			page.Sync, err = s.syncStatus(ctx, p.ID)
		case "providers/key":
			page.Keys, err = p.samlKeys(ctx)
		}
		if err != nil {
			return err
		}
		return v.Render(name, page)
	}
}

package saml

import (
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const (
	appsPage = "/admin/saml-apps"
	keysPage = "/admin/saml-keys"
)

type pageData struct {
	CanWrite, SeesKeys bool
	List               paging.List[App]
	Products           []product
	Keys               []samlKey

	App     App
	Product *product
	// Groups are the choices, with any that the app names and that is gone.
	Groups []string
	Ours   ourSide
}

// ourSide is what an admin enters at an app.
type ourSide struct {
	MetadataURL, EntityID, SignOnURL, LogoutURL string
	Key                                         samlKey
}

func (s *Service) mountPages(r *routes.Router) {
	const one = appsPage + "/{id}"
	read, write := routes.Needs(rbac.ClientRead), routes.Needs(rbac.ClientWrite)
	overview, settings, attributes := s.showApp("saml/overview"), s.showApp("saml/settings"), s.showApp("saml/attributes")
	r.Page(routes.Get(appsPage, "saml_app.list", read).InNav(routes.Applications, 15, "SAML apps", "link"), s.showList)
	r.Page(routes.Get(appsPage+"/new", "saml_app.create", write), showNew)
	r.Form(routes.Post(appsPage+"/new", "saml_app.create", write), s.submitNew, showNew)
	r.Page(routes.Get(one, "saml_app.read", read), overview)
	r.Form(routes.Post(one+"/metadata", "saml_app.update", write), s.submitMetadata, overview)
	r.Form(routes.Post(one+"/delete", "saml_app.delete", write), s.submitDeletion, overview)
	r.Page(routes.Get(one+"/settings", "saml_app.read", read), settings)
	r.Form(routes.Post(one+"/settings", "saml_app.update", write), s.submitSettings, settings)
	r.Page(routes.Get(one+"/attributes", "saml_app.read", read), attributes)
	r.Form(routes.Post(one+"/name-id", "saml_app.update", write), s.submitNameID, attributes)
	r.Form(routes.Post(one+"/attributes", "saml_app.update", write), s.submitAttribute, attributes)
	r.Form(routes.Post(one+"/attributes/remove", "saml_app.update", write), s.submitRemoval, attributes)

	writeKeys := routes.Needs(rbac.KeyWrite)
	r.Page(routes.Get(keysPage, "saml_key.list", routes.Needs(rbac.KeyRead)), s.showKeys)
	r.Form(routes.Post(keysPage, "saml_key.create", writeKeys), func(ctx context.Context, v *routes.Visit) error {
		_, err := s.addKey(ctx)
		return v.Finish(err, keysPage, "The key is published. Give its certificate to every app, and then activate it.")
	}, s.showKeys)
	r.Form(routes.Post(keysPage+"/{id}/activate", "saml_key.activate", writeKeys), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(activateKey(ctx, v.Param("id")), keysPage, "The key signs from now on. Delete the previous one once every app works.")
	}, s.showKeys)
	r.Form(routes.Post(keysPage+"/{id}/delete", "saml_key.delete", writeKeys), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(deleteKey(ctx, v.Param("id")), keysPage,
			"The key is deleted. Remove its certificate from apps that don't read our metadata.")
	}, s.showKeys)
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	list, err := s.list(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("saml/list", pageData{List: list, CanWrite: rbac.Can(ctx, rbac.ClientWrite), SeesKeys: rbac.Can(ctx, rbac.KeyRead)})
}

func showNew(_ context.Context, v *routes.Visit) error {
	return v.Render("saml/new", pageData{Products: products()})
}

func (s *Service) showKeys(ctx context.Context, v *routes.Visit) error {
	if err := v.RequireToShow(rbac.KeyRead); err != nil {
		return err
	}
	keys, err := s.listKeys(ctx)
	if err != nil {
		return err
	}
	return v.Render("saml/keys", pageData{Keys: keys, CanWrite: rbac.Can(ctx, rbac.KeyWrite)})
}

func (s *Service) showApp(page string) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		if err := v.RequireToShow(rbac.ClientRead); err != nil {
			return err
		}
		r, policy, err := s.find(ctx, v.Param("id"))
		if err != nil {
			return err
		}
		data := pageData{App: r.shown(policy), Product: productOf(r.Config.Preset), CanWrite: rbac.Can(ctx, rbac.ClientWrite)}
		data.Groups = slices.Clone(data.App.AllowedGroups)
		for _, group := range policy.Groups() {
			data.Groups = append(data.Groups, group.Name)
		}
		slices.Sort(data.Groups)
		if data.Groups = slices.Compact(data.Groups); !v.Unseen() {
			keys, err := s.keys(ctx)
			if err != nil {
				return err
			}
			origin := tenancy.Issuer(ctx)
			data.Ours = ourSide{origin + pathMetadata, keys[0].EntityID, origin + pathSSO, origin + pathSLO, keys[0].shown()}
		}
		return v.Render(page, data)
	}
}

package manifest

import (
	"context"
	"slices"

	"realmgate/oauth/saml"
	"realmgate/rbac"
)

func (s *Service) samlAppName(ctx context.Context, id string) (string, error) {
	all, err := s.SAML.All(ctx)
	if at := slices.IndexFunc(all, func(app saml.App) bool { return app.ID == id }); at >= 0 {
		return all[at].EntityID, err
	}
	return id, err
}

func (s *Service) samlAppSection() part {
	return section[saml.Config]{
		field: "SamlApps", kind: "SAML app", read: rbac.ClientRead, write: rbac.ClientWrite, keyField: "EntityId",
		name:  func(app *saml.Config) string { return app.EntityID },
		slot:  func(d *Document) **[]saml.Config { return &d.SAMLApps },
		fresh: saml.Defaults(),
		known: known{target: "saml_app", page: "/admin/saml-apps", nameOf: s.samlAppName},
		uses: func(app *saml.Config) []ref {
			groups := slices.Clone(app.AllowedGroups)
			for _, attribute := range app.Attributes {
				if attribute.IfGroup != "" {
					groups = append(groups, attribute.IfGroup)
				}
			}
			return foldedRefs(groupsField, groups)
		},
		list: func(ctx context.Context) (list []saml.Config, err error) {
			if s.SAML == nil {
				return nil, nil
			}
			all, err := s.SAML.All(ctx)
			for _, app := range all {
				list = append(list, app.Config)
			}
			return list, err
		},
		save: func(ctx context.Context, _ *application, before, wanted *saml.Config) (_ saml.Config, err error) {
			var app saml.App
			if before == nil {
				app, err = s.SAML.Create(ctx, *wanted)
			} else {
				app, err = s.SAML.Update(ctx, before.EntityID, func(c *saml.Config) error {
					*c = *wanted
					return nil
				})
			}
			return app.Config, err
		},
		remove: func(ctx context.Context, app *saml.Config) error { return s.SAML.Delete(ctx, app.EntityID) },
	}
}

package manifest

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/oauth/apps"
	"realmgate/rbac"
)

// appSection manages approved apps. What people have only submitted is theirs, and
// is neither exported nor pruned.
func (s *Service) appSection() part {
	// ids is filled by list, which runs before anything is saved or removed.
	ids := map[string]string{}
	return section[apps.Spec]{
		field: appsField, kind: "app", read: rbac.AppRead, write: rbac.AppReview, keyField: "Slug",
		name: func(app *apps.Spec) string { return app.Slug },
		slot: func(d *Document) **[]apps.Spec { return &d.Apps },
		known: known{page: "/admin/apps", itemsAt: "/apps", nameOf: func(ctx context.Context, id string) (string, error) {
			app, err := s.Apps.Get(ctx, id)
			return app.Slug, err
		}},
		list: func(ctx context.Context) (list []apps.Spec, err error) {
			for q := (paging.Query{Limit: paging.MaxLimit}); ; {
				page, err := s.Apps.List(ctx, apps.Filter{Statuses: []apps.Status{apps.Approved, apps.PendingUpdate}}, q)
				for _, app := range page.Items {
					list, ids[app.Slug] = append(list, app.Spec), app.ID
				}
				if q.Cursor = page.NextCursor; err != nil || q.Cursor == "" {
					return list, err
				}
			}
		},
		save: func(ctx context.Context, _ *application, before, wanted *apps.Spec) (_ apps.Spec, err error) {
			var app apps.App
			if before == nil {
				app, err = s.Apps.Register(ctx, *wanted)
			} else {
				app, err = s.Apps.Update(ctx, ids[before.Slug], wanted.Patch())
			}
			if err == nil && app.Status != apps.Approved {
				app, err = s.Apps.Approve(ctx, app.ID, apps.Approval{Revision: app.Revision})
			}
			return app.Spec, err
		},
		remove: func(ctx context.Context, app *apps.Spec) error { return s.Apps.Delete(ctx, ids[app.Slug]) },
	}
}

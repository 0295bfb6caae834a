package backups

import (
	"context"
	"time"

	"realmgate/internal/paging"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms"
	"realmgate/realms/archive"
	"realmgate/tenancy/audit"
)

// workTimeout is how long a request may take to back up or restore a realm.
const workTimeout = time.Hour

type bySlug struct {
	Slug string `path:"slug"`
}

type byName[T any] struct {
	Slug string `path:"slug"`
	Name string `path:"name"`
	Body T      `required:"true"`
}

func long(route routes.Route) routes.Route { return route.Long(web.MaxBodyBytes, workTimeout) }

// Mount adds the control plane's routes and pages.
func (s *Service) Mount(r *routes.Router) {
	r = r.ControlPlane()
	const all, one = "/api/admin/realms/{slug}/backups", "/api/admin/realms/{slug}/backups/{name}"
	read, write := routes.Needs(rbac.RealmRead), routes.Needs(rbac.RealmWrite)

	routes.API(r, routes.Get(all, "realm.list_backups", read).Doc("List a realm's stored backups, the newest first"),
		func(ctx context.Context, in *bySlug) (paging.List[realms.StoredBackup], error) {
			list, err := s.Stored(ctx, in.Slug)
			return paging.List[realms.StoredBackup]{Items: list, TotalCount: int64(len(list))}, err
		})
	routes.API(r, long(routes.Post(all, "realm.backup", write)).Doc("Back up a realm now, unless its newest backup holds all of it"),
		func(ctx context.Context, in *bySlug) (realms.StoredBackup, error) {
			stored, _, err := s.backUpNow(ctx, in.Slug)
			return stored, err
		})
	routes.API(r, long(routes.Post(one+"/restore", "realm.restore", write)).Doc("Turn a realm back to a backup, or try that out"),
		func(ctx context.Context, in *byName[BackupRestore]) (archive.Restored, error) {
			restored, err := s.restoreInPlace(ctx, in.Slug, in.Name, in.Body)
			if err == nil && restored.DryRun {
				err = audit.Record(ctx, audit.Entry{
					Action: "realm.try_restore", Target: audit.Target{Type: "realm", ID: restored.Realm.ID, Name: restored.Realm.Slug},
				})
			}
			return restored, err
		})
	routes.API(r, long(routes.Post(one+"/copy", "realm.restore_copy", write)).Created().Doc("Make a new realm from a backup"),
		func(ctx context.Context, in *byName[BackupCopy]) (archive.Restored, error) {
			return s.restoreAsCopy(ctx, in.Slug, in.Name, in.Body)
		})
	s.mountPages(r)
}

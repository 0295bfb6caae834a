package fleet

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms"
	"realmgate/realms/imports"
)

// manifestText is YAML, or a JSON object that is kept as indented text, which is YAML too.
type manifestText string

func (m *manifestText) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, (*string)(m)) == nil {
		return nil
	}
	// Encoding it again replaces the escapes that YAML lacks, such as surrogate pairs.
	var object map[string]any
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if err := decoder.Decode(&object); err != nil {
		return err
	}
	var indented bytes.Buffer
	encoder := json.NewEncoder(&indented)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(object)
	*m = manifestText(indented.String())
	return err
}

func (manifestText) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{
		Description: "A manifest as YAML text or as an object. It may have placeholders, locked entries and Quotas.",
		OneOf:       []*huma.Schema{{Type: huma.TypeString}, {Type: huma.TypeObject, AdditionalProperties: true}},
	}
}

type newBlueprint struct {
	Name     string       `required:"true" doc:"Lower-case letters, digits and hyphens. It can never change."`
	Manifest manifestText `required:"true"`
}

type blueprintPatch struct{ Manifest *manifestText }

type byName struct {
	Name string `path:"name"`
}

type versionByName struct {
	Name    string `path:"name"`
	Version int64  `query:"version" doc:"Defaults to the latest."`
}

type pageByName struct {
	Name   string `path:"name"`
	Limit  int    `query:"limit" minimum:"1" maximum:"500" default:"50" doc:"Items per page."`
	Cursor string `query:"cursor" doc:"NextCursor of the previous page."`
}

type patchByName struct {
	Name string         `path:"name"`
	Body blueprintPatch `required:"true"`
}

type driftBySlug struct {
	Slug    string `path:"slug"`
	Version int64  `query:"version" doc:"Defaults to the latest."`
}

type rotationBySlug struct {
	Slug string   `path:"slug"`
	Body Rotation `required:"true"`
}

type rollBack struct {
	Version int64 `doc:"Defaults to the one before the rollout's."`
}

type rollBackByID struct {
	ID   string `path:"id"`
	Body *rollBack
}

// Mount adds the routes and pages, and the check of tokens for the fleet.
func (b *Blueprints) Mount(r *routes.Router) {
	r.AddCheck(keepTokenToFleet)
	r = r.ControlPlane()
	const all, one, realm = "/api/admin/fleet/blueprints", "/api/admin/fleet/blueprints/{name}", "/api/admin/realms/{slug}"
	read, write := routes.Needs(rbac.BlueprintRead), routes.Needs(rbac.BlueprintWrite)

	routes.API(r, routes.Get(all, "blueprint.list", read).Doc("List blueprints"),
		func(ctx context.Context, q *paging.Query) (paging.List[Blueprint], error) { return b.List(ctx, *q) })
	routes.API(r, routes.Post(all, "blueprint.create", write).Created().Doc("Check and store a new blueprint"),
		func(ctx context.Context, in *routes.Body[newBlueprint]) (Blueprint, error) {
			return b.Create(ctx, in.Body.Name, string(in.Body.Manifest))
		})
	routes.API(r, routes.Get(one, "blueprint.read", read).Doc("Get a blueprint"),
		func(ctx context.Context, in *versionByName) (Blueprint, error) {
			return b.Get(ctx, in.Name, in.Version)
		})
	routes.API(r, routes.Patch(one, "blueprint.update", write).Doc("Check and store the next version. No realm changes until a rollout"),
		func(ctx context.Context, in *patchByName) (Blueprint, error) {
			latest, err := b.read(ctx, in.Name, 0)
			if err != nil {
				return Blueprint{}, err
			}
			if in.Body.Manifest == nil {
				return b.save(ctx, latest, latest.Manifest)
			}
			return b.save(ctx, latest, string(*in.Body.Manifest))
		})
	routes.Action(r, routes.Delete(one, "blueprint.delete", write).Doc("Delete a blueprint that no realm follows"),
		func(ctx context.Context, in *byName) error { return b.Delete(ctx, in.Name) })
	routes.API(r, routes.Get(one+"/versions", "blueprint.list_versions", read).Doc("List a blueprint's versions, the newest first"),
		func(ctx context.Context, in *pageByName) (paging.List[Blueprint], error) {
			return b.versions(ctx, in.Name, paging.Query{Limit: in.Limit, Cursor: in.Cursor})
		})
	routes.API(r, routes.Get(one+"/realms", "blueprint.list_realms", read).Doc("List the realms that follow a blueprint"), b.followers)
	routes.API(r, routes.Get(realm+"/drift", "realm.read_drift", read).Doc("Report how a realm differs from its blueprint"),
		func(ctx context.Context, in *driftBySlug) (*imports.Report, error) {
			return b.Drift(ctx, in.Slug, in.Version)
		})
	routes.API(r, routes.Post(realm+"/rotate-secret", "realm.rotate_secret", write).
		Doc("Give a client of the realm's blueprint a new secret"),
		func(ctx context.Context, in *rotationBySlug) (realms.Secret, error) {
			return b.RotateSecret(ctx, in.Slug, in.Body)
		})
	b.mountRollouts(r)
	b.mountBlueprintPages(r)
	b.mountRolloutPages(r)
}

func (b *Blueprints) mountRollouts(r *routes.Router) {
	const all, one = "/api/admin/fleet/rollouts", "/api/admin/fleet/rollouts/{id}"
	read, write := routes.Needs(rbac.BlueprintRead), routes.Needs(rbac.BlueprintWrite)
	byID := func(do func(context.Context, string) (Rollout, error)) func(context.Context, *routes.ID) (Rollout, error) {
		return func(ctx context.Context, in *routes.ID) (Rollout, error) { return do(ctx, in.ID) }
	}

	routes.API(r, routes.Get(all, "rollout.list", read).Doc("List rollouts, the newest first"),
		func(ctx context.Context, q *paging.Query) (paging.List[Rollout], error) { return b.Rollouts(ctx, *q) })
	routes.API(r, routes.Post(all, "rollout.create", write).Answers(http.StatusAccepted).Doc("Start a rollout or its dry run"),
		func(ctx context.Context, in *routes.Body[NewRollout]) (Rollout, error) { return b.Start(ctx, in.Body) })
	routes.API(r, routes.Get(one, "rollout.read", read).Doc("Get a rollout's progress and differences"), byID(b.Rollout))
	routes.API(r, routes.Get(one+"/realms", "rollout.list_realms", read).Doc("List what became of each realm in a rollout"), b.Results)
	routes.API(r, routes.Post(one+"/pause", "rollout.pause", write).Doc("Start no more realms"), byID(b.Pause))
	routes.API(r, routes.Post(one+"/resume", "rollout.resume", write).Doc("Go on after a pause or the canaries"), byID(b.Resume))
	routes.API(r, routes.Post(one+"/retry", "rollout.retry", write).Doc("Try the failed realms again"), byID(b.Retry))
	routes.API(r, routes.Post(one+"/roll-back", "rollout.roll_back", write).Answers(http.StatusAccepted).
		Doc("Stop a rollout, make an earlier version the latest, and roll that out"),
		func(ctx context.Context, in *rollBackByID) (Rollout, error) {
			if in.Body == nil {
				return b.RollBack(ctx, in.ID, 0)
			}
			return b.RollBack(ctx, in.ID, in.Body.Version)
		})
}

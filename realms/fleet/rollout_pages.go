package fleet

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const rolloutsPage = "/admin/fleet/rollouts"

type rolloutPage struct {
	Rollout
	Results  paging.List[RealmResult]
	CanWrite bool
}

func (b *Blueprints) mountRolloutPages(r *routes.Router) {
	const one = rolloutsPage + "/{id}"
	read, write := routes.Needs(rbac.BlueprintRead), routes.Needs(rbac.BlueprintWrite)
	step := func(path, name, done string, do func(context.Context, string) (Rollout, error)) {
		r.Form(routes.Post(one+path, name, write), func(ctx context.Context, v *routes.Visit) error {
			rollout, err := do(ctx, v.Param("id"))
			return v.Finish(err, rolloutsPage+"/"+rollout.ID, done)
		}, b.showRollout)
	}

	r.Page(routes.Get(rolloutsPage, "rollout.list", read).InNav(routes.ControlPlane, 2, "Rollouts", "refresh"), b.showRollouts)
	r.Page(routes.Get(one, "rollout.read", read), b.showRollout)
	step("/pause", "rollout.pause", "The rollout is paused.", b.Pause)
	step("/resume", "rollout.resume", "The rollout goes on.", b.Resume)
	step("/retry", "rollout.retry", "The failed realms are tried again.", b.Retry)
	step("/roll-back", "rollout.roll_back", "The earlier version is the latest again, and this rollout brings it back.",
		func(ctx context.Context, id string) (Rollout, error) { return b.RollBack(ctx, id, 0) })
}

func (b *Blueprints) postRollout(ctx context.Context, v *routes.Visit) error {
	version, err := v.Int("Version")
	if err != nil {
		return err
	}
	in := NewRollout{Blueprint: v.Param("name"), Version: int64(version), DryRun: v.Checked("DryRun"), Canary: ParseCanary(v.List("Canary"))}
	if slugs := v.List("Realms"); len(slugs) > 0 {
		in.Realms = slugs
	}
	started, err := b.Start(ctx, in)
	return v.Finish(err, rolloutsPage+"/"+started.ID, "")
}

func (b *Blueprints) showRollouts(ctx context.Context, v *routes.Visit) error {
	list, err := b.Rollouts(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("blueprints/rollouts", list)
}

func (b *Blueprints) showRollout(ctx context.Context, v *routes.Visit) (err error) {
	if err := v.RequireToShow(rbac.BlueprintRead); err != nil {
		return err
	}
	page := rolloutPage{CanWrite: rbac.Can(ctx, rbac.BlueprintWrite)}
	if page.Rollout, err = b.Rollout(ctx, v.Param("id")); err != nil {
		return err
	}
	if page.Results, err = b.Results(ctx, &ResultsQuery{page.ID, v.Paging(), v.Query("state")}); err != nil {
		return err
	}
	return v.Render("blueprints/rollout", page)
}

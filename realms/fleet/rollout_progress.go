package fleet

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
)

const maxDifferences = 200

// Rollout is a rollout with its progress.
type Rollout struct {
	ID        string `json:"Id"`
	Blueprint string
	Version   int64
	DryRun    bool
	State     State `enum:"running,paused,done,failed" doc:"failed is an end with at least one failed realm, or by a roll-back."`
	Progress
	InCanary    bool `doc:"The other realms wait until it is resumed after its canaries."`
	RolledBack  bool
	CreatedAt   time.Time
	EndedAt     *time.Time
	Differences []Difference `json:",omitempty" doc:"The 200 commonest changes, made or in a dry run foreseen. Not given in lists."`
}

// Progress counts a rollout's realms.
type Progress struct {
	Applied int64
	Changed int64 `doc:"Those of Applied that differed."`
	Failed  int64
	Pending int64
	Skipped int64 `doc:"Detached meanwhile, or reached first by a later rollout."`
}

// Difference is one change, and how many realms have it.
type Difference struct {
	Change string
	Realms int64
}

func (b *Blueprints) findRollout(ctx context.Context, id string) (r rollout, err error) {
	found := b.store.Registry(ctx).Where("id = ?", text.Clip(id, 80)).Limit(1).Find(&r)
	if found.Error == nil && found.RowsAffected == 0 {
		return r, problem.NotFound("Rollout.NotFound", "There is no such rollout. One is kept for 90 days after its end.")
	}
	return r, found.Error
}

// Rollout returns a rollout as it stands.
func (b *Blueprints) Rollout(ctx context.Context, id string) (Rollout, error) {
	if err := rbac.Require(ctx, rbac.BlueprintRead); err != nil {
		return Rollout{}, err
	}
	return b.rollout(ctx, id)
}

// rollout reads the state before the counts, so one that has ended has no realm pending.
func (b *Blueprints) rollout(ctx context.Context, id string) (Rollout, error) {
	r, err := b.findRollout(ctx, id)
	if err != nil {
		return Rollout{}, err
	}
	described, err := b.describeRollouts(ctx, []rollout{r})
	if err != nil {
		return Rollout{}, err
	}
	described[0].Differences, err = b.differences(ctx, id)
	return described[0], err
}

func (b *Blueprints) describeRollouts(ctx context.Context, rows []rollout) ([]Rollout, error) {
	described := make([]Rollout, len(rows))
	for i, r := range rows {
		described[i] = Rollout{
			ID: r.ID, Blueprint: r.Blueprint, Version: r.Version, DryRun: r.DryRun, State: r.State,
			InCanary: r.Wave == canaryWave && r.EndedAt == nil, RolledBack: r.Stopped, CreatedAt: r.CreatedAt.UTC(),
		}
		if r.EndedAt != nil {
			described[i].EndedAt = new(r.EndedAt.UTC())
		}
		err := b.store.Registry(ctx).Raw(`SELECT COUNT(*) FILTER (WHERE state = 'applied') AS applied,
			COUNT(*) FILTER (WHERE state = 'applied' AND detail = ?) AS changed, COUNT(*) FILTER (WHERE state = 'failed') AS failed,
			COUNT(*) FILTER (WHERE state = 'pending') AS pending, COUNT(*) FILTER (WHERE state = 'skipped') AS skipped
			FROM rollout_realms WHERE rollout_id = ?`, detailChanged, r.ID).Scan(&described[i].Progress).Error
		if err != nil {
			return nil, err
		}
	}
	return described, nil
}

func (b *Blueprints) differences(ctx context.Context, id string) (all []Difference, err error) {
	var alike []Difference
	err = b.store.Registry(ctx).Raw(`SELECT changes AS change, COUNT(*) AS realms FROM rollout_realms
		WHERE rollout_id = ? AND changes <> '' GROUP BY changes`, id).Scan(&alike).Error
	counts := map[string]int64{}
	for _, group := range alike {
		for line := range strings.SplitSeq(group.Change, "\n") {
			counts[line] += group.Realms
		}
	}
	for change, realms := range counts {
		all = append(all, Difference{change, realms})
	}
	slices.SortFunc(all, func(a, b Difference) int {
		return cmp.Or(cmp.Compare(b.Realms, a.Realms), cmp.Compare(a.Change, b.Change))
	})
	return all[:min(len(all), maxDifferences)], err
}

// Rollouts lists the newest first, and searches the names of their blueprints.
func (b *Blueprints) Rollouts(ctx context.Context, q paging.Query) (paging.List[Rollout], error) {
	page, err := paging.Find(paging.Containing(b.store.Registry(ctx), q.Q, "blueprint"), q,
		paging.Order[rollout]{Column: "id", Descending: true, Key: func(r rollout) string { return r.ID }})
	if err != nil {
		return paging.List[Rollout]{}, err
	}
	items, err := b.describeRollouts(ctx, page.Items)
	return paging.List[Rollout]{Items: items, TotalCount: page.TotalCount, NextCursor: page.NextCursor}, err
}

// RealmResult is what became of one realm in a rollout.
type RealmResult struct {
	Slug     string
	State    string `enum:"pending,applied,failed,skipped"`
	IsCanary bool
	Detail   string   `doc:"Why it failed or was skipped, or whether it differed."`
	Changes  []string `nullable:"false" doc:"What changed, and which of the tenant's changes were kept."`
}

// ResultsQuery selects the realms of a rollout.
type ResultsQuery struct {
	ID string `path:"id"`
	paging.Query
	State string `query:"state" enum:"pending,applied,failed,skipped"`
}

// Results lists the realms of a rollout.
func (b *Blueprints) Results(ctx context.Context, in *ResultsQuery) (paging.List[RealmResult], error) {
	if _, err := b.findRollout(ctx, in.ID); err != nil {
		return paging.List[RealmResult]{}, err
	}
	db := b.store.Registry(ctx).Where("rollout_id = ?", in.ID)
	if in.State != "" {
		db = db.Where("state = ?", text.Clip(in.State, 20))
	}
	page, err := paging.Find(paging.Containing(db, in.Q, "slug"), in.Query,
		paging.Order[rolloutRealm]{Column: "slug", Key: func(row rolloutRealm) string { return row.Slug }})
	return paging.Map(page, func(row rolloutRealm) RealmResult {
		changes := strings.FieldsFunc(row.Changes, func(r rune) bool { return r == '\n' })
		return RealmResult{row.Slug, string(row.State), row.Wave == canaryWave, row.Detail, changes}
	}), err
}

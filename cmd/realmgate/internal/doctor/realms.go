package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"realmgate/cmd/realmgate/server"
	"realmgate/tenancy"
)

const runAdopt = "Run `realmgate recover adopt`; with --dry-run it shows what it would do."

// checkRegistry compares the registry with every database, and reports whether it lists the system realm.
func (e *examination) checkRegistry(ctx context.Context) (listed bool) {
	const check = "registry"
	plan, err := tenancy.Adopt(ctx, tenancy.Config{Settings: e.settings, Log: e.log}, tenancy.AdoptOptions{DryRun: true})
	if errors.Is(err, tenancy.ErrMasterKey) {
		e.fault("master key", "It is not the one that this deployment's realm keys are wrapped under.", "Check REALMGATE_MASTER_KEY.")
		return false
	}
	if err != nil {
		e.fault(check, "It can't be compared with the databases: "+err.Error(), "Mend that, and run this again.")
		return false
	}
	listed = plan.HasSystem
	for _, change := range plan.Changes {
		listed = listed && change.Slug != tenancy.SystemSlug
		e.fault(check, fmt.Sprintf("It is out of date: the realm %s, with the database %s/%s, has to be %s.",
			change.Slug, change.Server, change.DatabaseName, change.Action), runAdopt)
	}
	for _, conflict := range plan.Conflicts {
		var sides []string
		for _, side := range conflict.Sides {
			sides = append(sides, side.Server+"/"+side.DatabaseName)
		}
		e.fault(check, conflict.About+" It concerns "+strings.Join(sides, " and ")+".",
			"See both sides with `realmgate recover adopt --dry-run`. "+conflict.Advice)
	}
	for _, fault := range plan.Faults {
		e.fault("databases", fault.Detail, fault.Advice)
	}
	switch {
	case len(plan.Changes)+len(plan.Conflicts)+len(plan.Faults) > 0:
	case plan.Unchanged == 0:
		e.fault(check, "It is empty, and no database of this deployment was found.",
			"Check REALMGATE_DB_PREFIX and REALMGATE_DATABASE_SERVERS. For a new deployment, start `realmgate serve`.")
	default:
		e.ok("master key", "It opens every realm's key.")
		e.ok(check, "It agrees with the database of each realm (%d).", plan.Unchanged)
	}
	if plan.Unstamped > 0 {
		e.warn("databases", fmt.Sprintf("Some (%d) do not yet say what they are, and would be lost with the registry.", plan.Unstamped),
			"Run `realmgate migrate`.")
	}
	for _, orphan := range plan.Orphans {
		e.warn("orphans", fmt.Sprintf("The registry does not know %s/%s (%s).", orphan.Server, orphan.DatabaseName, orphan.State), orphan.Advice)
	}
	if len(plan.Orphans) == 0 && len(plan.Changes) == 0 {
		e.ok("orphans", "There are none.")
	}
	return listed
}

// checkBackups needs the whole product, which would make a system realm if none were listed.
func (e *examination) checkBackups(ctx context.Context, listed bool) {
	const check = "backups"
	if e.settings.Backup.URL == "" {
		e.warn(check, "None are scheduled.", "Set REALMGATE_BACKUP_URL to a folder on another disk, or to an S3 bucket.")
		return
	}
	if !listed {
		e.warn(check, "They were not checked.", "Mend the findings above, and run this again.")
		return
	}
	product, err := server.Open(ctx, server.Config{Deployment: e.settings, Log: e.log})
	if err != nil {
		e.fault(check, "They can't be checked: "+err.Error(), "Mend that, and run this again.")
		return
	}
	defer product.Close()
	before := len(e.findings)
	if err := product.Backups.CheckStore(ctx); err != nil {
		e.fault(check, err.Error(), "Check REALMGATE_BACKUP_URL, its credentials and the free space.")
	}
	troubles, err := product.Backups.Troubled(ctx)
	if err != nil {
		e.fault(check, "Their state can't be read: "+err.Error(), "Mend that, and run this again.")
	}
	for _, trouble := range troubles {
		e.fault(check, fmt.Sprintf("The realm %s: %s", trouble.Slug, trouble.Reason),
			"Mend the cause, and a node tries again by itself. `realmgate realm backup` makes an archive now.")
	}
	if len(e.findings) == before {
		e.ok(check, "The store works, and no realm is overdue.")
	}
}

package tenancy

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"realmgate/internal/seal"
)

// adoptionPlan is what the registry should say, given the findings.
type adoptionPlan struct {
	*findings
	store  *Store
	chosen map[*foundDatabase]bool
	purges []purgedDatabase
	master seal.Key
	// realms is in the order of slugs.
	realms []*realmPlan
	// explained are the databases that are no orphans once the plan is written.
	explained map[*foundDatabase]bool
	result    Adoption
}

func (p *adoptionPlan) fault(advice, format string, args ...any) {
	p.result.Faults = append(p.result.Faults, Fault{fmt.Sprintf(format, args...), advice})
}

func (s *Store) planAdoption(ctx context.Context, f *findings, keep []string) (p *adoptionPlan, err error) {
	p = &adoptionPlan{findings: f, store: s, chosen: map[*foundDatabase]bool{}, explained: map[*foundDatabase]bool{}}
	for _, name := range s.Servers() {
		if err := f.silent[name]; err != nil {
			p.fault("Run this again when it is back. If it is lost, take it out of the settings and restore its realms.",
				"The server %s does not answer, so its realms were left out: %v", name, err)
		}
	}
	for _, name := range keep {
		if err := p.choose(name); err != nil {
			return p, err
		}
	}
	ours, locked := p.ourDatabases(ctx)
	if err := cmp.Or(p.checkLocked(ours, locked), p.chooseMaster(ours)); err != nil {
		return p, err
	}
	if p.purges, err = s.purges(ctx, ours); err != nil {
		return p, err
	}
	p.group(ours)
	for _, r := range p.realms {
		p.decide(r)
	}
	p.settleClaims()
	for _, r := range p.realms {
		p.placeFormer(r)
	}
	return p, nil
}

func (p *adoptionPlan) choose(name string) error {
	named := slices.DeleteFunc(slices.Clone(p.databases), func(found *foundDatabase) bool {
		return found.at.database != name && found.at != p.canonical(parseLocation(name))
	})
	switch {
	case len(named) == 0:
		return fmt.Errorf("--keep %s: no server has such a database", name)
	case len(named) > 1:
		return fmt.Errorf("--keep %s: several servers have such a database; name one as %s", name, named[0].at)
	case !named[0].usable():
		return fmt.Errorf("--keep %s: it holds no realm whose key the master key opens", name)
	}
	p.chosen[named[0]] = true
	return nil
}

// usable reports whether the database could be a realm's, now or formerly.
func (found *foundDatabase) usable() bool { return found.proven && found.state != condemned }

// ourDatabases settles which deployment this is, and returns its usable databases
// and those that would be if the master key opened them.
func (p *adoptionPlan) ourDatabases(ctx context.Context) (ours, locked []*foundDatabase) {
	deployments := map[string]bool{}
	for _, row := range p.rows {
		deployments[p.deployment] = true
		if found := p.of(row.location()); found != nil && found.usable() {
			deployments[found.Deployment], p.deployment = true, cmp.Or(p.deployment, found.Deployment)
		}
	}
	for found := range p.chosen {
		if deployments[found.Deployment] = true; len(p.rows) == 0 {
			p.deployment = found.Deployment
		}
	}
	if len(deployments) == 0 {
		p.deployment = p.onlyDeployment(ctx)
		deployments[p.deployment] = p.deployment != ""
	}
	for _, found := range p.databases {
		switch {
		case found.text == "":
		case deployments[found.Deployment] && found.usable():
			ours = append(ours, found)
		case !found.proven && (found.wentLive() || found.state == switching) &&
			(deployments[found.Deployment] || (len(p.rows) == 0 && p.deployment == "" && p.store.mayBeOurs(found.stamp))):
			p.explained[found], locked = true, append(locked, found)
		case !deployments[found.Deployment]:
			p.explained[found] = true
			p.result.Foreign++
		}
	}
	return ours, locked
}

// checkLocked goes on without some tenants, but not without the system realm, which knows what was purged.
func (p *adoptionPlan) checkLocked(ours, locked []*foundDatabase) error {
	isSystem := func(found *foundDatabase) bool { return found.Slug == SystemSlug && found.state == live }
	if slices.ContainsFunc(locked, isSystem) && !slices.ContainsFunc(ours, isSystem) {
		return ErrMasterKey
	}
	if len(locked) > 0 {
		p.fault("Check REALMGATE_MASTER_KEY. If it was rotated, set the one before as REALMGATE_PREVIOUS_MASTER_KEY.",
			"The master key does not open the stamps of some databases (%d, such as %s), or they were altered.", len(locked), locked[0].at)
	}
	return nil
}

// onlyDeployment is for an empty registry. It returns "" if there is none to take, or several.
func (p *adoptionPlan) onlyDeployment(ctx context.Context) string {
	examples := map[string]*foundDatabase{}
	for _, found := range p.databases {
		if found.usable() && p.store.mayBeOurs(found.stamp) && (examples[found.Deployment] == nil || found.Slug == SystemSlug) {
			examples[found.Deployment] = found
		}
	}
	all := slices.SortedFunc(maps.Values(examples), func(a, b *foundDatabase) int { return cmp.Compare(a.at.database, b.at.database) })
	here := slices.DeleteFunc(slices.Clone(all), func(found *foundDatabase) bool { return found.Registry != p.store.registryName() })
	switch {
	case len(all) == 0:
		return ""
	case len(all) == 1 && !p.store.listedElsewhere(ctx, all[0].stamp):
		return all[0].Deployment
	case len(here) == 1:
		return here[0].Deployment
	}
	conflict := Conflict{About: "Several deployments have this master key and prefix.", Advice: "Name a database of this one with --keep."}
	if len(all) == 1 {
		conflict.About = fmt.Sprintf("The databases are listed by the registry %s, which still answers.", all[0].Registry)
		conflict.Advice = "If that is another deployment, leave them. To take them over, stop its nodes and name one with --keep."
	}
	for _, found := range all {
		conflict.Sides = append(conflict.Sides, sideOf(found.stamp))
	}
	p.result.Conflicts = append(p.result.Conflicts, conflict)
	return ""
}

// chooseMaster takes the first master key that is in use. The registry's own record of
// the key may be from before a rotation, but gives way only to every stamp that it lists.
func (p *adoptionPlan) chooseMaster(ours []*foundDatabase) error {
	known, mismatch := p.store.masterKeyWith(p.keyCheck)
	if mismatch != nil && slices.ContainsFunc(p.rows, func(row *Realm) bool {
		found := p.of(row.location())
		return len(ours) == 0 || (found != nil && found.wentLive() && !found.proven)
	}) {
		return mismatch
	}
	for master := range p.store.Settings.MasterKeys() {
		if p.master = master; mismatch == nil && master == known {
			break
		}
		if slices.ContainsFunc(ours, func(found *foundDatabase) bool { return opens(master, found.realm()) }) {
			break
		}
	}
	return nil
}

func opens(master seal.Key, realm *Realm) bool {
	_, err := master.Unwrap(realm.keyPurpose(), realm.WrappedKey)
	return err == nil
}

func (p *adoptionPlan) group(ours []*foundDatabase) {
	byID := map[string]*realmPlan{}
	of := func(id, slug string) *realmPlan {
		if byID[id] == nil {
			byID[id] = &realmPlan{id: id, slug: slug}
			p.realms = append(p.realms, byID[id])
		}
		return byID[id]
	}
	for _, row := range p.rows {
		of(row.ID, row.Slug).row = row
	}
	for _, found := range ours {
		r := of(found.realmID, found.Slug)
		r.copies = append(r.copies, found)
	}
	for _, old := range p.kept {
		if r := byID[old.RealmID]; r != nil {
			r.listedKept = append(r.listedKept, old)
		}
	}
	for _, record := range p.purges {
		if r := byID[record.RealmID]; r != nil {
			r.purgedAt = append(r.purgedAt, record.Edition)
		}
	}
	slices.SortFunc(p.realms, func(a, b *realmPlan) int { return cmp.Or(cmp.Compare(a.slug, b.slug), cmp.Compare(a.id, b.id)) })
}

// settleClaims withdraws the changes that would give a slug or a domain to two realms.
// A row that then stays as it is may be in another's way, so it goes on until none is.
func (p *adoptionPlan) settleClaims() {
	for again := true; again; {
		again = false
		claims := map[claim][]*realmPlan{}
		var order []claim
		for _, r := range p.realms {
			for _, c := range claimsOf(r.final()) {
				if claims[c] = append(claims[c], r); len(claims[c]) == 2 {
					order = append(order, c)
				}
			}
		}
		for _, c := range order {
			rivals := slices.DeleteFunc(claims[c], func(r *realmPlan) bool { return !slices.Contains(claimsOf(r.final()), c) })
			if len(rivals) > 1 {
				p.settle(c, rivals)
				again = true
			}
		}
	}
}

type claim struct{ kind, name string }

func claimsOf(realm *Realm) []claim {
	if realm == nil {
		return nil
	}
	claims := []claim{{"slug", realm.Slug}}
	for _, name := range realm.Domains {
		claims = append(claims, claim{"domain", name})
	}
	return claims
}

func (p *adoptionPlan) settle(c claim, rivals []*realmPlan) {
	losers := slices.DeleteFunc(slices.Clone(rivals), func(r *realmPlan) bool { return p.chosen[p.of(r.final().location())] })
	canYield := func(r *realmPlan) bool {
		if c.kind == "slug" || r.disputed {
			return r.row == nil
		}
		return c.name != r.slug+"."+p.store.Settings.BaseDomain || len(r.final().Domains) > 1
	}
	if len(losers) == len(rivals)-1 && !slices.ContainsFunc(losers, func(r *realmPlan) bool { return !canYield(r) }) {
		for _, r := range losers {
			p.yield(r, c)
		}
		return
	}
	conflict := Conflict{About: fmt.Sprintf("The %s %s is claimed twice.", c.kind, c.name),
		Advice: "Name the database whose realm gets it with --keep."}
	if c.kind == "slug" && slices.ContainsFunc(rivals, func(r *realmPlan) bool { return r.row != nil }) {
		conflict.Advice = "Back up and purge the realm that is listed, or drop the other database by hand. Then run this again."
	}
	for _, r := range rivals {
		conflict.Sides = append(conflict.Sides, sideOfRow(r.final()))
		r.next, r.disputed = nil, true
	}
	p.result.Conflicts = append(p.result.Conflicts, conflict)
}

// yield takes a claim from the realm that the operator did not choose.
func (p *adoptionPlan) yield(r *realmPlan, c claim) {
	if c.kind == "slug" {
		r.next = nil
		return
	}
	next := *r.final()
	next.Domains = slices.DeleteFunc(slices.Clone(next.Domains), func(name string) bool { return name == c.name })
	if len(next.Domains) == 0 {
		next.Domains = []string{r.slug + "." + p.store.Settings.BaseDomain}
	}
	if next.PrimaryDomain == c.name {
		next.PrimaryDomain = next.Domains[0]
	}
	next.Edition, next.StampDue = max(next.Edition+1, time.Now().UnixMicro()), true
	r.next = &next
}

func sideOf(st stamp) Side {
	side := sideOfRow(st.realm())
	side.State = cmp.Or(string(st.state), "unstamped")
	return side
}

func sideOfRow(realm *Realm) Side {
	side := Side{Server: realm.Server, DatabaseName: realm.DatabaseName, Slug: realm.Slug, State: string(live), Domains: realm.Domains}
	if realm.Generation > 0 {
		side.LiveSince = time.UnixMicro(realm.Generation).UTC()
	}
	if realm.Edition > 0 {
		side.ChangedAt = time.UnixMicro(realm.Edition).UTC()
	}
	return side
}

func (p *adoptionPlan) report() Adoption {
	result := p.result
	result.Changes, result.Orphans = []Mend{}, []Orphan{}
	result.Conflicts, result.Faults = append([]Conflict{}, result.Conflicts...), append([]Fault{}, result.Faults...)
	for _, r := range p.realms {
		result.HasSystem = result.HasSystem || r.final().IsControlPlane()
		switch {
		case r.next != nil && r.row == nil:
			result.Changes = append(result.Changes, Mend{r.slug, "added", r.next.Server, r.next.DatabaseName})
		case r.next != nil:
			result.Changes = append(result.Changes, Mend{r.slug, "mended", r.next.Server, r.next.DatabaseName})
		case r.purged:
			result.Changes = append(result.Changes, Mend{r.slug, "removed", r.row.Server, r.row.DatabaseName})
		case r.row != nil && !r.disputed:
			result.Unchanged++
		}
	}
	for _, known := range p.provisions {
		p.explained[p.of(known.location())] = true
	}
	for _, found := range p.databases {
		if p.explained[found] || found.state == absent || found.state == unknown {
			continue
		}
		orphan := orphanOf(found.stamp, found.unreadable)
		if found.usable() {
			orphan.Advice = "It is not the realm's database, or the realm was purged. It still holds the realm's key." + dropByHand
		}
		result.Orphans = append(result.Orphans, orphan)
	}
	return result
}

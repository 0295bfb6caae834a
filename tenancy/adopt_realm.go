package tenancy

import (
	"fmt"
	"slices"
	"time"
)

const noLiveDatabase = "has no live database, only former ones or the copy of an unfinished move"

// realmPlan is one realm's part of an adoption.
type realmPlan struct {
	id, slug string
	// row and listedKept are what the registry has, and copies what the servers have.
	row        *Realm
	listedKept []ReplacedDatabase
	copies     []*foundDatabase
	// purgedAt holds the editions at which the realm was purged.
	purgedAt []int64

	// next is the row to write, if it is to change.
	next *Realm
	// purged is set if the row is to go, and disputed if the realm is part of a conflict.
	purged, disputed bool
	// forced is the stamp that an operator's choice makes live, and losers those that it retires.
	forced *stamp
	losers []stamp
	// forget names databases that are no longer kept or left over.
	forget    []string
	kept      []ReplacedDatabase
	leftovers []provision
}

// final is the realm's row once the plan is written, or nil.
func (r *realmPlan) final() *Realm {
	if r.next != nil || r.purged {
		return r.next
	}
	return r.row
}

// orderedDropped returns the edition at which a database was purged, unless it was put back to use since.
func (p *adoptionPlan) orderedDropped(database string, edition int64) (int64, bool) {
	for _, record := range p.purges {
		if record.DatabaseName == database && edition <= record.Edition {
			return record.Edition, true
		}
	}
	for _, known := range p.provisions {
		if known.DatabaseName == database && known.PurgedEdition != nil && edition <= *known.PurgedEdition {
			return *known.PurgedEdition, true
		}
	}
	return 0, false
}

func (r *realmPlan) purgedSince(edition int64) bool {
	return slices.ContainsFunc(r.purgedAt, func(at int64) bool { return edition <= at })
}

// decide finds the realm's one live database, or says why there is not exactly one.
func (p *adoptionPlan) decide(r *realmPlan) {
	var listed *foundDatabase
	if r.row != nil {
		listed = p.of(r.row.location())
		edition, gone := r.row.Edition, listed != nil && (listed.state == absent || listed.retired() || listed.state == condemned)
		if listed != nil {
			edition = max(edition, listed.Edition)
		}
		_, ordered := p.orderedDropped(r.row.DatabaseName, edition)
		r.purged = r.purgedSince(edition) && (ordered || gone) && !p.chosen[listed]
	}
	if i := slices.IndexFunc(r.copies, func(found *foundDatabase) bool { return p.chosen[found] }); i >= 0 {
		p.force(r, r.copies[i], listed)
		return
	}
	switch contenders := p.contenders(r, listed); {
	case len(contenders) > 1:
		p.dispute(r, "has several live databases", contenders...)
	case len(contenders) == 1 && (r.row == nil || r.purged || contenders[0] == listed):
		p.take(r, contenders[0], listed)
	case len(contenders) == 1:
		p.decideAgainstRow(r, contenders[0], listed)
	case r.purged:
	case r.row != nil:
		p.checkRow(r, listed)
	case slices.ContainsFunc(r.copies, func(found *foundDatabase) bool { return !p.ended(r, found) }):
		p.dispute(r, noLiveDatabase, r.copies...)
	}
}

// ended reports whether a database was purged, alone or with its realm.
func (p *adoptionPlan) ended(r *realmPlan, found *foundDatabase) bool {
	_, ordered := p.orderedDropped(found.at.database, found.Edition)
	return ordered || r.purgedSince(found.Edition)
}

// contenders are the databases that are live, or as good as, and that none says it has replaced.
func (p *adoptionPlan) contenders(r *realmPlan, listed *foundDatabase) (contenders []*foundDatabase) {
	serves := func(found *foundDatabase) bool {
		if found.state != switching || found == listed {
			return found.state == live || found.state == switching
		}
		// It never served, so it counts only if its predecessor is known not to.
		from := p.of(parseLocation(found.Predecessor))
		_, silent := p.silent[parseLocation(found.Predecessor).server]
		return !silent && (from == nil || from.state == absent || from.retired())
	}
	for _, found := range r.copies {
		succeeded := slices.ContainsFunc(r.copies, func(other *foundDatabase) bool {
			return found.at.is(other.Predecessor) && other.Generation > found.Generation && (other.wentLive() || serves(other))
		})
		if serves(found) && !succeeded && (!p.ended(r, found) || (found == listed && !r.purged)) {
			contenders = append(contenders, found)
		}
	}
	return contenders
}

// decideAgainstRow is for a live database that is not the one in the registry.
func (p *adoptionPlan) decideAgainstRow(r *realmPlan, found, listed *foundDatabase) {
	replaces := r.row.location().is(found.Predecessor)
	_, silent := p.silent[r.row.Server]
	switch {
	case listed != nil && listed.state == drafted && r.row.StampDue: // a switch that the first use finishes
	case found.Generation < r.row.Generation:
		p.dispute(r, fmt.Sprintf("is listed with the database %s, which can't be served; an older one is live", r.row.location()), found)
	case replaces:
		p.take(r, found, listed)
	case listed != nil && listed.state == unstamped && listed.unreadable == nil:
		p.dispute(r, "has several live databases", listed, found)
	case found.Generation == r.row.Generation && (silent || (listed != nil && listed.unreadable != nil)):
		p.dispute(r, fmt.Sprintf("is listed with the database %s, which can't be read; a copy of it is live", r.row.location()), found)
	default:
		p.take(r, found, listed)
	}
}

// checkRow is for a row that no stamped, live database speaks for.
func (p *adoptionPlan) checkRow(r *realmPlan, listed *foundDatabase) {
	const restore = "If it is lost, restore the realm with `realmgate realm restore`."
	switch _, silent := p.silent[r.row.Server]; {
	case silent:
	case listed == nil:
		p.fault("Add it to REALMGATE_DATABASE_SERVERS. "+restore,
			"The realm %s is on the server %s, which is not in the settings.", r.slug, r.row.Server)
	case listed.unreadable != nil:
		p.fault(restore, "The database %s of the realm %s can't be read: %v", listed.at, r.slug, listed.unreadable)
	case listed.state == unstamped && listed.realmID == r.id:
		p.result.Unstamped++
	case len(r.copies) > 0 && judge(r.row, listed.stamp) != nil:
		p.dispute(r, noLiveDatabase, r.copies...)
	case listed.state == absent:
		p.fault(restore, "The database %s of the realm %s is gone.", listed.at, r.slug)
	case judge(r.row, listed.stamp) != nil:
		p.fault(restore, "The database %s of the realm %s holds nothing that can be served.", listed.at, r.slug)
	}
	if key, err := p.store.realmKey(r.row); err == nil && !opens(p.master, r.row) {
		r.next = new(*r.row)
		r.next.WrappedKey, r.next.StampDue = p.master.Wrap(r.row.keyPurpose(), key), true
	}
}

func (p *adoptionPlan) dispute(r *realmPlan, what string, sides ...*foundDatabase) {
	conflict := Conflict{
		About:  fmt.Sprintf("The realm %s %s.", r.slug, what),
		Advice: "Name the database to serve with --keep; the others are kept as replaced. Or restore the realm from a backup.",
	}
	for _, found := range sides {
		side := sideOf(found.stamp)
		side.Slug = r.slug
		conflict.Sides = append(conflict.Sides, side)
	}
	r.disputed, p.result.Conflicts = true, append(p.result.Conflicts, conflict)
}

// take makes a database the realm's. A row that agrees with it stays, as it may be the newer.
func (p *adoptionPlan) take(r *realmPlan, found, listed *foundDatabase) {
	next := found.realm()
	if found == listed && !r.purged && judge(r.row, found.stamp) == nil {
		if opens(p.master, r.row) && opens(p.master, next) {
			return
		}
		next = new(*r.row)
	} else if p.canonical(location{found.Server, found.at.database}) == found.at {
		next.Server = found.Server // of two names for one server, the one that it was placed by
	}
	if next.WrappedKey = found.wrappedKey; !opens(p.master, next) {
		next.WrappedKey, next.StampDue = p.master.Wrap(next.keyPurpose(), found.key), true
	}
	next.SchemaVersion, next.StampDue = found.schema, next.StampDue || found.state == switching
	r.next, r.purged = next, false
}

// force is take for the operator's choice. It starts a new generation, unless it is the only one anyway.
func (p *adoptionPlan) force(r *realmPlan, found, listed *foundDatabase) {
	generation := time.Now().UnixMicro()
	for _, other := range r.copies {
		if generation = max(generation, other.Edition+1); other != found && !other.retired() {
			r.losers = append(r.losers, other.stamp)
		}
	}
	if listed != nil && listed.unreadable == nil && listed.state == unstamped && listed.realmID == r.id {
		r.losers = append(r.losers, listed.stamp)
	}
	settled := len(r.losers) == 0 && found.state == live && !p.ended(r, found) && (r.row == nil || found.Generation >= r.row.Generation)
	if settled {
		p.take(r, found, listed)
		return
	}
	p.take(r, found, nil)
	r.forced, r.next.Generation, r.next.Edition, r.next.Predecessor = &found.stamp, generation, generation, ""
}

// placeFormer decides on the databases that are not, or are no longer, the realm's.
func (p *adoptionPlan) placeFormer(r *realmPlan) {
	realm := r.final()
	var current *foundDatabase
	if realm != nil {
		current = p.of(realm.location())
		p.explained[current] = true
	}
	for _, old := range r.listedKept {
		found := p.of(old.location())
		p.explained[found] = true
		if _, ordered := p.orderedDropped(old.DatabaseName, 0); ordered && found != nil && found.state == absent {
			r.forget = append(r.forget, old.DatabaseName)
		}
	}
	if r.disputed {
		for _, found := range r.copies {
			p.explained[found] = true
		}
		return
	}
	if r.next != nil && (r.row == nil || r.row.location() != r.next.location()) {
		r.forget = append(r.forget, r.next.DatabaseName)
		p.keepUnread(r)
	}
	for _, found := range r.copies {
		if found != current {
			p.placeCopy(r, found)
		}
	}
}

// keepUnread saves the key of a row's database that has no stamp to hold it, or none that could be read.
func (p *adoptionPlan) keepUnread(r *realmPlan) {
	if r.row == nil || r.row.DatabaseName == r.next.DatabaseName {
		return
	}
	listed := p.of(r.row.location())
	if key, err := p.store.realmKey(r.row); err == nil && (listed == nil || listed.unreadable != nil || listed.state == unstamped) {
		p.explained[listed] = true
		r.kept = append(r.kept, ReplacedDatabase{r.row.DatabaseName, r.row.Server, r.id, p.master.Wrap(r.row.keyPurpose(), key), time.Now()})
	}
}

func (p *adoptionPlan) placeCopy(r *realmPlan, found *foundDatabase) {
	realm, successor := r.final(), p.of(parseLocation(found.successor))
	listed := slices.IndexFunc(r.listedKept, func(old ReplacedDatabase) bool { return old.DatabaseName == found.at.database })
	leave := func(leftover provision) {
		leftover.LeaseUntil = time.Now()
		r.forget, r.leftovers = append(r.forget, found.at.database), append(r.leftovers, leftover)
	}
	switch edition, ordered := p.orderedDropped(found.at.database, found.Edition); {
	case ordered:
		leave(purged(r.id, edition, found.at))
	case realm == nil, r.purgedSince(found.Edition), (found.state == switching || found.state == drafted) && r.forced == nil,
		found.state == live && r.forced == nil && realm.StampDue && r.next == nil:
		return
	case found.state == moved && r.forced == nil && successor != nil && successor.usable() && successor.state != drafted:
		leave(discarded(r.id, found.at))
	case listed < 0 || !opens(p.master, r.listedKept[listed].of(realm)):
		r.forget = append(r.forget, found.at.database)
		r.kept = append(r.kept,
			ReplacedDatabase{found.at.database, found.at.server, r.id, p.master.Wrap(realm.keyPurpose(), found.key), time.Now()})
	}
	p.explained[found] = true
}

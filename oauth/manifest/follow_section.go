package manifest

import (
	"context"
	"fmt"
	"slices"

	"realmgate/realms/imports"
	"realmgate/tenancy"
)

func (s section[T]) ref(item *T) ref { return ref{s.field, s.key(item)} }

func (s section[T]) refsOf(item *T) (refs []ref) {
	if s.needs != nil {
		refs = foldedRefs(s.field, s.needs(item))
	}
	if s.uses != nil {
		refs = append(refs, s.uses(item)...)
	}
	return refs
}

func (s section[T]) survey(_ context.Context, a *application) error {
	f := a.following
	list, _ := a.root.Get(s.field)
	var entries []entry[T]
	seen := map[string]bool{}
	for _, node := range list.Items() {
		e := entry[T]{node: node, wanted: s.fresh}
		if s.decode(node, &e.wanted); seen[s.key(&e.wanted)] {
			f.wanted[s.ref(&e.wanted)] = true // so that the section is applied, which reports the repeat
		}
		entries, seen[s.key(&e.wanted)] = append(entries, e), true
	}
	for _, e := range slices.Backward(s.neededFirst(entries)) {
		own := s.ref(&e.wanted)
		row := f.plan(own, s.name(&e.wanted), e.node.Place(), treeOf(&e.wanted))
		var usedBefore []ref
		if was, err := entryOf[T](parseTree(f.last[own].Given)); err == nil && !row.Locked && !f.wanted[own] {
			usedBefore = s.refsOf(&was)
		}
		for _, used := range s.refsOf(&e.wanted) {
			switch f.wanted[used] = f.wanted[used] || !slices.Contains(usedBefore, used); {
			case row.Locked:
				f.row(used).NeededBy = fmt.Sprintf("%s %q", s.kind, row.Name)
			case row.NeededBy != "" && s.field == rolesField: // what a role includes is part of it
				f.row(used).NeededBy = row.NeededBy
			}
		}
	}
	return nil
}

// steer decides what an entry of a blueprint asks of this realm. It returns false to leave the entry alone.
func (s section[T]) steer(a *application, e *entry[T]) (proceed bool, err error) {
	f, own := a.following, s.ref(&e.wanted)
	row, last := f.next[own], f.last[own]
	e.saved = func(after *T) { row.Untouched = treeText(treeOf(after)) }
	if e.before == nil {
		if last.Given == "" || row.Locked || f.wanted[own] || f.comparing {
			row.Adopted = false
			return true, nil
		}
		if row.Given != last.Given {
			a.report.Note(imports.LeftOut, s.kind, row.Name, "The tenant has deleted it.", adviceToLock)
		}
		return false, nil
	}
	views := f.sides(own, treeOf(e.before))
	given := s.fresh
	s.decode(e.node, &given)
	unmet := row.Locked && s.unmet != nil && s.unmet(&given, e.before)
	switch {
	case row.Given == last.Given && row.Locked == last.Locked && !last.Adopted && sameTree(views.current, views.untouched) && !unmet:
		return false, nil
	case row.Locked:
		if last.Given == "" || last.Adopted {
			a.report.Note(imports.Altered, s.kind, row.Name, "The realm had one of this name, which the blueprint takes over.",
				"If it has a secret that the tenant should not know, replace that.")
		}
		e.wanted = given
	case f.comparing:
		return true, nil
	case last.Given == "":
		row.Adopted, row.Untouched = true, row.Given
		a.report.Note(imports.LeftOut, s.kind, row.Name, "The tenant has one of this name, which is kept.", adviceToLock)
		return false, nil
	default:
		merged, kept := views.merge("")
		a.noteKept(s.kind, row.Name, kept)
		e.saved = func(after *T) { row.Untouched = treeText(views.nextUntouched(treeOf(after))) }
		e.wanted, err = entryOf[T](merged)
	}
	if s.complete != nil {
		s.complete(e.before, &e.wanted, row.Locked && !last.Locked)
	}
	return true, err
}

// retire deletes the entries that the blueprint no longer has, unless the tenant has made them their own.
func (s section[T]) retire(ctx context.Context, a *application) error {
	f, someLeft := a.following, false
	for r := range f.last {
		someLeft = someLeft || (r.section == s.field && f.left(r))
	}
	if !someLeft {
		return nil
	}
	current, err := s.sorted(ctx) // before the first deletion, which may change the others
	if err != nil {
		return err
	}
	return s.together(ctx, func(ctx context.Context) error {
		for i := range current {
			if own := s.ref(&current[i]); f.left(own) && !f.last[own].Adopted {
				if err := s.retireOne(ctx, a, &current[i]); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (s section[T]) retireOne(ctx context.Context, a *application, item *T) (err error) {
	f, own := a.following, s.ref(item)
	inUse := f.wanted[own] || (!f.last[own].Locked && !sameTree(treeOf(item), parseTree(f.last[own].Untouched)))
	if !inUse && s.held != nil {
		if inUse, err = s.held(ctx, item, f.left); err != nil {
			return err
		}
	}
	if !inUse {
		failure, err := tenancy.Attempt(ctx, func() error { return s.drop(ctx, a, item) })
		if err != nil || failure == nil {
			return err
		}
		if !imports.Fixable(failure) {
			return failure
		}
	}
	a.report.Note(imports.LeftOut, s.kind, s.name(item), "The blueprint no longer has it, but it was changed or is in use.",
		"It is now the tenant's, who can delete it.")
	return nil
}

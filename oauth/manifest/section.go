package manifest

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/yamldoc"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/tenancy/audit"
)

// part is one top-level key of a manifest.
type part interface {
	// export fills the part of a document, unless the caller may not read it.
	export(ctx context.Context, into *Document) (skipped string, err error)
	apply(ctx context.Context, a *application) error
	prune(ctx context.Context, a *application) error

	// survey notes what a blueprint says, before anything is applied, and retire removes what it no longer says.
	survey(ctx context.Context, a *application) error
	retire(ctx context.Context, a *application) error
	about() kind
}

// section is a part that lists things of one kind. It works through the service
// that owns them, whose rules and audit records therefore hold.
type section[T any] struct {
	field, kind string
	read, write rbac.Permission
	// keyField names an entry, and name returns its value.
	keyField string
	name     func(*T) string
	// fold, if set, gives the spelling under which a name is unique.
	fold  func(string) string
	slot  func(*Document) **[]T
	fresh T
	// imply, if set, gives an entry what follows from its node without being written there.
	imply func(yamldoc.Node, *T)

	// list returns what a manifest manages. It leaves out what is built in.
	list func(context.Context) ([]T, error)
	// save creates an entry, or updates it if before is not nil, and returns it as stored.
	save   func(ctx context.Context, a *application, before, wanted *T) (T, error)
	remove func(context.Context, *T) error
	// secret, if set, takes the secret out of a wanted entry, and reports whether it is a new one.
	secret func(ctx context.Context, a *application, before, wanted *T) (changed bool, err error)
	// needs, if set, names the entries of this section that one refers to. It goes with fold.
	needs func(*T) []string
	// batch, if set, wraps the work on all entries.
	batch func(ctx context.Context, work func(context.Context) error) error

	// The rest is for blueprints.
	known known
	// uses, if set, names the entries of other sections that one refers to.
	uses func(*T) []ref
	// held, if set, reports whether deleting an entry would take it from somebody or something that is not leaving too.
	held func(ctx context.Context, item *T, leaving func(ref) bool) (bool, error)
	// complete, if set, keeps the fields that were filled in at creation, where an update leaves them empty.
	// takeover is set if the entry has been the tenant's to change, and is now being locked.
	complete func(before, wanted *T, takeover bool)
	// unmet, if set, reports whether something that an entry gives had to wait when it was last applied.
	unmet func(given, stored *T) bool
}

func (s section[T]) about() kind {
	k := kind{field: s.field, noun: s.kind, read: s.read, keyField: s.keyField, key: strings.TrimSpace, known: s.known}
	if k.target, k.itemsAt = cmp.Or(k.target, s.kind), cmp.Or(k.itemsAt, k.page); s.fold != nil {
		k.key = s.fold
	}
	return k
}

func foldedRefs(section string, names []string) (refs []ref) {
	for _, name := range names {
		refs = append(refs, ref{section, text.Fold(name)})
	}
	return refs
}

// entry is one thing that the manifest names.
type entry[T any] struct {
	node   yamldoc.Node
	before *T
	wanted T
	// saved is told how the realm has it in the end.
	saved func(*T)
}

func (s section[T]) key(item *T) string {
	if s.fold != nil {
		return s.fold(s.name(item))
	}
	return strings.TrimSpace(s.name(item))
}

func (s section[T]) sorted(ctx context.Context) ([]T, error) {
	items, err := s.list(ctx)
	slices.SortFunc(items, func(a, b T) int { return strings.Compare(s.key(&a), s.key(&b)) })
	return items, err
}

func (s section[T]) export(ctx context.Context, into *Document) (skipped string, err error) {
	if !rbac.Can(ctx, s.read) {
		return s.field, nil
	}
	items, err := s.sorted(ctx)
	*s.slot(into) = &items
	return "", err
}

func (s section[T]) apply(ctx context.Context, a *application) error {
	node, there := a.root.Get(s.field)
	if !there || (a.following != nil && a.following.idle(s.field)) {
		return nil
	}
	if err := rbac.Require(ctx, s.read); err != nil {
		return a.check(node, err)
	}
	return s.together(ctx, func(ctx context.Context) error {
		entries, err := s.entries(ctx, a, node)
		if err != nil {
			return err
		}
		for _, e := range s.neededFirst(entries) {
			if err := s.applyOne(ctx, a, e); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s section[T]) applyOne(ctx context.Context, a *application, e entry[T]) error {
	if e.saved = func(*T) {}; a.following != nil {
		if proceed, err := s.steer(a, &e); !proceed || err != nil {
			a.report.Add(imports.Keep, s.kind, s.name(&e.wanted))
			return err
		}
	}
	return a.try(ctx, e.node, func() error { return s.reconcile(ctx, a, e) })
}

func (s section[T]) together(ctx context.Context, work func(context.Context) error) error {
	if s.batch == nil {
		return work(ctx)
	}
	return s.batch(ctx, work)
}

// neededFirst puts each entry after those that it names. They then exist, and have
// their final place, so that turning a tree around passes through no cycle.
func (s section[T]) neededFirst(entries []entry[T]) (ordered []entry[T]) {
	if s.needs == nil {
		return entries
	}
	waiting := make(map[string]entry[T], len(entries))
	for _, e := range entries {
		waiting[s.key(&e.wanted)] = e
	}
	var visit func(key string)
	visit = func(key string) {
		e, there := waiting[key]
		if !there {
			return
		}
		delete(waiting, key)
		for _, name := range s.needs(&e.wanted) {
			visit(s.fold(name))
		}
		ordered = append(ordered, e)
	}
	for _, e := range entries {
		visit(s.key(&e.wanted))
	}
	return ordered
}

// decode lays a node over an entry. Its mistakes were reported when the whole document was read.
func (s section[T]) decode(node yamldoc.Node, into *T) {
	if s.imply != nil {
		s.imply(node, into)
	}
	yamldoc.Decode(node, into)
}

// entries lays each entry of the manifest over what the realm has under its name.
func (s section[T]) entries(ctx context.Context, a *application, list yamldoc.Node) (entries []entry[T], err error) {
	current, err := s.list(ctx)
	existing, lines := make(map[string]*T, len(current)), map[string]int{}
	for i := range current {
		existing[s.key(&current[i])] = &current[i]
	}
	for _, node := range list.Items() {
		e := entry[T]{node: node, wanted: s.fresh}
		s.decode(node, &e.wanted)
		switch key := s.key(&e.wanted); {
		case key == "":
			a.blame(node.Blame(s.keyField, fmt.Sprintf("Each %s needs this field.", s.kind)))
		case lines[key] > 0:
			a.blame(node.Blame(s.keyField, fmt.Sprintf("This %s is already described on line %d.", s.kind, lines[key])))
		default:
			if lines[key], e.before = node.Blame("", "").Line, existing[key]; e.before != nil {
				e.wanted = *e.before
				s.decode(node, &e.wanted)
			}
			entries = append(entries, e)
		}
	}
	return entries, err
}

func (s section[T]) reconcile(ctx context.Context, a *application, e entry[T]) error {
	var fields []audit.Change
	visible := e.wanted
	if s.secret != nil {
		changed, err := s.secret(ctx, a, e.before, &visible)
		if err != nil {
			return err
		}
		if changed {
			fields = append(fields, audit.SecretChanged("Secret"))
		}
	}
	if e.before != nil && len(fields)+len(audit.Diff(e.before, &visible)) == 0 {
		a.report.Add(imports.Keep, s.kind, s.name(e.before))
		e.saved(e.before)
		return nil
	}
	if err := rbac.Require(ctx, s.write); err != nil {
		return err
	}
	after, err := s.save(ctx, a, e.before, &e.wanted)
	if err != nil {
		return err
	}
	if e.saved(&after); e.before == nil {
		a.report.Add(imports.Create, s.kind, s.name(&after))
		return nil
	}
	return a.updated(s.kind, s.name(&after), append(audit.Diff(e.before, &after), fields...))
}

// prune deletes what the section does not list. A section that is left out deletes nothing.
func (s section[T]) prune(ctx context.Context, a *application) error {
	node, there := a.root.Get(s.field)
	if !there {
		return nil
	}
	listed := map[string]bool{}
	for _, item := range **s.slot(&a.document) {
		listed[s.key(&item)] = true
	}
	return s.together(ctx, func(ctx context.Context) error {
		current, err := s.sorted(ctx)
		for i := 0; i < len(current) && err == nil; i++ {
			if item := &current[i]; !listed[s.key(item)] {
				err = a.try(ctx, node, func() error { return s.drop(ctx, a, item) })
			}
		}
		return err
	})
}

func (s section[T]) drop(ctx context.Context, a *application, item *T) error {
	err := rbac.Require(ctx, s.write)
	if err == nil {
		err = s.remove(ctx, item)
	}
	if err == nil {
		a.report.Add(imports.Delete, s.kind, s.name(item))
	} else if refusal := problem.From(err); imports.Fixable(err) {
		return problem.New(refusal.Status, refusal.Code, "The %s %q can't be pruned. %s", s.kind, s.name(item), refusal.Detail)
	}
	return err
}

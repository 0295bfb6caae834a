package manifest

import (
	"context"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/yamldoc"
	"realmgate/realms/settings"
)

// given returns the part as a new realm has it, and with the blueprint's fields laid over that.
func (s single[T]) given(ctx context.Context, node yamldoc.Node) (defaults, given tree, err error) {
	value, err := s.get(settings.AsDefaults(ctx))
	if defaults = treeOf(&value); len(node.Keys()) > 0 {
		yamldoc.Decode(node, &value)
	}
	return defaults, treeOf(&value), err
}

// survey takes a part that the blueprint has dropped for one that names no field, which leads back to the defaults.
func (s single[T]) survey(ctx context.Context, a *application) error {
	f, own := a.following, ref{section: s.field}
	node, there := a.root.Get(s.field)
	if !there && f.last[own].Given == "" {
		return nil
	}
	defaults, given, err := s.given(ctx, node)
	if f.last[own].Given == "" {
		f.last[own] = managed{Given: treeText(defaults), Untouched: treeText(defaults)}
	}
	if row := f.plan(own, s.field, node.Place(), given); row.Locked {
		named := func(name string) bool { return slices.Contains(node.Keys(), yamldoc.Place(name)) }
		row.Fields = strings.Join(slices.DeleteFunc(namesIn(given), func(name string) bool { return !named(name) }), ",")
	}
	return err
}

// steer merges a blueprint's part into the realm's, and sets the locked fields outright.
func (s single[T]) steer(ctx context.Context, a *application, node yamldoc.Node, before *T) (wanted T, saved func(*T), err error) {
	f, own := a.following, ref{section: s.field}
	_, given, err := s.given(ctx, node)
	if err != nil {
		return wanted, nil, err
	}
	row, views := f.next[own], f.sides(own, treeOf(before))
	merged, kept := views.merge("")
	fields, locked := maps.Clone(fieldsOf(merged)), row.lockedFields()
	for _, name := range locked {
		fields[name] = fieldsOf(given)[name]
	}
	if wanted, err = entryOf[T](fields); !f.comparing {
		a.noteKept(kindSettings, s.field, slices.DeleteFunc(kept, func(path string) bool { return slices.Contains(locked, topField(path)) }))
	} else if len(node.Keys()) > 0 {
		yamldoc.Decode(node, &wanted)
	}
	return wanted, func(after *T) {
		saved := treeOf(after)
		next := maps.Clone(fieldsOf(views.nextUntouched(saved)))
		for _, name := range locked {
			next[name] = fieldsOf(saved)[name]
		}
		row.Untouched = treeText(next)
	}, err
}

func (single[T]) retire(context.Context, *application) error { return nil }

func topField(path string) string {
	top, _, _ := strings.Cut(path, ".")
	return top
}

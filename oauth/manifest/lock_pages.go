package manifest

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/templates"
	"realmgate/tenancy"
)

// OnPages returns what says which parts of the console's page at a path are locked.
func (l *Locks) OnPages(router *routes.Router) func(ctx context.Context, path string) (templates.Managed, error) {
	return func(ctx context.Context, path string) (templates.Managed, error) {
		if tenancy.Current(ctx).Blueprint == "" {
			return templates.Managed{}, nil
		}
		for _, k := range l.kinds {
			if path == k.page || (k.single && strings.HasPrefix(path, k.page+"/")) {
				return k.managedOfAll(ctx)
			}
			if rest, under := strings.CutPrefix(path, k.itemsAt+"/"); under && k.itemsAt != "" && rbac.Can(ctx, k.read) {
				segment, _, _ := strings.Cut(rest, "/")
				if id, err := url.PathUnescape(segment); err == nil && text.Storable(id) {
					return k.managedOfOne(ctx, id, router)
				}
			}
		}
		return templates.Managed{}, nil
	}
}

func (k kind) managedOfAll(ctx context.Context) (m templates.Managed, err error) {
	const mostNamed = 10
	locks, err := k.locks(ctx)
	var names []string
	for _, lock := range locks {
		if names = append(names, lock.Name); k.single {
			names, m = lock.Fields, managedSettings(lock.Fields)
		}
	}
	if len(names) == 0 {
		return m, err
	}
	if len(names) > mostNamed {
		names = append(names[:mostNamed], fmt.Sprintf("and %d more", len(names)-mostNamed))
	}
	m.Notice = "You can't change these here: " + strings.Join(names, ", ") + "."
	return m, nil
}

// managedSettings adds the inputs and forms that change a field without bearing its name.
func managedSettings(fields []string) templates.Managed {
	m := templates.Managed{Fields: slices.Clone(fields)}
	if slices.Contains(fields, "Logo") {
		m.Fields = append(m.Fields, "RemoveLogo")
	}
	if slices.Contains(fields, "Texts") {
		m.Actions = []string{"/admin/settings/texts/preview", "/admin/settings/texts/edit"}
	}
	return m
}

func (k kind) managedOfOne(ctx context.Context, name string, router *routes.Router) (m templates.Managed, err error) {
	if k.nameOf != nil {
		if name, err = k.nameOf(ctx, name); err != nil && problem.From(err).CallerFault() {
			return m, nil // such as the page for a new one
		} else if err != nil {
			return m, err
		}
	}
	row, err := findManaged(ctx, ref{k.field, k.key(name)})
	switch {
	case row.Locked:
		m.Notice = fmt.Sprintf("You can use this %s, but not change or delete it. Ask your provider if it should change.", k.noun)
		m.Actions = k.formsThat(router, edits...)
	case row.NeededBy != "":
		m.Notice = fmt.Sprintf("Your provider's %s needs this %s, so you can't rename or delete it.", row.NeededBy, k.noun)
		m.Actions, m.Fields = k.formsThat(router, "delete"), []string{k.keyField}
	}
	return m, err
}

// formsThat returns the paths of the forms that do one of the verbs to an entry. A route bears the name of the action that it records.
func (k kind) formsThat(router *routes.Router, verbs ...string) (paths []string) {
	for _, route := range router.Table() {
		noun, verb, _ := strings.Cut(route.Name, ".")
		if route.IsPage && route.Changes && noun == k.target && slices.Contains(verbs, verb) {
			paths = append(paths, route.Path)
		}
	}
	return paths
}

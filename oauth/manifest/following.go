package manifest

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gorm.io/gorm/clause"

	"realmgate/internal/seal"
	"realmgate/realms/imports"
	"realmgate/tenancy"
)

// ref names an entry by its section and its key there. A single part has no key.
type ref struct{ section, key string }

// managed is what a realm remembers of one entry of its blueprint. The migration describes the columns.
type managed struct {
	Section          string `gorm:"primaryKey"`
	NameKey          string `gorm:"primaryKey"`
	Name             string
	Given, Untouched string
	Adopted, Locked  bool
	Fields           string
	NeededBy         string
}

func (managed) TableName() string { return "blueprint_entries" }

// findManaged returns the zero value for an entry that the blueprint has nothing to do with.
func findManaged(ctx context.Context, r ref) (row managed, err error) {
	err = tenancy.DB(ctx).Where("section = ? AND name_key = ?", r.section, r.key).Limit(1).Find(&row).Error
	return row, err
}

// following is the part of an application that only a blueprint has.
type following struct {
	key seal.Key
	// locked holds the places of the locked entries.
	locked map[string]bool
	// last is what the realm remembers, and next what it will.
	last map[ref]managed
	next map[ref]*managed
	// wanted holds the entries that must exist even if the tenant has deleted them.
	wanted map[ref]bool
	// comparing treats the tenant's changes as differences, in place of keeping them.
	comparing bool
}

func startFollowing(ctx context.Context, locked map[string]bool, comparing bool) (*following, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	var rows []managed
	err = tenancy.DB(ctx).Find(&rows).Error
	f := &following{key, locked, map[ref]managed{}, map[ref]*managed{}, map[ref]bool{}, comparing}
	for _, row := range rows {
		f.last[ref{row.Section, row.NameKey}] = row
	}
	return f, err
}

// follow brings the realm from the last version of its blueprint to this one.
func (a *application) follow(ctx context.Context, parts []part) error {
	// Later parts name earlier ones, so this order lets a wanted entry want others.
	backward := slices.Clone(parts)
	slices.Reverse(backward)
	if err := a.each(ctx, backward, part.survey); err != nil {
		return err
	}
	if err := a.each(ctx, parts, part.apply); err != nil {
		return err
	}
	if err := a.each(ctx, backward, part.retire); err != nil || tenancy.Rehearsing(ctx) {
		return err
	}
	return a.following.store(ctx)
}

// locks reports whether the application is of a blueprint that locks an entry.
func (a *application) locks(r ref) bool {
	return a.following != nil && a.following.next[r] != nil && a.following.next[r].Locked
}

// row returns what the realm will remember of an entry.
func (f *following) row(r ref) *managed {
	if f.next[r] == nil {
		f.next[r] = &managed{Section: r.section, NameKey: r.key, Name: r.key}
	}
	return f.next[r]
}

// plan notes an entry of the blueprint, which starts from what the realm remembers of it.
func (f *following) plan(r ref, name, place string, given tree) *managed {
	row, last := f.row(r), f.last[r]
	row.Name, row.Locked, row.Given = name, f.locked[place], treeText(withoutSecrets(given, f.key))
	row.Untouched, row.Adopted = last.Untouched, last.Adopted && !row.Locked
	return row
}

// idle reports whether nothing in a section can need a change, so that the realm's need not be read.
func (f *following) idle(section string) bool {
	for r, row := range f.next {
		if r.section == section && row.Given != "" && (f.comparing || row.Locked || f.wanted[r] || row.Given != f.last[r].Given) {
			return false
		}
	}
	return true
}

// left reports whether the blueprint no longer has an entry that it had.
func (f *following) left(r ref) bool {
	return f.last[r].Given != "" && (f.next[r] == nil || f.next[r].Given == "")
}

func (f *following) sides(r ref, current tree) sides {
	return sides{parseTree(f.last[r].Given), parseTree(f.next[r].Given), parseTree(f.last[r].Untouched), current}
}

func (f *following) store(ctx context.Context) error {
	var changed []*managed
	for r, row := range f.next {
		if *row != f.last[r] {
			changed = append(changed, row)
		}
	}
	for r := range maps.Keys(f.last) {
		if f.next[r] == nil {
			if err := tenancy.DB(ctx).Where("section = ? AND name_key = ?", r.section, r.key).Delete(&managed{}).Error; err != nil {
				return err
			}
		}
	}
	if len(changed) == 0 {
		return nil
	}
	return tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).CreateInBatches(changed, 500).Error
}

const adviceToLock = "Lock the entry to make every realm follow the blueprint."

func (a *application) noteKept(kind, name string, fields []string) {
	if len(fields) > 0 {
		a.report.Note(imports.LeftOut, kind, name, fmt.Sprintf("The tenant's own %s is kept.", strings.Join(fields, ", ")), adviceToLock)
	}
}

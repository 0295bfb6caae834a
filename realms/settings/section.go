// Package settings stores a realm's own settings, in typed sections.
package settings

import (
	"context"
	"encoding/json"
	"fmt"

	"gorm.io/gorm/clause"

	"realmgate/internal/storedjson"
	"realmgate/tenancy"
)

type row struct {
	Section string `gorm:"primaryKey"`
	Value   string
}

func (row) TableName() string { return "settings" }

// Section is one group of settings, kept as JSON and cached for warm realms. A
// field that the stored JSON lacks has its default, and one that T lacks is kept.
type Section[T any] struct {
	name     string
	defaults func() T
	slot     *tenancy.Slot[T]
}

// NewSection names a section. The name is stored, so it must never change.
func NewSection[T any](name string, defaults func() T) *Section[T] {
	s := &Section[T]{name: name, defaults: defaults}
	s.slot = tenancy.NewSlot(s.load)
	return s
}

// Get returns the current realm's values. Don't change what their slices or maps hold.
func (s *Section[T]) Get(ctx context.Context) (T, error) {
	if ctx.Value(defaultsKey{}) != nil {
		return s.defaults(), nil
	}
	return s.slot.Get(ctx)
}

type defaultsKey struct{}

// AsDefaults returns a context in which every section reads as it does in a new realm.
func AsDefaults(ctx context.Context) context.Context {
	return context.WithValue(ctx, defaultsKey{}, true)
}

// Update lets edit change the stored values, and returns them as they were and as
// they are. Call it in the transaction that writes the audit record.
func (s *Section[T]) Update(ctx context.Context, edit func(*T) error) (before, after T, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		stored, err := s.read(ctx)
		if err != nil {
			return err
		}
		if before, err = s.decode(stored); err != nil {
			return err
		}
		if after, err = s.decode(stored); err != nil { // a copy that shares nothing with before
			return err
		}
		if err := edit(&after); err != nil {
			return err
		}
		encoded, err := storedjson.Merge(stored, after)
		if err != nil {
			return err
		}
		tenancy.Changed(ctx)
		return tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&row{s.name, string(encoded)}).Error
	})
	return before, after, err
}

func (s *Section[T]) load(ctx context.Context) (T, error) {
	stored, err := s.read(ctx)
	if err != nil {
		return s.defaults(), err
	}
	return s.decode(stored)
}

func (s *Section[T]) read(ctx context.Context) ([]byte, error) {
	stored := row{Value: "{}"}
	err := tenancy.DB(ctx).Where("section = ?", s.name).Find(&stored).Error
	return []byte(stored.Value), err
}

func (s *Section[T]) decode(stored []byte) (T, error) {
	value := s.defaults()
	if err := json.Unmarshal(stored, &value); err != nil {
		return value, fmt.Errorf("the %s settings are damaged: %w", s.name, err)
	}
	return value, nil
}

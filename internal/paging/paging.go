// Package paging cuts lists into pages by key, so that a late page costs the
// same as the first.
package paging

import (
	"encoding/base64"
	"sort"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// Page sizes.
const (
	DefaultLimit = 50
	MaxLimit     = 500
)

// ErrCursor refuses a cursor that no list gave out.
var ErrCursor = problem.Invalid("Request.Invalid", "The cursor is not valid. Use NextCursor from the previous page.").On("cursor")

// Query selects a page.
type Query struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"500" default:"50" doc:"Items per page."`
	Cursor string `query:"cursor" doc:"NextCursor of the previous page."`
	Q      string `query:"q" maxLength:"256" doc:"Search text."`
}

// List is one page.
type List[T any] struct {
	Items      []T    `nullable:"false"`
	TotalCount int64  `doc:"Matches on all pages."`
	NextCursor string `doc:"Empty on the last page."`
}

// Order is the unique text column that a list is sorted by.
type Order[T any] struct {
	Column     string
	Descending bool
	Key        func(T) string
}

// Size returns the number of items to put on the page.
func (q Query) Size() int {
	if q.Limit <= 0 {
		return DefaultLimit
	}
	return min(q.Limit, MaxLimit)
}

// After returns the key of the last item of the previous page, or "".
func (q Query) After() (string, error) {
	key, err := base64.RawURLEncoding.DecodeString(q.Cursor)
	if err != nil || !text.Storable(string(key)) {
		return "", ErrCursor
	}
	return string(key), nil
}

// Find counts the rows that db selects and returns one page of them.
func Find[T any](db *gorm.DB, q Query, order Order[T]) (List[T], error) {
	db = db.Model(new(T)).Session(&gorm.Session{})
	list, err := FindUncounted(db, q, order)
	if err != nil {
		return list, err
	}
	return list, db.Count(&list.TotalCount).Error
}

// FindUncounted is Find for a caller that knows a cheaper way to count.
func FindUncounted[T any](db *gorm.DB, q Query, order Order[T]) (List[T], error) {
	after, err := q.After()
	if err != nil {
		return List[T]{}, err
	}
	column := clause.Column{Name: order.Column}
	switch {
	case after != "" && order.Descending:
		db = db.Where(clause.Lt{Column: column, Value: after})
	case after != "":
		db = db.Where(clause.Gt{Column: column, Value: after})
	}
	var rows []T
	if err := db.Order(clause.OrderByColumn{Column: column, Desc: order.Descending}).Limit(q.Size() + 1).Find(&rows).Error; err != nil {
		return List[T]{}, err
	}
	return Cut(rows, q, order.Key), nil
}

// Cut makes a page from the rows that follow the cursor. One row more than the
// page holds tells it that there is a next page.
func Cut[T any](rows []T, q Query, key func(T) string) List[T] {
	if len(rows) <= q.Size() {
		return List[T]{Items: append([]T{}, rows...)}
	}
	rows = rows[:q.Size()]
	return List[T]{Items: rows, NextCursor: base64.RawURLEncoding.EncodeToString([]byte(key(rows[len(rows)-1])))}
}

// Map converts the items of a page.
func Map[T, U any](list List[T], convert func(T) U) List[U] {
	items := make([]U, len(list.Items))
	for i, item := range list.Items {
		items[i] = convert(item)
	}
	return List[U]{Items: items, TotalCount: list.TotalCount, NextCursor: list.NextCursor}
}

// Slice returns a page of items that are all in memory, sorted by key.
func Slice[T any](items []T, q Query, key func(T) string) (List[T], error) {
	after, err := q.After()
	list := Cut(items[sort.Search(len(items), func(i int) bool { return key(items[i]) > after }):], q, key)
	list.TotalCount = int64(len(items))
	return list, err
}

package users

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

const (
	// MaxCounted is where a search stops counting its matches.
	MaxCounted = 1000
	// maxSearchKey keeps a folded name, which can grow, within an index entry.
	maxSearchKey = 200
)

// searchColumn is an indexed column that a search looks for its whole text at the start of.
type searchColumn struct {
	name string
	// order is the column's index. It ends in a unique column.
	order string
	key   func(*User) string
}

func searchColumns() []searchColumn {
	return []searchColumn{
		{"user_name_key", "user_name_key", func(u *User) string { return u.UserNameKey }},
		{"email_key", "email_key", func(u *User) string { return *u.EmailKey }},
		{"full_name_key", "full_name_key, user_name_key", func(u *User) string { return u.FullNameKey }},
		{"lastname_key", "lastname_key, user_name_key", func(u *User) string { return u.LastnameKey }},
	}
}

func searchKey(name string) string { return text.Clip(text.Fold(name), maxSearchKey) }

// position is a place in a search's results. No key holds a line break.
type position struct {
	// part counts the searchColumns, and after them the words of the search.
	part int
	// tie is a user name's key in a column, and an ID among the words.
	key, tie string
}

func (p position) String() string { return strconv.Itoa(p.part) + "\n" + p.key + "\n" + p.tie }

func parsePosition(q paging.Query, parts int) (position, error) {
	after, err := q.After()
	if err != nil || after == "" {
		return position{}, err
	}
	fields := strings.Split(after, "\n")
	part, err := strconv.Atoi(fields[0])
	if err != nil || len(fields) != 3 || part < 0 || part >= parts {
		return position{}, paging.ErrCursor
	}
	return position{part, fields[1], fields[2]}, nil
}

// match is a user and their place in the results.
type match struct {
	*User
	place position
}

// search is one request's search. It finds those whose user name starts with the text, then
// those whose email, full name or last name does, and then all others who have its words.
// Each part is one range of an index, so the cost does not grow with the realm.
type search struct {
	terms
	prefix string
	filter Filter
	from   position
	// lead is the index of the word whose range is read.
	lead int
	// behind are the matches among users who are not indexed yet, and lagging says whether there are such users.
	behind  []straggler
	lagging bool
}

func searchUsers(ctx context.Context, filter Filter, q paging.Query) (none paging.List[*User], err error) {
	s := &search{terms: termsOf(q.Q), prefix: text.Fold(q.Q), filter: filter}
	if s.from, err = parsePosition(q, len(searchColumns())+len(s.words)); err != nil {
		return none, err
	}
	if err := s.prepareWords(ctx); err != nil {
		return none, err
	}
	found, err := s.byStart(ctx, q.Size()+1)
	if err != nil {
		return none, err
	}
	started := len(found)
	if started <= q.Size() && len(s.words) > 0 {
		rest, err := s.byWords(ctx, q.Size()+1-started)
		if err != nil {
			return none, err
		}
		found = append(found, rest...)
	}
	page := paging.Cut(found, q, func(m match) string { return m.place.String() })
	// The index has the users of a word in no order that a reader could follow.
	slices.SortFunc(page.Items[min(started, len(page.Items)):], func(a, b match) int { return strings.Compare(a.UserNameKey, b.UserNameKey) })
	if page.TotalCount = int64(len(found)); q.Cursor != "" || page.NextCursor != "" {
		page.TotalCount, err = s.count(ctx)
	}
	return paging.Map(page, func(m match) *User { return m.User }), err
}

func (s *search) byStart(ctx context.Context, limit int) (found []match, err error) {
	columns := searchColumns()
	for i := s.from.part; i < len(columns) && len(found) < limit; i++ {
		var part []*User
		if err := s.starting(ctx, i, s.from).Limit(limit - len(found)).Find(&part).Error; err != nil {
			return nil, err
		}
		for _, user := range part {
			found = append(found, match{user, position{i, columns[i].key(user), user.UserNameKey}})
		}
	}
	return found, nil
}

// starting selects the users after a position who have the text at the start of this column and of no earlier one.
func (s *search) starting(ctx context.Context, part int, after position) *gorm.DB {
	column := searchColumns()[part]
	db := tenancy.DB(ctx).Table("users").Where(column.name+" BETWEEN ? AND ?", s.prefix, endOf(s.prefix))
	if after.part == part && after.key != "" {
		db = db.Where("("+column.name+", user_name_key) > (?, ?) AND "+column.name+" >= ?", after.key, after.tie, after.key)
	}
	return s.filter.ofFew(s.notStarting(alongIndex(ctx, db, "users", column.order), part))
}

// notStarting leaves out the users whom the first columns find.
func (s *search) notStarting(db *gorm.DB, columns int) *gorm.DB {
	for _, column := range searchColumns()[:columns] {
		db = db.Where("COALESCE("+column.name+", '') NOT BETWEEN ? AND ?", s.prefix, endOf(s.prefix))
	}
	return db
}

func endOf(prefix string) string { return prefix + string(unicode.MaxRune) }

// alongIndex has a range read in the order of its index, and no further than is needed.
//
// PostgreSQL reads and sorts a whole range when it expects few rows of it, as it does without
// statistics or under further conditions. Behind a limit whose value it can't see, it plans the
// range alone, and for a quick start.
func alongIndex(ctx context.Context, span *gorm.DB, table, order string) *gorm.DB {
	if span = span.Order(order); tenancy.Dialect(ctx) != dbpool.Postgres {
		return span
	}
	return tenancy.DB(ctx).Table("(? LIMIT (SELECT CAST(NULL AS BIGINT))) AS "+table, span).Order(order)
}

// count stops once it is past MaxCounted. Whoever has the text at a start also has its words.
func (s *search) count(ctx context.Context) (total int64, err error) {
	if len(s.words) > 0 {
		return s.countByWords(ctx)
	}
	for i := 0; i < len(searchColumns()) && total <= MaxCounted && err == nil; i++ {
		var n int64
		n, err = countSome(ctx, s.starting(ctx, i, position{}))
		total += n
	}
	return total, err
}

func countSome(ctx context.Context, rows *gorm.DB) (n int64, err error) {
	err = tenancy.DB(ctx).Table("(?) AS matches", rows.Select("1").Limit(MaxCounted+1)).Count(&n).Error
	return n, err
}

package users

import (
	"context"
	"strconv"
	"strings"
	"unicode"

	"gorm.io/gorm"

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

// Page is a page of users.
type Page struct {
	paging.List[Account]
	MoreMatches bool `doc:"More users match the search than TotalCount, which stops at 1,000. Paging reaches them all."`
}

// searchColumn is an indexed column that a search looks for its prefix in.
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

func byName() paging.Order[*User] {
	return paging.Order[*User]{Column: "user_name_key", Key: func(u *User) string { return u.UserNameKey }}
}

// List returns users by name. With search text it returns those whose user name
// starts with it, then those whose email, full name or last name does. Each part
// is one range of an index, so the cost does not grow with the realm.
func (s *Service) List(ctx context.Context, q paging.Query) (Page, error) {
	var (
		found paging.List[*User]
		err   error
	)
	prefix := text.Fold(q.Q)
	if prefix != "" {
		found, err = search(ctx, prefix, q)
	} else if found, err = paging.FindUncounted(tenancy.DB(ctx), q, byName()); err == nil {
		found.TotalCount, err = Count(ctx)
	}
	if err != nil {
		return Page{}, err
	}
	list, err := s.describe(ctx, found)
	page := Page{List: list, MoreMatches: prefix != "" && found.TotalCount > MaxCounted}
	if page.MoreMatches {
		page.TotalCount = MaxCounted
	}
	return page, err
}

// Count returns the number of users without reading them.
func Count(ctx context.Context) (n int64, err error) {
	err = tenancy.DB(ctx).Raw("SELECT user_count FROM directory_tally").Scan(&n).Error
	return n, err
}

// InGroup lists a group's direct members.
func (s *Service) InGroup(ctx context.Context, groupID string, q paging.Query) (paging.List[Account], error) {
	return s.linked(ctx, q, "id IN (SELECT user_id FROM user_groups WHERE group_id = ?)", groupID)
}

// WithRole lists the users who hold a role directly.
func (s *Service) WithRole(ctx context.Context, roleID string, q paging.Query) (paging.List[Account], error) {
	return s.linked(ctx, q, "id IN (SELECT user_id FROM user_roles WHERE role_id = ?)", roleID)
}

func (s *Service) linked(ctx context.Context, q paging.Query, condition, id string) (paging.List[Account], error) {
	db := paging.Containing(tenancy.DB(ctx).Where(condition, id), text.Fold(q.Q), "user_name_key", "email_key", "full_name_key")
	found, err := paging.Find(db, q, byName())
	if err != nil {
		return paging.List[Account]{}, err
	}
	return s.describe(ctx, found)
}

func (s *Service) describe(ctx context.Context, found paging.List[*User]) (paging.List[Account], error) {
	accounts, err := s.Accounts(ctx, found.Items)
	return paging.List[Account]{Items: accounts, TotalCount: found.TotalCount, NextCursor: found.NextCursor}, err
}

// position is a place in a search's results. No key holds a line break.
type position struct {
	column        int
	key, userName string
}

func (p position) String() string { return strconv.Itoa(p.column) + "\n" + p.key + "\n" + p.userName }

func parsePosition(q paging.Query) (position, error) {
	after, err := q.After()
	if err != nil || after == "" {
		return position{}, err
	}
	parts := strings.Split(after, "\n")
	column, err := strconv.Atoi(parts[0])
	if err != nil || len(parts) != 3 || column < 0 || column >= len(searchColumns()) {
		return position{}, paging.ErrCursor
	}
	return position{column, parts[1], parts[2]}, nil
}

func search(ctx context.Context, prefix string, q paging.Query) (paging.List[*User], error) {
	from, err := parsePosition(q)
	if err != nil {
		return paging.List[*User]{}, err
	}
	var rows []*User
	columns, places := searchColumns(), map[*User]position{}
	for i := from.column; i < len(columns) && len(rows) <= q.Size(); i++ {
		db, column := matching(ctx, prefix, i), columns[i]
		if i == from.column && from.key != "" {
			db = db.Where("("+column.name+", user_name_key) > (?, ?) AND "+column.name+" >= ?", from.key, from.userName, from.key)
		}
		var part []*User
		if err := db.Limit(q.Size() + 1 - len(rows)).Find(&part).Error; err != nil {
			return paging.List[*User]{}, err
		}
		for _, user := range part {
			rows, places[user] = append(rows, user), position{i, column.key(user), user.UserNameKey}
		}
	}
	list := paging.Cut(rows, q, func(u *User) string { return places[u].String() })
	if q.Cursor == "" && list.NextCursor == "" {
		list.TotalCount = int64(len(rows))
		return list, nil
	}
	list.TotalCount, err = countMatches(ctx, prefix)
	return list, err
}

// countMatches stops at one more than MaxCounted.
func countMatches(ctx context.Context, prefix string) (total int64, err error) {
	for i := 0; i < len(searchColumns()) && total <= MaxCounted && err == nil; i++ {
		var n int64
		err = tenancy.DB(ctx).Table("(?) AS matches", matching(ctx, prefix, i).Select("1").Limit(MaxCounted+1-int(total))).Count(&n).Error
		total += n
	}
	return total, err
}

// matching selects the users who have the prefix in this column and in no earlier one.
func matching(ctx context.Context, prefix string, column int) *gorm.DB {
	columns, end := searchColumns(), prefix+string(unicode.MaxRune)
	db := tenancy.DB(ctx).Model(&User{}).Where(columns[column].name+" BETWEEN ? AND ?", prefix, end).Order(columns[column].order)
	for _, earlier := range columns[:column] {
		db = db.Where("COALESCE("+earlier.name+", '') NOT BETWEEN ? AND ?", prefix, end)
	}
	return db
}

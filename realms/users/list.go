package users

import (
	"context"

	"gorm.io/gorm"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// Page is a page of users.
type Page struct {
	paging.List[Account]
	MoreMatches bool `doc:"More users match the search than TotalCount, which stops at 1,000. Paging reaches them all."`
}

// Filter narrows a list of users to those who meet all of its fields that are set.
type Filter struct {
	// Email and UserName are whole, in any letter case.
	Email, UserName string
	IsActive        *bool
	// IsPending is true of one who has no password and has never signed in.
	IsPending *bool
	// Holding has what a user must hold, each by any path.
	Holding []rbac.Reach
}

func (f Filter) isZero() bool {
	return f.Email == "" && f.UserName == "" && f.IsActive == nil && f.IsPending == nil && len(f.Holding) == 0
}

// ofAll narrows a query that starts from all users.
func (f Filter) ofAll(db *gorm.DB) *gorm.DB {
	for _, reach := range f.Holding {
		db = db.Where(reach.Users())
	}
	return f.byColumns(db)
}

// ofFew narrows a query whose rows another index has chosen.
func (f Filter) ofFew(db *gorm.DB) *gorm.DB {
	for _, reach := range f.Holding {
		db = db.Where(reach.ThisUser())
	}
	return f.byColumns(db)
}

func (f Filter) byColumns(db *gorm.DB) *gorm.DB {
	if f.Email != "" {
		db = db.Where("email_key = ?", text.Fold(f.Email))
	}
	if f.UserName != "" {
		db = db.Where("user_name_key = ?", text.Fold(f.UserName))
	}
	if f.IsActive != nil {
		db = db.Where("active = ?", *f.IsActive)
	}
	if f.IsPending != nil {
		db = db.Where("(password_hash = '' AND last_login_at IS NULL) = ?", *f.IsPending)
	}
	return db
}

func byName() paging.Order[*User] {
	return paging.Order[*User]{Column: "user_name_key", Key: func(u *User) string { return u.UserNameKey }}
}

// List is Find without a filter.
func (s *Service) List(ctx context.Context, q paging.Query) (Page, error) {
	return s.Find(ctx, Filter{}, q)
}

// Find returns users by name, or with search text in the order that search describes.
func (s *Service) Find(ctx context.Context, filter Filter, q paging.Query) (Page, error) {
	var (
		found paging.List[*User]
		err   error
	)
	searching := text.Fold(q.Q) != ""
	switch {
	case searching:
		found, err = searchUsers(ctx, filter, q)
	case !filter.isZero():
		found, err = paging.Find(filter.ofAll(tenancy.DB(ctx)), q, byName())
	default:
		if found, err = paging.FindUncounted(tenancy.DB(ctx), q, byName()); err == nil {
			found.TotalCount, err = Count(ctx)
		}
	}
	if err != nil {
		return Page{}, err
	}
	list, err := s.describe(ctx, found)
	page := Page{List: list, MoreMatches: searching && found.TotalCount > MaxCounted}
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

// linked searches by words, and also for the text anywhere in a name or an address.
func (s *Service) linked(ctx context.Context, q paging.Query, condition, id string) (paging.List[Account], error) {
	among := func(db *gorm.DB) *gorm.DB { return db.Where(condition, id) }
	db, t := among(tenancy.DB(ctx)), termsOf(q.Q)
	if search := text.Fold(q.Q); search != "" {
		matches := paging.Containing(tenancy.DB(ctx), search, "user_name_key", "email_key", "full_name_key")
		if len(t.words) > 0 {
			var behind [][]string
			if _, err := readBacklog(ctx, t, among, func(user named, _ string) { behind = append(behind, []string{user.ID}) }); err != nil {
				return paging.List[Account]{}, err
			}
			indexed := t.narrow(tenancy.DB(ctx).Table("user_words").Select("1").Where("user_id = users.id")).Limit(1)
			matches = matches.Or("words_indexed AND (?) = 1", indexed).Or("id IN (SELECT value ->> 0 FROM ?)", asTable(ctx, behind))
		}
		db = db.Where(matches)
	}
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

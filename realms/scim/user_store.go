package scim

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/rbac"
	"realmgate/realms/scim/internal/resource"
	"realmgate/tenancy"
)

const (
	maxUserBytes = 32 << 10
	// usersPerPlan is how many users are created between two calls of replan. As a prime, it falls to each of several realms in turn.
	usersPerPlan = 211
)

// indexedAttributes are those that directories match users by.
var indexedAttributes = []string{"userName", "externalId", "emails", "displayName", "employeeNumber"}

// storedUser is what a directory has said of an account. Its active is the directory's own
// word: the account is active only if the realm agrees.
type storedUser struct {
	UserID        string `gorm:"primaryKey"`
	DirectoryID   string
	Resource      resource.Resource `gorm:"serializer:json"`
	CreatedAt     time.Time         `gorm:"autoCreateTime:false"`
	UpdatedAt     time.Time         `gorm:"autoUpdateTime:false"`
	AccountActive bool              `gorm:"->"`
}

func (storedUser) TableName() string { return "scim_users" }

type scimUserTerm struct{ Term, UserID string }

func (d *directory) termKey(term resource.Term) string {
	return secret.Hash(d.ID + " " + term.Name + " " + term.Value)
}

func storedUsers(ctx context.Context) *gorm.DB {
	return tenancy.DB(ctx).Model(&storedUser{}).
		Select(`user_id, directory_id, resource, created_at, updated_at,
		(SELECT active FROM users WHERE users.id = scim_users.user_id) AS account_active`)
}

// replan has PostgreSQL forget the connection's plans. One that was made while the realm was
// small would read all users for each new one, until the table is next analyzed.
func replan(ctx context.Context) error {
	if tenancy.Dialect(ctx) != dbpool.Postgres {
		return nil
	}
	return tenancy.DB(ctx).Exec("DISCARD PLANS").Error
}

// ownerOf returns nil for an account that no directory owns.
func ownerOf(ctx context.Context, userID string) (*storedUser, error) {
	var found []*storedUser
	if err := storedUsers(ctx).Where("user_id = ?", userID).Find(&found).Error; err != nil || len(found) == 0 {
		return nil, err
	}
	return found[0], nil
}

func (d *directory) findUser(ctx context.Context, id string) (*storedUser, error) {
	stored, err := ownerOf(ctx, id)
	if stored == nil || stored.DirectoryID != d.ID {
		return nil, cmp.Or[error](err, errNotFound)
	}
	return stored, nil
}

// saveUser stores what the directory now says. The row has no resource yet if it is new.
func (d *directory) saveUser(ctx context.Context, stored *storedUser, sent resource.Resource) (err error) {
	if encoded, _ := json.Marshal(sent); len(encoded) > maxUserBytes {
		return problem.Invalid(resource.InvalidValue, "A user's attributes can take at most %d KiB.", maxUserBytes>>10)
	}
	before, isNew, db := d.termsOf(stored.UserID, stored.Resource), stored.Resource == nil, tenancy.DB(ctx)
	if stored.Resource, stored.UpdatedAt = sent, tenancy.Now(ctx); isNew {
		stored.DirectoryID, stored.CreatedAt = d.ID, stored.UpdatedAt
		err = db.Create(stored).Error
	} else {
		err = db.Model(stored).Select("resource", "updated_at").Updates(stored).Error
	}
	after := d.termsOf(stored.UserID, sent)
	if err != nil || slices.Equal(before, after) {
		return err
	}
	if !isNew {
		if err := db.Where("user_id = ?", stored.UserID).Delete(&scimUserTerm{}).Error; err != nil {
			return err
		}
	}
	return db.Create(&after).Error
}

func (d *directory) termsOf(userID string, r resource.Resource) (rows []scimUserTerm) {
	for _, term := range resource.User().Terms(r, indexedAttributes) {
		rows = append(rows, scimUserTerm{d.termKey(term), userID})
	}
	return rows
}

// presentUsers returns users as the directory reads them. It loads their groups only if asked.
func (s *Service) presentUsers(ctx context.Context, d *directory, rows []*storedUser, withGroups bool) ([]resource.Resource, error) {
	all, ids := make([]resource.Resource, len(rows)), make([]string, len(rows))
	for i, row := range rows {
		all[i], ids[i] = row.Resource.Clone(), row.UserID
		all[i].Set("active", strconv.FormatBool(row.AccountActive && isActive(row.Resource)))
		stamp(ctx, resource.User(), all[i], row.UserID, row.CreatedAt, row.UpdatedAt)
	}
	if !withGroups || len(rows) == 0 {
		return all, nil
	}
	links, err := rbac.MappedLinksOf(ctx, d.owner(), ids)
	if err != nil {
		return nil, err
	}
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return nil, err
	}
	for i, r := range all {
		for _, id := range slices.Sorted(slices.Values(links[ids[i]].GroupIDs)) {
			if group := policy.Group(id); group != nil {
				r["groups"] = append(r["groups"],
					resource.Entry{resource.Value: id, "display": group.Name, "$ref": location(ctx, resource.Group(), id), "type": "direct"})
			}
		}
	}
	return all, nil
}

func (s *Service) answerUser(ctx context.Context, c *call, status int, stored *storedUser) error {
	selection := c.selection(resource.User())
	shown, err := s.presentUsers(ctx, c.directory, []*storedUser{stored}, status == http.StatusOK && selection.Has("groups"))
	if err != nil {
		return err
	}
	return c.answer(ctx, status, resource.User().Encode(shown[0], selection))
}

func (s *Service) readUser(ctx context.Context, c *call) error {
	stored, err := c.findUser(ctx, c.Param("id"))
	if err != nil {
		return err
	}
	c.event.Person = stored.Resource.Text("userName")
	return s.answerUser(ctx, c, http.StatusOK, stored)
}

// listUsers orders by ID. The IDs of new users grow with time, so they land behind the pages that were read.
func (s *Service) listUsers(ctx context.Context, c *call) error {
	found, err := c.search(resource.User())
	if err != nil {
		return err
	}
	switch terms := found.filter.Narrow(append([]string{"id"}, indexedAttributes...)...); {
	case found.filter == nil:
		err = s.pageOfUsers(ctx, c.directory, found)
	case terms != nil:
		err = s.lookUpUsers(ctx, c.directory, found, terms)
	default:
		err = s.scanUsers(ctx, c.directory, found)
	}
	if err != nil {
		return err
	}
	return c.answerList(ctx, found.total, found.skip+1, found.page)
}

func (s *Service) pageOfUsers(ctx context.Context, d *directory, found *search) error {
	var (
		total int64
		ids   []string
	)
	own := tenancy.DB(ctx).Model(&storedUser{}).Where("directory_id = ?", d.ID).Session(&gorm.Session{})
	page := own.Order("user_id").Offset(found.skip).Limit(found.count)
	if err := cmp.Or(own.Count(&total).Error, page.Pluck("user_id", &ids).Error); err != nil {
		return err
	}
	found.total = found.skip
	err := s.tryUsers(ctx, d, found, ids)
	found.total = int(total)
	return err
}

func (s *Service) lookUpUsers(ctx context.Context, d *directory, found *search, terms []resource.Term) error {
	var ids, keys []string
	for _, term := range terms {
		keys = append(keys, d.termKey(term))
	}
	if err := tenancy.DB(ctx).Model(&scimUserTerm{}).Where("term IN ?", keys).Pluck("user_id", &ids).Error; err != nil {
		return err
	}
	for _, term := range terms {
		if term.Name == "id" {
			ids = append(ids, term.Value)
		}
	}
	slices.Sort(ids)
	return s.tryUsers(ctx, d, found, slices.Compact(ids))
}

func (s *Service) tryUsers(ctx context.Context, d *directory, found *search, sortedIDs []string) error {
	for batch := range slices.Chunk(sortedIDs, scanBatch) {
		var rows []*storedUser
		if err := storedUsers(ctx).Where("user_id IN ?", batch).Order("user_id").Find(&rows).Error; err != nil {
			return err
		}
		rows = slices.DeleteFunc(rows, func(row *storedUser) bool { return row.DirectoryID != d.ID })
		if err := s.gatherUsers(ctx, d, found, rows); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) scanUsers(ctx context.Context, d *directory, found *search) error {
	for after := ""; ; {
		var rows []*storedUser
		err := storedUsers(ctx).Where("directory_id = ? AND user_id > ?", d.ID, after).Order("user_id").Limit(scanBatch).Find(&rows).Error
		if err != nil || len(rows) == 0 {
			return err
		}
		if err := s.gatherUsers(ctx, d, found, rows); err != nil {
			return err
		}
		after = rows[len(rows)-1].UserID
	}
}

func (s *Service) gatherUsers(ctx context.Context, d *directory, found *search, rows []*storedUser) error {
	withGroups := found.filter.Mentions("groups") || (found.selection.Has("groups") && len(found.page) < found.count)
	all, err := s.presentUsers(ctx, d, rows, withGroups)
	for _, r := range all {
		if found.filter.Matches(r) && found.counts() {
			found.add(r)
		}
	}
	return err
}

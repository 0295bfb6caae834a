package users

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// BulkBatch is how many users to handle between two calls of Bulk.Load.
	BulkBatch = 500
	// detailedRecords is how many users of an import get an audit record of their
	// own. Admins always do. The others are listed by ID, a batch to a record.
	detailedRecords = 1000
	// sqliteRows keeps inserts short: that driver binds parameters in quadratic time.
	sqliteRows  = 10
	maxIDLength = 255
)

// Bulk creates and changes many users in one transaction, under the rules of
// Create and Update, in time proportional to their number. Work in batches: Load,
// then Create or Update each user, then Flush.
type Bulk struct {
	service *Service
	policy  *rbac.Policy
	// ceiling goes on the passwords and emails that the caller brings.
	ceiling rbac.Ceiling
	records int
	trail   rbac.Trail

	byID, byLogin map[string]*User
	links         map[string]rbac.Links
	created       []*User
	unrecorded    struct{ Created, Updated []string }
}

// InBulk runs work in a transaction that is refused if it leaves no active admin.
func (s *Service) InBulk(ctx context.Context, work func(context.Context, *Bulk) error) error {
	if err := rbac.Require(ctx, rbac.UserWrite); err != nil {
		return err
	}
	return s.rbac.KeepAdmin(ctx, func(ctx context.Context, policy *rbac.Policy) error {
		return work(ctx, &Bulk{service: s, policy: policy, ceiling: admission.CeilingOf(ctx, "")})
	})
}

// Load reads the users who have any of the IDs, or sign in with any of the names
// and emails. Give it every one that the batch mentions.
func (b *Bulk) Load(ctx context.Context, ids, logins []string) (err error) {
	// PostgreSQL keeps the plans of statements and foreign keys. One that was made while
	// a table was small would scan all of it for every later batch.
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		if err := tenancy.DB(ctx).Exec("DISCARD PLANS").Error; err != nil {
			return err
		}
	}
	b.byID, b.byLogin = map[string]*User{}, map[string]*User{}
	keys := make([]string, len(logins))
	for i, login := range logins {
		keys[i] = text.Fold(login)
	}
	for column, values := range map[string][]string{"id": ids, "user_name_key": keys, "email_key": keys} {
		values = slices.DeleteFunc(slices.Clone(values), func(v string) bool { return v == "" || !text.Storable(v) })
		for chunk := range slices.Chunk(values, BulkBatch/2) {
			var found []*User
			if err := tenancy.DB(ctx).Where(column+" IN ?", chunk).Find(&found).Error; err != nil {
				return err
			}
			for _, user := range found {
				b.index(user)
			}
		}
	}
	var loaded []string
	for id := range b.byID {
		loaded = append(loaded, id)
	}
	b.links, err = rbac.LinksOf(ctx, loaded...)
	return err
}

func (b *Bulk) index(user *User) {
	b.byID[user.ID], b.byLogin[user.UserNameKey] = user, user
	if user.EmailKey != nil {
		b.byLogin[*user.EmailKey] = user
	}
}

// ByID returns a user of the batch, or nil.
func (b *Bulk) ByID(id string) *User { return b.byID[id] }

// ByLogin returns the user of the batch who has this name or email, or nil.
func (b *Bulk) ByLogin(login string) *User { return b.byLogin[text.Fold(login)] }

func (b *Bulk) check(d *Details, own *User) (rbac.Links, error) {
	taken := func(login, field, what string) error {
		if other := b.ByLogin(login); other != nil && other != own {
			return problem.Conflict("User.Taken", "Another account already signs in with this %s.", what).On(field)
		}
		return nil
	}
	links, unknown := b.policy.Resolve(d.Membership)
	return links, problem.Join(d.Clean("", false), d.Attributes.Check(), unknown, taken(d.UserName, "UserName", "user name"), taken(d.Email, "Email", "email"))
}

// Create adds a user with direct roles and groups. It keeps the ID, password hash
// and time of creation that the user has. Nothing is written before Flush.
func (b *Bulk) Create(ctx context.Context, user *User, m rbac.Membership) error {
	d := user.account(m).Details
	links, err := b.check(&d, nil)
	user.ID = cmp.Or(user.ID, uuid.NewString())
	if err := problem.Join(err, text.RequiredLine("Id", "The ID", &user.ID, maxIDLength)); err != nil {
		return err
	}
	if b.byID[user.ID] != nil {
		return problem.Conflict("User.Taken", "Another account has this ID.").On("Id")
	}
	access := b.policy.Access(links.RoleIDs, links.GroupIDs)
	if err := cmp.Or(rbac.RequireGrantable(ctx, access), b.policy.RequireJoinable(ctx, links.GroupIDs...)); err != nil {
		return err
	}
	user.Profile, user.EmailVerified, user.UpdatedAt = d.Profile, d.EmailVerified && d.Email != "", tenancy.Now(ctx)
	if user.CreatedAt.IsZero() {
		user.CreatedAt = user.UpdatedAt
	}
	if user.Attributes == nil {
		user.Attributes = Attributes{}
	}
	user.madeUnder(b.ceiling)
	user.setKeys()
	b.index(user)
	b.created, b.links[user.ID] = append(b.created, user), links
	b.trail.Note(user.ID, rbac.Links{}, links)
	if !b.detailed(access.IsAdmin()) {
		b.unrecorded.Created = append(b.unrecorded.Created, user.ID)
		return nil
	}
	return audit.Record(ctx, audit.Entry{
		Action: "user.create", Target: user.Target(), Changes: changes(nil, new(user.account(b.policy.Names(links)).Details), user.PasswordHash),
	})
}

// Update applies a patch to a stored user of the batch, and returns what differs.
// In place of the patch's password it takes a hash, or "".
func (b *Bulk) Update(ctx context.Context, user *User, patch Patch, hash string) ([]audit.Change, error) {
	held := b.links[user.ID]
	before := user.account(b.policy.Names(held)).Details
	wanted := before
	patch.apply(&wanted)
	links, err := b.check(&wanted, user)
	if err != nil {
		return nil, err
	}
	wanted.Membership = b.policy.Names(links)
	diff := changes(&before, &wanted, hash)
	if len(diff) == 0 {
		return nil, nil
	}
	access := b.policy.Access(held.RoleIDs, held.GroupIDs)
	if err := cmp.Or(rbac.RequireHeld(ctx, access.Permissions()), b.service.RequireOwnProfile(ctx, user, wanted.Profile)); err != nil {
		return nil, err
	}
	if access.IsAdmin() && (hash != "" || wanted.Email != before.Email || (wanted.IsActive && !before.IsActive)) {
		if err := rbac.RequireRecentSignIn(ctx); err != nil {
			return nil, err
		}
	}
	if err := b.policy.Relink(ctx, user.ID, held, links); err != nil {
		return nil, err
	}
	admin := access.IsAdmin() || b.policy.Access(links.RoleIDs, links.GroupIDs).IsAdmin()
	// Writing the row would keep its owner from signing in until the preview ends. The rest
	// of an import depends on it only through the logins that are taken and the last admin.
	if tenancy.Rehearsing(ctx) && !admin && wanted.UserName == before.UserName && wanted.Email == before.Email {
		user.Profile, user.Active, user.PasswordHash, b.links[user.ID] = wanted.Profile, wanted.IsActive, cmp.Or(hash, user.PasswordHash), links
		return diff, nil
	}
	b.trail.Note(user.ID, held, links)
	delete(b.byLogin, user.UserNameKey)
	delete(b.byLogin, text.Fold(user.Email))
	if err := b.service.store(ctx, user, wanted, ""); err != nil {
		return nil, err
	}
	b.index(user)
	if b.links[user.ID] = links; hash != "" {
		if err := b.service.replacePassword(ctx, user, admission.NewPassword{Hash: hash, Ceiling: b.ceiling}); err != nil {
			return nil, err
		}
	}
	if !b.detailed(admin) {
		b.unrecorded.Updated = append(b.unrecorded.Updated, user.ID)
		return diff, nil
	}
	return diff, audit.Record(ctx, audit.Entry{Action: "user.update", Target: user.Target(), Changes: diff})
}

func (b *Bulk) detailed(admin bool) bool {
	b.records++
	return admin || b.records <= detailedRecords
}

// Flush writes the batch's new users.
func (b *Bulk) Flush(ctx context.Context) error {
	type (
		userRole  struct{ UserID, RoleID, Source string }
		userGroup struct{ UserID, GroupID string }
	)
	var (
		roles  []userRole
		groups []userGroup
	)
	for _, user := range b.created {
		for _, id := range b.links[user.ID].RoleIDs {
			roles = append(roles, userRole{UserID: user.ID, RoleID: id})
		}
		for _, id := range b.links[user.ID].GroupIDs {
			groups = append(groups, userGroup{UserID: user.ID, GroupID: id})
		}
	}
	err := errors.Join(insertAll(ctx, b.created), insertAll(ctx, roles),
		insertAll(ctx, groups), b.recordRest(ctx), b.trail.Record(ctx, b.policy))
	b.created = nil
	return err
}

func (b *Bulk) recordRest(ctx context.Context) error {
	rest := &b.unrecorded
	if len(rest.Created)+len(rest.Updated) == 0 {
		return nil
	}
	entry := audit.Entry{Action: "user.import_batch", Target: audit.Target{Type: "import"}, Changes: audit.Diff(nil, rest)}
	rest.Created, rest.Updated = nil, nil
	return audit.Record(ctx, entry)
}

func insertAll[T any](ctx context.Context, rows []T) error {
	size := BulkBatch
	if tenancy.Dialect(ctx) == dbpool.SQLite {
		size = sqliteRows
	}
	for chunk := range slices.Chunk(rows, size) {
		if err := tenancy.DB(ctx).Create(&chunk).Error; err != nil {
			return err
		}
	}
	return nil
}

// InOrder calls each with every user, a batch at a time, in the order of their names.
func (s *Service) InOrder(ctx context.Context, each func([]Account) error) error {
	for after := ""; ; {
		var page []*User
		err := tenancy.DB(ctx).Where("user_name_key > ?", after).Order("user_name_key").Limit(BulkBatch).Find(&page).Error
		if err != nil || len(page) == 0 {
			return err
		}
		accounts, err := s.Accounts(ctx, page)
		if err == nil {
			err = each(accounts)
		}
		if err != nil {
			return err
		}
		after = page[len(page)-1].UserNameKey
	}
}

package scim

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/gcpace"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/scim/internal/resource"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

func isActive(r resource.Resource) bool { return r.Text("active") != resource.False }

// profileOf returns what an account has of a resource.
func profileOf(r resource.Resource) users.Profile {
	name := func(value string) string { return text.Clip(strings.Join(strings.Fields(value), " "), maxNameLength) }
	p := users.Profile{UserName: r.Text("userName"), Firstname: name(r.Sub("name", "givenName")), Lastname: name(r.Sub("name", "familyName"))}
	if p.FullName() == "" {
		p.Firstname = name(cmp.Or(r.Sub("name", "formatted"), r.Text("displayName")))
	}
	var primary, work, first string
	for _, email := range r["emails"] {
		if first = cmp.Or(first, email[resource.Value]); email["primary"] == resource.True {
			primary = email[resource.Value]
		} else if strings.EqualFold(email["type"], "work") {
			work = cmp.Or(work, email[resource.Value])
		}
	}
	if login := p.UserName; first == "" && text.Email("", &login) == nil {
		first = login
	}
	p.Email = cmp.Or(primary, work, first)
	return p
}

// edited returns a user after a request, and apart from that any password in it. Only a PATCH
// starts from what is stored, but no request changes active without naming it.
func (c *call) edited(before resource.Resource, ops []resource.Operation) (after resource.Resource, password string, err error) {
	if after = (resource.Resource{}); c.Request.Method == http.MethodPatch {
		after = before.Clone()
	}
	for _, op := range ops {
		if err := after.Apply(op); err != nil {
			return nil, "", err
		}
	}
	password = after.Text("password")
	after.Set("password", "")
	after.Set("active", cmp.Or(after.Text("active"), strconv.FormatBool(isActive(before))))
	if c.event.Person = cmp.Or(before.Text("userName"), after.Text("userName")); text.Clean(after.Text("userName")) == "" {
		return nil, "", required("userName")
	}
	return after, password, nil
}

// hashOf returns "" for a password that is not to be stored. Call it outside a transaction.
func (s *Service) hashOf(ctx context.Context, c *call, r resource.Resource, password string) (string, error) {
	if password == "" || !c.Settings.AcceptPasswords {
		return "", nil
	}
	return s.config.Users.HashPassword(ctx, "password", password, profileOf(r))
}

func (s *Service) createUser(ctx context.Context, c *call) error {
	ops, err := c.operations(resource.User())
	if err != nil {
		return err
	}
	sent, password, err := c.edited(nil, ops)
	if err != nil {
		return err
	}
	hash, err := s.hashOf(ctx, c, sent, password)
	if err != nil {
		return err
	}
	gcpace.Tighten()
	stored := &storedUser{}
	err = s.write(ctx, c, func(ctx context.Context, policy *rbac.Policy) error {
		if s.created.Add(1)%usersPerPlan == 0 {
			if err := replan(ctx); err != nil {
				return err
			}
		}
		user, err := s.openAccount(ctx, c, policy, sent, hash)
		if err != nil {
			return err
		}
		stored.UserID, stored.AccountActive = user.ID, user.Active
		if err := admission.Provision(ctx, user.ID, c.ID); err != nil {
			return err
		}
		return c.saveUser(ctx, stored, sent)
	})
	if err != nil {
		return err
	}
	c.Header("Location", location(ctx, resource.User(), stored.UserID))
	return s.answerUser(ctx, c, http.StatusCreated, stored)
}

// openAccount makes a new account, or takes an existing one over.
func (s *Service) openAccount(ctx context.Context, c *call, policy *rbac.Policy, sent resource.Resource, hash string) (*users.User, error) {
	profile := profileOf(sent)
	user, err := s.adoptable(ctx, c.directory, profile)
	if err != nil {
		return nil, err
	}
	if user == nil {
		user = &users.User{ID: uuid.Must(uuid.NewV7()).String(), Profile: profile, EmailVerified: profile.Email != "", Active: isActive(sent)}
		if user.EmailCeiling = c.Ceiling; hash != "" {
			user.PasswordHash, user.PasswordCeiling = hash, admission.CeilingOf(c.holding(ctx, c.reach(policy)), "")
		}
		return user, s.config.Users.Insert(ctx, user)
	}
	if err := audit.Record(ctx, audit.Entry{Action: "user.adopt", Target: user.Target()}); err != nil {
		return nil, err
	}
	return user, s.mirror(ctx, c, policy, user, accountChange{profile, user.Active && isActive(sent), hash})
}

// adoptable returns nil unless the directory may take over an account with this name or email.
func (s *Service) adoptable(ctx context.Context, d *directory, p users.Profile) (*users.User, error) {
	if !d.Settings.AdoptAccounts {
		return nil, nil
	}
	user, err := s.config.Users.ByLogin(ctx, p.UserName)
	if errors.Is(err, users.ErrNotFound) && p.Email != "" {
		user, err = s.config.Users.ByEmail(ctx, p.Email)
	}
	if errors.Is(err, users.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if owned, err := ownerOf(ctx, user.ID); owned != nil || err != nil {
		return nil, err
	}
	if access, err := s.config.RBAC.ForUser(ctx, user.ID); err != nil || access.IsAdmin() {
		return nil, err
	}
	return user, nil
}

// reach is the most that the token's holder can get for themselves. It is the ceiling
// of the passwords that they set, and of an email that they put on an account in use.
func (d *directory) reach(policy *rbac.Policy) rbac.Ceiling {
	return rbac.Ceiling(d.gives(policy)).Lower(d.Ceiling)
}

// accountChange is what an account is to become. hash is empty unless it gets a new password.
type accountChange struct {
	profile users.Profile
	active  bool
	hash    string
}

func (s *Service) mirror(ctx context.Context, c *call, policy *rbac.Policy, user *users.User, change accountChange) error {
	ctx, email := c.holding(ctx, c.reach(policy)), text.Fold(user.Email)
	if _, err := s.config.Users.Mirror(ctx, user, change.profile, change.active); err != nil {
		return err
	}
	if text.Fold(user.Email) != email {
		if err := admission.StoreFirstEmail(ctx, user.ID, c.Ceiling); err != nil {
			return err
		}
	}
	if change.hash == "" {
		return nil
	}
	return s.config.Users.ResetPassword(ctx, user, change.hash)
}

func (s *Service) changeUser(ctx context.Context, c *call) error {
	ops, err := c.operations(resource.User())
	if err != nil {
		return err
	}
	var (
		stored         *storedUser
		sent           resource.Resource
		password, hash string
	)
	read := func(ctx context.Context) (err error) {
		if stored, err = c.findUser(ctx, c.Param("id")); err == nil {
			sent, password, err = c.edited(stored.Resource, ops)
		}
		return err
	}
	if c.Settings.AcceptPasswords && slices.ContainsFunc(ops, func(op resource.Operation) bool { return op.Name() == "password" }) {
		if err := read(ctx); err != nil {
			return err
		}
		if hash, err = s.hashOf(ctx, c, sent, password); err != nil && isActive(sent) {
			return err
		}
	}
	err = s.write(ctx, c, func(ctx context.Context, policy *rbac.Policy) error {
		if err := read(ctx); err != nil {
			return err
		}
		return s.updateUser(ctx, c, policy, stored, sent, hash)
	})
	if err != nil {
		return err
	}
	return s.answerUser(ctx, c, http.StatusOK, stored)
}

// updateUser lets nothing stand in the way of a deactivation: if the rest of such a request
// is refused, the deactivation alone is stored, and the log says why.
func (s *Service) updateUser(ctx context.Context, c *call, policy *rbac.Policy, stored *storedUser, sent resource.Resource,
	hash string) error {
	if isActive(sent) || !stored.AccountActive {
		return s.applyUser(ctx, c, policy, stored, sent, hash)
	}
	before := *stored
	refusal, err := tenancy.Attempt(ctx, func() error { return s.applyUser(ctx, c, policy, stored, sent, hash) })
	if err != nil || !admission.Refused(refusal) {
		return cmp.Or(err, refusal)
	}
	c.warn(problem.From(refusal))
	c.event.Summary += ": only the deactivation was stored"
	*stored, sent = before, before.Resource.Clone()
	sent.Set("active", resource.False)
	return s.applyUser(ctx, c, policy, stored, sent, "")
}

func (s *Service) applyUser(ctx context.Context, c *call, policy *rbac.Policy, stored *storedUser, sent resource.Resource,
	hash string) error {
	user, err := s.config.Users.Get(ctx, stored.UserID)
	if err != nil {
		return err
	}
	// The directory enables only what it has disabled itself.
	change := accountChange{user.Profile, isActive(sent) && (user.Active || !isActive(stored.Resource)), hash}
	rest := sent.Clone()
	rest["active"] = stored.Resource["active"]
	edits := !rest.Equal(stored.Resource)
	if edits {
		change.profile = profileOf(sent)
	}
	if isActive(sent) && !change.active {
		c.warn(errDisabledHere)
	}
	if opens := hash != "" || (change.active && !user.Active); edits || opens {
		renames := text.Fold(change.profile.UserName) != user.UserNameKey || text.Fold(change.profile.Email) != text.Fold(user.Email)
		if err := s.requireWithinReach(ctx, c.directory, policy, user.ID, opens || renames); err != nil {
			return err
		}
	}
	if err := s.mirror(ctx, c, policy, user, change); err != nil {
		return err
	}
	if stored.AccountActive = user.Active; sent.Equal(stored.Resource) {
		return nil
	}
	if err := c.saveUser(ctx, stored, sent); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: "user.provision", Target: user.Target()})
}

// requireWithinReach refuses an account that an admin has made an admin. If the change bears on a
// way in, it also refuses one that holds more, through a provider, than the token could give.
func (s *Service) requireWithinReach(ctx context.Context, d *directory, policy *rbac.Policy, userID string, wayIn bool) error {
	direct, err := rbac.DirectLinks(ctx, userID)
	if err != nil {
		return err
	}
	if policy.Access(direct.RoleIDs, direct.GroupIDs).IsAdmin() {
		return errLocalAdmin
	}
	access, err := s.config.RBAC.ForUser(ctx, userID)
	if err == nil && wayIn && !d.reach(policy).Covers(access.Permissions()) {
		return errLocalAdmin
	}
	return err
}

// deleteUser only disables an account that is beyond the directory's reach, and lets go of it.
func (s *Service) deleteUser(ctx context.Context, c *call) error {
	err := s.write(ctx, c, func(ctx context.Context, policy *rbac.Policy) error {
		stored, err := c.findUser(ctx, c.Param("id"))
		if err != nil {
			return err
		}
		c.event.Person = stored.Resource.Text("userName")
		switch err := s.requireWithinReach(ctx, c.directory, policy, stored.UserID, false); {
		case errors.Is(err, errLocalAdmin):
			c.warn(errLocalAdmin)
			return s.letGo(ctx, c, stored)
		case err != nil:
			return err
		}
		return s.config.Users.Delete(c.holding(ctx, nil), stored.UserID)
	})
	if err != nil {
		return err
	}
	return c.answer(ctx, http.StatusNoContent, nil)
}

func (s *Service) letGo(ctx context.Context, c *call, stored *storedUser) error {
	user, err := s.config.Users.Get(ctx, stored.UserID)
	if err != nil {
		return err
	}
	if _, err := s.config.Users.Mirror(ctx, user, user.Profile, false); err != nil {
		return err
	}
	err = cmp.Or(rbac.SetMapped(ctx, c.owner(), user.ID, rbac.Links{}), admission.Release(ctx, gorm.Expr("?", user.ID)),
		tenancy.DB(ctx).Delete(stored).Error)
	if err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: "user.release", Target: user.Target()})
}

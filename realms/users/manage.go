package users

import (
	"cmp"
	"context"
	"maps"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// NewUser is what an admin says about a new user.
type NewUser struct {
	UserName      string `required:"true"`
	Email         string
	Firstname     string
	Lastname      string
	Password      *string
	EmailVerified bool
	IsActive      *bool `doc:"True unless given."`
	Attributes    Attributes
	Roles         []string `doc:"Role names."`
	Groups        []string `doc:"Group names."`
}

// Patch changes the fields that are set.
type Patch struct {
	UserName      *string
	Email         *string `doc:"Empty removes it. A new one is unverified, unless EmailVerified comes along."`
	Firstname     *string
	Lastname      *string
	Password      *string `doc:"Ends the user's sessions, refresh tokens and API tokens."`
	EmailVerified *bool
	IsActive      *bool      `doc:"False ends the user's sessions, refresh tokens and API tokens."`
	Attributes    Attributes `doc:"Replaces all attributes."`
	Roles         *[]string  `doc:"Replaces the direct roles."`
	Groups        *[]string  `doc:"Replaces the groups."`
}

func (p Patch) apply(d *Details) {
	email := *cmp.Or(p.Email, &d.Email)
	stillVerified := d.EmailVerified && text.Fold(email) == text.Fold(d.Email)
	d.Profile = Profile{
		UserName: *cmp.Or(p.UserName, &d.UserName), Email: email,
		Firstname: *cmp.Or(p.Firstname, &d.Firstname), Lastname: *cmp.Or(p.Lastname, &d.Lastname),
	}
	d.EmailVerified, d.IsActive = *cmp.Or(p.EmailVerified, &stillVerified), *cmp.Or(p.IsActive, &d.IsActive)
	d.Roles, d.Groups = *cmp.Or(p.Roles, &d.Roles), *cmp.Or(p.Groups, &d.Groups)
	if p.Attributes != nil {
		d.Attributes = p.Attributes
	}
}

// Create adds a user for an admin. then, if not nil, runs in the same transaction.
func (s *Service) Create(ctx context.Context, n NewUser, then func(context.Context, *User) error) (created Account, err error) {
	if err := rbac.Require(ctx, rbac.UserWrite); err != nil {
		return Account{}, err
	}
	user := &User{
		Profile:    Profile{UserName: n.UserName, Email: n.Email, Firstname: n.Firstname, Lastname: n.Lastname},
		Attributes: n.Attributes, Active: n.IsActive == nil || *n.IsActive,
	}
	invalid := user.Clean("", false)
	user.EmailVerified = n.EmailVerified && user.Email != ""
	if n.Password != nil {
		user.PasswordHash, err = s.HashPassword(ctx, "Password", *n.Password, user.Profile)
	}
	user.madeUnder(admission.CeilingOf(ctx, ""))
	if err := problem.Join(invalid, err); err != nil {
		return Account{}, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		policy, err := s.rbac.Locked(ctx)
		if err != nil {
			return err
		}
		links, unknown := policy.Resolve(rbac.Membership{Roles: n.Roles, Groups: n.Groups})
		if err := problem.Join(unknown, s.insert(ctx, user)); err != nil {
			return err
		}
		if err := policy.Relink(ctx, user.ID, rbac.Links{}, links); err != nil {
			return err
		}
		if err := policy.RecordLinks(ctx, user.ID, rbac.Links{}, links); err != nil {
			return err
		}
		created = user.account(policy.Names(links))
		err = audit.Record(ctx, audit.Entry{Action: "user.create", Target: user.Target(), Changes: changes(nil, &created.Details, user.PasswordHash)})
		if err != nil || then == nil {
			return err
		}
		return then(ctx, user)
	})
	return created, err
}

// Update changes a user for an admin.
func (s *Service) Update(ctx context.Context, id string, patch Patch) (Account, error) {
	var hash string
	if patch.Password != nil {
		current, err := s.Account(ctx, id)
		if err != nil {
			return Account{}, err
		}
		patch.apply(&current.Details)
		if hash, err = s.HashPassword(ctx, "Password", *patch.Password, current.Profile); err != nil {
			return Account{}, err
		}
	}
	return s.edit(ctx, id, hash, patch.apply)
}

// Edit is Update for a change that depends on the current details, which alter
// gets under the realm's lock.
func (s *Service) Edit(ctx context.Context, id string, alter func(*Details)) (Account, error) {
	return s.edit(ctx, id, "", alter)
}

func (s *Service) edit(ctx context.Context, id, hash string, alter func(*Details)) (after Account, err error) {
	err = s.rbac.KeepAdmin(ctx, func(ctx context.Context, policy *rbac.Policy) error {
		user, access, err := s.Manageable(ctx, id)
		if err != nil {
			return err
		}
		held, err := rbac.LinksOf(ctx, id)
		if err != nil {
			return err
		}
		before, wanted := user.account(policy.Names(held[id])).Details, user.account(policy.Names(held[id])).Details
		wanted.Attributes = maps.Clone(before.Attributes)
		alter(&wanted)
		links, unknown := policy.Resolve(wanted.Membership)
		if err := problem.Join(wanted.Clean("", false), wanted.Attributes.Check(), unknown); err != nil {
			return err
		}
		// Opening a new way into an admin's account is as good as granting their roles.
		if access.IsAdmin() && (hash != "" || wanted.Email != before.Email || (wanted.IsActive && !before.IsActive)) {
			if err := rbac.RequireRecentSignIn(ctx); err != nil {
				return err
			}
		}
		if err := policy.Relink(ctx, id, held[id], links); err != nil {
			return err
		}
		if err := s.store(ctx, user, wanted, hash); err != nil {
			return err
		}
		if err := s.notePromotion(ctx, policy, id, links.Without(held[id])); err != nil {
			return err
		}
		if err := policy.RecordLinks(ctx, id, held[id], links); err != nil {
			return err
		}
		after = user.account(policy.Names(links))
		return audit.Record(ctx, audit.Entry{Action: "user.update", Target: user.Target(), Changes: changes(&before, &after.Details, hash)})
	})
	return after, err
}

func (s *Service) notePromotion(ctx context.Context, policy *rbac.Policy, userID string, added rbac.Links) error {
	if !policy.Access(added.RoleIDs, added.GroupIDs).IsAdmin() {
		return nil
	}
	return s.admission.Apply(ctx, admission.Change{Event: admission.Promoted, UserID: userID})
}

// store writes the row before it ends credentials, so that a sign-in under way
// either finishes first and is ended, or finds the account changed.
func (s *Service) store(ctx context.Context, user *User, d Details, hash string) error {
	disabled := user.Active && !d.IsActive
	user.Active, user.Attributes = d.IsActive, d.Attributes
	if err := tenancy.DB(ctx).Model(user).Select("active", "attributes").UpdateColumns(user).Error; err != nil {
		return err
	}
	if err := s.SetProfile(ctx, user, d.Profile, d.EmailVerified); err != nil {
		return err
	}
	if hash != "" {
		if err := s.ResetPassword(ctx, user, hash); err != nil {
			return err
		}
	}
	if disabled {
		return s.Revoke(ctx, user.ID, Disabled)
	}
	return nil
}

// SetProfile checks and stores a user's names and email. Read the user under
// tenancy.Lock first. The caller checks the right and writes the audit record.
func (s *Service) SetProfile(ctx context.Context, user *User, p Profile, emailVerified bool) error {
	if err := p.Clean("", false); err != nil {
		return err
	}
	if err := cmp.Or(s.RequireOwnProfile(ctx, user, p), s.CheckFree(ctx, p, user.ID)); err != nil {
		return err
	}
	readdressed := text.Fold(p.Email) != text.Fold(user.Email)
	user.Profile, user.EmailVerified, user.UpdatedAt = p, emailVerified && p.Email != "", tenancy.Now(ctx)
	user.setKeys()
	err := tenancy.DB(ctx).Model(user).Select("user_name", "user_name_key", "email", "email_key", "email_verified",
		"firstname", "lastname", "full_name_key", "lastname_key", "updated_at").UpdateColumns(user).Error
	if err != nil || !readdressed {
		return err
	}
	if err := admission.StoreEmailCeiling(ctx, user.ID, admission.CeilingOf(ctx, user.ID)); err != nil {
		return err
	}
	return s.VoidLinks(ctx, user.ID)
}

// Manageable returns a user whom the caller may change, and what that user holds.
// The answer holds only under tenancy.Lock.
func (s *Service) Manageable(ctx context.Context, id string) (*User, rbac.Access, error) {
	if err := rbac.Require(ctx, rbac.UserWrite); err != nil {
		return nil, rbac.Access{}, err
	}
	user, err := s.Get(ctx, id)
	if err != nil {
		return nil, rbac.Access{}, err
	}
	access, err := s.rbac.RequireManageable(ctx, id)
	return user, access, err
}

// Delete removes a user and all their credentials. The audit log keeps their name.
func (s *Service) Delete(ctx context.Context, id string) error {
	return s.remove(ctx, id, func(ctx context.Context, user *User, held rbac.Membership) error {
		lost := append(audit.Diff(&user.Profile, nil), audit.Diff(&held, nil)...)
		return audit.Record(ctx, audit.Entry{Action: "user.delete", Target: user.Target(), Changes: lost})
	})
}

// Remove is Delete for a caller whose record function writes the audit record.
func (s *Service) Remove(ctx context.Context, id string, record func(context.Context, *User) error) error {
	return s.remove(ctx, id, func(ctx context.Context, user *User, _ rbac.Membership) error { return record(ctx, user) })
}

func (s *Service) remove(ctx context.Context, id string, record func(context.Context, *User, rbac.Membership) error) error {
	return s.rbac.KeepAdmin(ctx, func(ctx context.Context, policy *rbac.Policy) error {
		user, _, err := s.Manageable(ctx, id)
		if err != nil {
			return err
		}
		held, err := rbac.LinksOf(ctx, id)
		if err := cmp.Or(err, policy.RecordLinks(ctx, id, held[id], rbac.Links{})); err != nil {
			return err
		}
		// Disabling first stops a sign-in under way, as in store.
		if err := tenancy.DB(ctx).Model(user).UpdateColumn("active", false).Error; err != nil {
			return err
		}
		if err := s.Revoke(ctx, id, Deleted); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Delete(user).Error; err != nil {
			return err
		}
		return record(ctx, user, policy.Names(held[id]))
	})
}

func changes(before, after *Details, newHash string) []audit.Change {
	diff := audit.Diff(before, after)
	if newHash != "" {
		diff = append(diff, audit.SecretChanged("Password"))
	}
	return diff
}

package invites

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// IssueSetup returns a link for the first admin, or "" if there is an admin.
// It replaces the earlier ones.
func (s *Service) IssueSetup(ctx context.Context) (string, error) {
	if done, err := s.RBAC.HasAdmin(ctx); done || err != nil {
		return "", err
	}
	issued, err := s.issue(ctx, invite{Kind: Setup})
	return issued.MagicLinkURL, err
}

// IssueInitial invites the first admin of a new realm.
func (s *Service) IssueInitial(ctx context.Context, admin users.Profile) (Invite, error) {
	return s.issue(ctx, invite{Kind: Initial, Profile: admin})
}

// InviteAdmin returns a link that makes its holder an admin. If an account has
// the email, the link is for that account.
func (s *Service) InviteAdmin(ctx context.Context, admin users.Profile) (Invite, error) {
	user, err := s.adminAccount(ctx, admin)
	if err != nil {
		return Invite{}, err
	}
	i := invite{Kind: Admin, Profile: user.Profile}
	if user.ID != "" {
		i.UserID = &user.ID
	}
	return s.issue(ctx, i)
}

// EnsureAdmin makes an admin with this password. An account that has the email
// gets the password, is enabled and joins the Administrators.
func (s *Service) EnsureAdmin(ctx context.Context, admin users.Profile, password string) (*users.User, error) {
	user, err := s.adminAccount(ctx, admin)
	if err != nil {
		return nil, err
	}
	hash, err := s.Users.HashPassword(ctx, "Password", password, user.Profile)
	if err != nil {
		return nil, err
	}
	return user, tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		if user.ID == "" {
			user.PasswordHash = hash
			err = s.Users.Insert(ctx, user)
		} else {
			err = s.Users.ResetPassword(ctx, user, hash)
		}
		if err != nil {
			return err
		}
		if err := revoke(ctx, "email_key = ?", text.Fold(user.Email)); err != nil {
			return err
		}
		return s.promote(ctx, user)
	})
}

// adminAccount returns the account with the email, or an unsaved one without an
// ID, whose name defaults to the email's first part.
func (s *Service) adminAccount(ctx context.Context, admin users.Profile) (*users.User, error) {
	if err := text.Email("Email", &admin.Email); err != nil {
		return nil, err
	}
	user, err := s.Users.ByEmail(ctx, admin.Email)
	if err == nil && admin.UserName != "" && text.Fold(admin.UserName) != user.UserNameKey {
		return nil, problem.Conflict("User.EmailTaken", "%s belongs to the account %q. Give that user name, or none.", admin.Email, user.UserName)
	}
	if !errors.Is(err, users.ErrNotFound) {
		return user, err
	}
	admin.UserName = cmp.Or(admin.UserName, admin.Email[:strings.LastIndexByte(admin.Email, '@')])
	if err := admin.Clean("", true); err != nil {
		return nil, err
	}
	return &users.User{Profile: admin, EmailVerified: true, Active: true}, s.Users.CheckFree(ctx, admin, "")
}

// clearOtherWaysIn removes what signs in to an account without its password, unless
// the account is a System Admin already. Whoever could manage it may have added these.
func (s *Service) clearOtherWaysIn(ctx context.Context, userID string) error {
	access, err := s.RBAC.ForUser(ctx, userID)
	if err != nil || slices.Contains(access.RoleNames(), rbac.Admin) {
		return err
	}
	return s.Users.Admission().Apply(ctx, admission.Change{Event: admission.AdminRecovered, UserID: userID})
}

func (s *Service) promote(ctx context.Context, user *users.User) error {
	if err := s.clearOtherWaysIn(ctx, user.ID); err != nil {
		return err
	}
	if err := s.Users.Admission().Exempt(ctx, user.ID); err != nil {
		return err
	}
	if err := admission.ConfirmEmail(ctx, user.ID, nil); err != nil { // the operator named the account by it
		return err
	}
	if s.OnPromote != nil {
		if err := s.OnPromote(ctx, user.ID); err != nil {
			return err
		}
	}
	if err := tenancy.DB(ctx).Model(user).UpdateColumn("active", true).Error; err != nil {
		return err
	}
	user.Active = true
	// The realm has its first admin now, whoever was invited. That invite may have gone to the wrong address.
	if err := markAccepted(ctx, "kind = ? AND accepted_at IS NULL", Initial).Error; err != nil {
		return err
	}
	if err := s.joinAdministrators(ctx, user.ID); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{
		Action: "user.bootstrap_admin", Target: user.Target(), Changes: audit.Diff(nil, &struct{ Group string }{rbac.Administrators}),
	})
}

func (s *Service) joinAdministrators(ctx context.Context, userID string) error {
	before, err := rbac.LinksOf(ctx, userID)
	if err := cmp.Or(err, s.RBAC.MakeAdministrator(ctx, userID)); err != nil {
		return err
	}
	after, linksErr := rbac.LinksOf(ctx, userID)
	policy, err := s.RBAC.Policy(ctx)
	if err := cmp.Or(linksErr, err); err != nil {
		return err
	}
	return policy.RecordLinks(ctx, userID, before[userID], after[userID])
}

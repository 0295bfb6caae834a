package invites

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/outbox"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Arrival says how far a realm's first admin has come.
type Arrival string

// The states of an Arrival.
const (
	// NotInvited is a realm that no admin has entered, and that has no invite.
	NotInvited Arrival = "none"
	Invited    Arrival = "invited"
	// Expired is an invite whose link no longer works.
	Expired Arrival = "expired"
	// Joined is a realm that is in its admins' hands. The control plane invites nobody to it.
	Joined Arrival = "joined"
)

// FirstAdmin is the state of a realm's first admin, and while they are awaited, who they are.
type FirstAdmin struct {
	State Arrival `enum:"none,invited,expired,joined"`
	users.Profile
	ExpiresAt *time.Time

	// hasAccount is set when the invite is for an account that exists.
	hasAccount bool
}

// Awaited reports whether there is an invite, with or without a link that works.
func (f FirstAdmin) Awaited() bool { return f.State == Invited || f.State == Expired }

var errJoined = problem.Conflict("BootstrapInvite.AlreadyAccepted",
	"This realm has no open invite: its first admin already has an account. To let somebody in, run realmgate recover bootstrap-admin.")

// FirstAdmin returns the state of the current realm's first admin.
func (s *Service) FirstAdmin(ctx context.Context) (FirstAdmin, error) {
	var sent []invite
	if err := tenancy.DB(ctx).Where("kind IN ?", []Kind{Initial, Admin}).Order("created_at DESC").Find(&sent).Error; err != nil {
		return FirstAdmin{}, err
	}
	// An invite to the system realm would make an operator of whoever may create realms.
	if tenancy.Current(ctx).IsControlPlane() {
		return FirstAdmin{State: Joined}, nil
	}
	entered, err := s.adminHasSignedIn(ctx)
	if err != nil {
		return FirstAdmin{}, err
	}
	entered = entered || slices.ContainsFunc(sent, func(i invite) bool { return i.AcceptedAt != nil })
	// Imports used to invite an imported user with a link of the kind Admin.
	latest := slices.IndexFunc(sent, func(i invite) bool {
		return i.AcceptedAt == nil && (i.Kind == Initial || (!entered && i.RevokedAt == nil))
	})
	switch {
	case latest >= 0:
		first, err := s.awaited(ctx, sent[latest])
		// A link that works stays in sight, so that it can be cancelled.
		if entered && first.State == Expired {
			first = FirstAdmin{State: Joined}
		}
		return first, err
	case entered:
		return FirstAdmin{State: Joined}, nil
	}
	return FirstAdmin{State: NotInvited}, nil
}

func (s *Service) awaited(ctx context.Context, i invite) (FirstAdmin, error) {
	first := FirstAdmin{State: Invited, Profile: i.Profile, ExpiresAt: new(i.ExpiresAt.UTC()), hasAccount: i.UserID != nil}
	if i.RevokedAt != nil || !tenancy.Now(ctx).Before(i.ExpiresAt) {
		first.State = Expired
	}
	user, err := s.Users.ByEmail(ctx, i.Email)
	switch {
	case errors.Is(err, users.ErrNotFound):
		return first, nil
	case err != nil:
		return FirstAdmin{}, err
	case !first.hasAccount: // a link adopts no account that came after it
		first.State, first.hasAccount = Expired, true
	}
	first.Profile = user.Profile
	return first, nil
}

func (s *Service) adminHasSignedIn(ctx context.Context) (bool, error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return false, err
	}
	var found []string
	admins := policy.Reach(func(role *rbac.Role) bool { return len(role.Permissions) > 0 })
	err = tenancy.DB(ctx).Table("users").Where(admins.Users()).Where("last_login_at IS NOT NULL").Limit(1).Pluck("id", &found).Error
	return len(found) > 0, err
}

// InviteFirst gives the first admin a link in place of any earlier one. Without an email
// it is for whoever was invited last. If an account has the email, the link is for that account.
func (s *Service) InviteFirst(ctx context.Context, admin users.Profile) (issued Invite, err error) {
	err = s.whileAwaited(ctx, func(ctx context.Context, last FirstAdmin) error {
		wanted, err := s.recipient(ctx, admin, last)
		if err != nil {
			return err
		}
		user, err := s.adminAccount(ctx, wanted)
		if err != nil {
			return err
		}
		if err := withdrawFirst(ctx, last, user.Email); err != nil {
			return err
		}
		i := invite{Kind: Initial, Profile: user.Profile}
		if user.ID != "" {
			i.UserID = &user.ID
		}
		issued, err = s.issue(ctx, i)
		return err
	})
	return issued, err
}

// recipient fills what a correction leaves out from the last invite, unless that was
// another account's or the new address has an account.
func (s *Service) recipient(ctx context.Context, given users.Profile, last FirstAdmin) (users.Profile, error) {
	given.UserName = text.Clean(given.UserName)
	if given.Email = cmp.Or(text.Clean(given.Email), last.Email); given.Email == "" {
		return given, problem.Invalid("BootstrapInvite.NoRecipient", "Nobody has been invited to this realm yet. Give an email.").On("Email")
	}
	if _, err := s.Users.ByEmail(ctx, given.Email); !errors.Is(err, users.ErrNotFound) {
		return given, err
	}
	if given.UserName == "" && last.Awaited() && !last.hasAccount {
		if given.UserName = last.UserName; last.UserName == last.Email {
			given.UserName = given.Email
		}
		given.Firstname, given.Lastname = cmp.Or(given.Firstname, last.Firstname), cmp.Or(given.Lastname, last.Lastname)
	}
	return given, nil
}

// CancelFirst ends the first admin's invite and its link.
func (s *Service) CancelFirst(ctx context.Context) error {
	return s.whileAwaited(ctx, func(ctx context.Context, last FirstAdmin) error {
		if !last.Awaited() {
			return problem.NotFound("BootstrapInvite.NotFound", "This realm has no invite to cancel.")
		}
		if err := withdrawFirst(ctx, last, ""); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "invite.cancel", Target: audit.Target{Type: "invite", Name: last.UserName}})
	})
}

// whileAwaited runs change under the lock that accepting a link takes too.
func (s *Service) whileAwaited(ctx context.Context, change func(ctx context.Context, last FirstAdmin) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		last, err := s.FirstAdmin(ctx)
		if err != nil {
			return err
		}
		if last.State == Joined {
			return errJoined
		}
		return change(ctx, last)
	})
}

// withdrawFirst ends every link that would make an admin, and the mail to the last
// recipient unless that is also the next. The rows lose the person's details, and take a
// kind that the sweep removes and that no binary takes for a recipient to resend to.
func withdrawFirst(ctx context.Context, last FirstAdmin, next string) error {
	err := tenancy.DB(ctx).Model(&invite{}).Where("kind IN ? AND accepted_at IS NULL", []Kind{Initial, Admin}).
		Select("kind", "revoked_at", "expires_at", "user_name", "email", "email_key", "firstname", "lastname").
		Updates(invite{Kind: Admin, RevokedAt: new(tenancy.Now(ctx)), ExpiresAt: tenancy.Now(ctx)}).Error
	if err != nil || last.Email == "" || text.Fold(last.Email) == text.Fold(next) {
		return err
	}
	return outbox.Withdraw(ctx, last.Email, outbox.Invite)
}

// PendingInitial returns the first admin while they are awaited, or else nil.
func (s *Service) PendingInitial(ctx context.Context) (*users.Profile, error) {
	first, err := s.FirstAdmin(ctx)
	if err != nil || !first.Awaited() {
		return nil, err
	}
	return &first.Profile, nil
}

// ResendInitial gives the first admin a new link, unless they have accepted one.
func (s *Service) ResendInitial(ctx context.Context) (Invite, error) {
	return s.InviteFirst(ctx, users.Profile{})
}

package invites

import (
	"cmp"
	"context"
	"errors"

	"gorm.io/gorm"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/internal/web"
	"realmgate/realms/admission"
	"realmgate/realms/fleet/events"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const acceptAction = "security.invite_accept"

var (
	errUnknown  = problem.Invalid("BootstrapInvite.TokenUnknown", "This link is not known here. Check that you copied all of it.")
	errUsed     = problem.Invalid("BootstrapInvite.TokenUsed", "This link was already used, or a newer one replaced it. Sign in, or use the newest link.")
	errExpired  = problem.Invalid("BootstrapInvite.TokenExpired", "This link has expired. Ask for a new one.")
	errOutgrown = problem.Invalid("BootstrapInvite.TokenUsed", "This account was given more rights after the link was made. Ask for a new link.")
)

// Acceptance is what a person sends to redeem a link.
type Acceptance struct {
	Token    string `required:"true"`
	Password string `required:"true"`
	UserName string `doc:"Only for a setup link."`
	Email    string `doc:"Only for a setup link."`
}

// Accepted is whose link it was, and how far their sign-in got.
type Accepted struct {
	login.Result
	UserName string
}

// Accept spends a link, sets the password and signs the person in, as far as a
// password goes. Unless all of that succeeds, the link stays usable.
func (s *Service) Accept(ctx context.Context, a Acceptance, intent login.Intent) (accepted Accepted, err error) {
	i, err := s.find(ctx, a.Token)
	if err == nil {
		accepted, err = s.redeem(ctx, i, a, intent)
	}
	if err != nil && i != nil && problem.From(err).CallerFault() {
		failure := audit.Entry{Action: acceptAction, Target: i.target(), Outcome: audit.Failure, Reason: problem.From(err).Code}
		if err := audit.Record(ctx, failure); err != nil {
			return Accepted{}, err
		}
	}
	return accepted, err
}

// find is open for a token from a visitor, of whom only so many may be unknown.
func (s *Service) find(ctx context.Context, token string) (*invite, error) {
	guesses := limits.ByAddress(ctx, limits.UnknownLinks)
	if err := s.Limits.Check(ctx, guesses); err != nil {
		return nil, err
	}
	i, err := s.open(ctx, token)
	if errors.Is(err, errUnknown) {
		return nil, cmp.Or(s.Limits.Fail(ctx, guesses), err)
	}
	return i, err
}

// open returns the link with an error if it exists but can't be used.
func (s *Service) open(ctx context.Context, token string) (*invite, error) {
	var found []*invite
	if err := tenancy.DB(ctx).Where("token_hash = ?", secret.Hash(text.Clean(token))).Find(&found).Error; err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, errUnknown
	}
	i := found[0]
	if i.UserID != nil {
		user, err := s.Users.Get(ctx, *i.UserID)
		if err != nil {
			return nil, err
		}
		web.From(ctx).SpeakTo(user.Language())
	}
	switch {
	case i.AcceptedAt != nil || i.RevokedAt != nil:
		return i, errUsed
	case !tenancy.Now(ctx).Before(i.ExpiresAt):
		return i, errExpired
	case i.Kind == Setup:
		done, err := s.RBAC.HasAdmin(ctx)
		if err == nil && (done || s.Production) {
			err = errUsed
		}
		return i, err
	case i.UserID != nil:
		return i, s.stillLeadsIn(ctx, i)
	}
	return i, nil
}

// stillLeadsIn asks again what was asked when a link was made. One that no admin issued
// must not give a password to an account that has since become a provider's.
func (s *Service) stillLeadsIn(ctx context.Context, i *invite) error {
	err := s.Users.Admission().RequireWithin(ctx, *i.UserID, i.Ceiling)
	if i.Kind == Reset && i.Ceiling == nil {
		err = s.Users.Admission().Allows(ctx, *i.UserID, admission.Way{Method: admission.ResetLink})
	}
	switch {
	case errors.Is(err, admission.ErrOutgrown):
		return errOutgrown
	case errors.Is(err, admission.ErrCredentials):
		return errUsed
	}
	return err
}

func (s *Service) redeem(ctx context.Context, i *invite, a Acceptance, intent login.Intent) (accepted Accepted, err error) {
	profile := i.Profile
	if i.UserID != nil { // the account may have been renamed since
		user, err := s.Users.Get(ctx, *i.UserID)
		if err != nil {
			return accepted, err
		}
		profile = user.Profile
	}
	if i.Kind == Setup {
		profile = users.Profile{UserName: a.UserName, Email: a.Email}
		if err := problem.Join(profile.Clean("", true), profile.CheckPassword("Password", a.Password)); err != nil {
			return accepted, err
		}
	}
	hash, err := s.Users.HashPassword(ctx, "Password", a.Password, profile)
	if err != nil {
		return accepted, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.spend(ctx, i, a.Token); err != nil {
			return err
		}
		user, err := s.account(ctx, i, profile, hash)
		if err != nil {
			return err
		}
		if err := audit.Record(login.Acting(ctx, user), audit.Entry{Action: acceptAction, Target: user.Target()}); err != nil {
			return err
		}
		if err := i.announce(ctx, user); err != nil {
			return err
		}
		claim := login.ByPassword()
		claim.WantMultiFactor = intent.WantsMultiFactor()
		accepted.Result, err = s.Login.Finish(ctx, user, claim)
		accepted.UserName, accepted.OfferCodes = user.UserName, i.Kind != Reset
		return err
	})
	return accepted, err
}

// announce tells those who keep track of proved addresses, and of realms, that a link was used.
func (i *invite) announce(ctx context.Context, user *users.User) error {
	if i.ProvesEmail {
		if err := tenancy.Publish(ctx, users.EmailProof{UserID: user.ID, Email: i.Email}); err != nil {
			return err
		}
	}
	if i.Kind == Reset || tenancy.Current(ctx).IsControlPlane() {
		return nil
	}
	return events.Raise(ctx, events.InviteAccepted, audit.Diff(nil, &struct{ Kind Kind }{i.Kind}))
}

// markAccepted also clears the rows of the person's details, which the account has from now on.
func markAccepted(ctx context.Context, condition string, values ...any) *gorm.DB {
	return tenancy.DB(ctx).Model(&invite{}).Where(condition, values...).
		Select("accepted_at", "user_name", "email", "email_key", "firstname", "lastname").Updates(invite{AcceptedAt: new(tenancy.Now(ctx))})
}

func (s *Service) spend(ctx context.Context, i *invite, token string) error {
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	if _, err := s.open(ctx, token); err != nil {
		return err
	}
	spent := markAccepted(ctx, "id = ? AND accepted_at IS NULL AND revoked_at IS NULL", i.ID)
	if spent.Error == nil && spent.RowsAffected != 1 {
		return errUsed
	}
	return spent.Error
}

// account makes or updates the account that a link is for. An account that took
// the name or email in the meantime is never adopted: its owner is unproven.
func (s *Service) account(ctx context.Context, i *invite, profile users.Profile, hash string) (user *users.User, err error) {
	if i.UserID == nil {
		user = &users.User{Profile: profile, EmailVerified: i.Kind != Setup, PasswordHash: hash, Active: true}
		err = s.Users.Insert(ctx, user)
	} else if user, err = s.Users.Get(ctx, *i.UserID); err == nil {
		err = s.resetPassword(ctx, i, user, hash)
	}
	if err == nil && i.Kind.makesAdmin() {
		err = s.promote(ctx, user)
	}
	return user, err
}

func (s *Service) resetPassword(ctx context.Context, i *invite, user *users.User, hash string) error {
	if text.Fold(user.Email) != i.EmailKey || (!user.Active && !i.Kind.makesAdmin()) {
		return errUsed
	}
	if err := tenancy.DB(ctx).Model(user).UpdateColumn("email_verified", true).Error; err != nil {
		return err
	}
	return s.Users.RecoverPassword(ctx, user, hash, i.Ceiling)
}

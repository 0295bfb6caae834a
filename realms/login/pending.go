package login

import (
	"cmp"
	"context"
	"errors"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/mfa"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	pendingCookie = "realmgate_pending"
	// pendingLifetime leaves time to install an authenticator app.
	pendingLifetime = 15 * time.Minute
	// maxPending bounds the rows of one user.
	maxPending = 20
)

var (
	errNoPending = problem.Unauthorized("Login.NotPending", "No sign-in is waiting for a second factor, or it took too long. Sign in again.")
	errHasFactor = problem.Conflict("Mfa.AlreadyEnrolled", "This account has a second factor. Sign in with it; you can add more afterwards.")
	errNoFactor  = problem.Conflict("Mfa.NotEnrolled", "This account has no second factor yet. Add one to sign in.")
)

type pending struct {
	TokenHash string `gorm:"primaryKey"`
	UserID    string
	// PasswordStamp ends the sign-in if the password changes meanwhile.
	PasswordStamp string
	Claim         Claim `gorm:"serializer:json"`
	ExpiresAt     time.Time

	user    *users.User
	kinds   []mfa.Kind
	verdict admission.Verdict
}

func (pending) TableName() string { return "pending_logins" }

func storePending(ctx context.Context, user *users.User, claim Claim) error {
	token, db := secret.New(), tenancy.DB(ctx)
	err := db.Exec(`DELETE FROM pending_logins WHERE user_id = ? AND token_hash NOT IN
		(SELECT token_hash FROM pending_logins WHERE user_id = ? ORDER BY expires_at DESC LIMIT ?)`, user.ID, user.ID, maxPending-1).Error
	if err != nil {
		return err
	}
	err = db.Create(&pending{
		TokenHash: secret.Hash(token), UserID: user.ID, PasswordStamp: secret.Hash(user.PasswordHash), Claim: claim, ExpiresAt: tenancy.Now(ctx).Add(pendingLifetime),
	}).Error
	if err != nil {
		return err
	}
	tenancy.AfterCommit(ctx, func(ctx context.Context) { web.From(ctx).SetCookie(pendingCookie, token, pendingLifetime) })
	return audit.Record(Acting(ctx, user), audit.Entry{Action: "security.second_factor_due", Target: user.Target()})
}

// waiting returns the sign-in of the request's cookie.
func (s *Service) waiting(ctx context.Context) (*pending, error) {
	var found []*pending
	err := tenancy.DB(ctx).Where("token_hash = ? AND expires_at > ?", secret.Hash(web.From(ctx).Cookie(pendingCookie)), tenancy.Now(ctx)).
		Where(admission.AfterMark("pending_logins")).Find(&found).Error
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, errNoPending
	}
	p := found[0]
	p.user, err = s.Users.Get(ctx, p.UserID)
	if errors.Is(err, users.ErrNotFound) || (err == nil && secret.Hash(p.user.PasswordHash) != p.PasswordStamp) {
		return nil, errNoPending
	}
	if err != nil {
		return nil, err
	}
	web.From(ctx).SpeakTo(p.user.Language())
	if p.verdict, err = s.ask(ctx, p.user, p.Claim); admission.Refused(err) {
		return nil, errNoPending
	} else if err != nil {
		return nil, err
	}
	p.kinds, err = s.Factors.Kinds(ctx, p.UserID)
	return p, err
}

// enrolling is waiting for a user who has no factor. One who has must pass it first.
func (s *Service) enrolling(ctx context.Context) (*pending, error) {
	p, err := s.waiting(ctx)
	if err != nil {
		return nil, err
	}
	if len(p.kinds) > 0 {
		return nil, errHasFactor
	}
	return p, s.mayEnrol(ctx, p)
}

func (s *Service) mayEnrol(ctx context.Context, p *pending) error {
	err := s.Admission.RequireWithin(ctx, p.UserID, p.verdict.Ceiling)
	if admission.Refused(err) {
		return admission.ErrLimited
	}
	return err
}

// WithSecondFactor completes the browser's pending sign-in.
func (s *Service) WithSecondFactor(ctx context.Context, answer mfa.Answer) (result Result, err error) {
	p, err := s.waiting(ctx)
	if err != nil {
		return result, err
	}
	if len(p.kinds) == 0 {
		return result, errNoFactor
	}
	if answer.Code == "" && answer.RecoveryCode == "" && answer.Ceremony == "" {
		return result, problem.Invalid("Request.Invalid", "Give a Code, a RecoveryCode, or a passkey's Ceremony and Credential.")
	}
	c := countersFor(ctx, "factor "+p.UserID, p.user)
	if err := s.Limits.Check(ctx, c.name, c.address); err != nil {
		return result, err
	}
	// Six digits are few, so the attempt is counted before it is looked at.
	locks, err := s.Limits.Strike(ctx, p.UserID, limits.SecondFactor)
	if err != nil {
		return result, err
	}
	passed, err := s.Factors.Check(ctx, p.user, answer)
	if err == nil {
		err = tenancy.Tx(ctx, func(ctx context.Context) error {
			if result, err = s.complete(ctx, p, passed.Method); err != nil {
				return err
			}
			return passed.Spend(Acting(ctx, p.user))
		})
	}
	if err == nil {
		_, _ = s.Limits.Clear(ctx, c.name), s.Limits.Forgive(ctx, p.UserID, limits.SecondFactor) // or else they run out
		result.OfferCodes, result.ReplaceFactor = passed.Kind == mfa.RecoveryCode, passed.Kind == mfa.RecoveryCode
		return result, nil
	}
	if locks {
		if err := recordLock(ctx, p.user, limits.SecondFactor); err != nil {
			return Result{}, err
		}
	}
	if refusal := problem.From(err); refusal.CallerFault() {
		err = s.fail(ctx, p.user, c, refusal.Code, err)
	}
	return Result{}, err
}

// WithNewFactor completes the pending sign-in of somebody who must add a factor.
func (s *Service) WithNewFactor(ctx context.Context, e mfa.Enrolment) (result Result, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		p, err := s.enrolling(ctx)
		if err != nil {
			return err
		}
		_, method, err := s.Factors.EnrolUnder(Acting(ctx, p.user), p.user, e, p.verdict.Ceiling)
		if err != nil {
			return err
		}
		if result, err = s.complete(ctx, p, method); err != nil {
			return err
		}
		status, err := s.Factors.StatusOf(ctx, p.UserID)
		result.OfferCodes = status.RecoveryCodesCreatedAt == nil
		return err
	})
	return result, err
}

// complete spends the pending sign-in last, since a change to the account also locks that first.
func (s *Service) complete(ctx context.Context, p *pending, method string) (Result, error) {
	claim := p.Claim
	claim.Methods, claim.MultiFactor = append(claim.Methods, method), true
	result, err := s.Finish(ctx, p.user, claim)
	if err != nil {
		return Result{}, err
	}
	spent := tenancy.DB(ctx).Where(admission.AfterMark("pending_logins")).Delete(p)
	if spent.Error != nil || spent.RowsAffected != 1 {
		return Result{}, cmp.Or[error](spent.Error, errNoPending)
	}
	tenancy.AfterCommit(ctx, func(ctx context.Context) { web.From(ctx).ClearCookie(pendingCookie) })
	return result, nil
}

package users

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// ErrNotFound is the answer for an unknown user.
var ErrNotFound = problem.NotFound("User.NotFound", "There is no such user in this realm.")

// Service manages the current realm's users.
type Service struct {
	hasher    *password.Hasher
	rbac      *rbac.Service
	admission *admission.Service
	revokers  []Revoker
	extensions
}

// New returns a Service.
func New(hasher *password.Hasher, access *rbac.Service, rules *admission.Service) *Service {
	return &Service{hasher: hasher, rbac: access, admission: rules}
}

// NewService returns a Service with rules of its own, which know of no OAuth tokens and send no mail.
//
// Deprecated: Use New.
func NewService(hasher *password.Hasher, access *rbac.Service) *Service {
	access.CanSignIn = admission.AnyCanSignIn
	return New(hasher, access, admission.New(admission.Config{RBAC: access, Policy: policy.NewService(nil), Limits: limits.NewService()}))
}

// Admission returns the rules that these accounts are under. Every service that is
// built on the accounts asks the same ones.
func (s *Service) Admission() *admission.Service { return s.admission }

// Get returns a user, active or not.
func (s *Service) Get(ctx context.Context, id string) (*User, error) { return first(ctx, "id = ?", id) }

// ByEmail returns the user with this email in any letter case.
func (s *Service) ByEmail(ctx context.Context, email string) (*User, error) {
	return first(ctx, "email_key = ?", text.Fold(email))
}

// ByLogin returns the user with this name or email. There is at most one, since
// nobody's name may be another's email.
func (s *Service) ByLogin(ctx context.Context, login string) (*User, error) {
	key := text.Fold(login)
	return first(ctx, "user_name_key = ? OR email_key = ?", key, key)
}

func first(ctx context.Context, condition string, args ...any) (*User, error) {
	var found []*User
	if err := tenancy.DB(ctx).Where(condition, args...).Limit(1).Find(&found).Error; err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, ErrNotFound
	}
	return found[0], nil
}

// Insert checks and stores a new account, and audits that. It fills in the ID if
// there is none. The caller has checked the right to do this.
func (s *Service) Insert(ctx context.Context, user *User) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.insert(ctx, user); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "user.create", Target: user.Target(), Changes: audit.Diff(nil, &user.Profile)})
	})
}

func (s *Service) insert(ctx context.Context, user *User) error {
	if err := problem.Join(user.Clean("", false), user.Attributes.Check()); err != nil {
		return err
	}
	if user.ID == "" {
		user.ID = uuid.NewString()
	}
	if user.Attributes == nil {
		user.Attributes = Attributes{}
	}
	user.setKeys()
	user.CreatedAt, user.UpdatedAt = tenancy.Now(ctx), tenancy.Now(ctx)
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	if err := s.CheckFree(ctx, user.Profile, ""); err != nil {
		return err
	}
	return tenancy.DB(ctx).Create(user).Error
}

// CheckFree refuses a name or email that another account than ownID signs in
// with. The answer holds only under tenancy.Lock. It repeats neither value, since
// a refusal is audited where erasing the other account would not find it.
func (s *Service) CheckFree(ctx context.Context, p Profile, ownID string) error {
	taken := func(login string, conflict error) error {
		if login == "" {
			return nil
		}
		other, err := s.ByLogin(ctx, login)
		if errors.Is(err, ErrNotFound) || (err == nil && other.ID == ownID) {
			return nil
		}
		if err != nil {
			return err
		}
		return conflict
	}
	return problem.Join(
		taken(p.UserName, problem.Conflict("User.NameTaken", "Another account already signs in with this user name. Choose another.").On("UserName")),
		taken(p.Email, problem.Conflict("User.EmailTaken", "Another account already has this email.").On("Email")))
}

package users

import (
	"context"
	"time"

	"realmgate/rbac"
)

// Details is what an admin can change about a user, but for the password.
type Details struct {
	Profile
	EmailVerified bool
	IsActive      bool
	Attributes    Attributes
	rbac.Membership
}

// Account is a user as the API shows them.
type Account struct {
	ID string `json:"Id"`
	Details
	HasPassword bool
	CreatedAt   time.Time
	UpdatedAt   time.Time
	LastLoginAt *time.Time
}

func (u *User) account(m rbac.Membership) Account {
	return Account{
		ID: u.ID, HasPassword: u.PasswordHash != "", CreatedAt: u.CreatedAt.UTC(), UpdatedAt: u.UpdatedAt.UTC(), LastLoginAt: u.LastLoginAt,
		Details: Details{Profile: u.Profile, EmailVerified: u.EmailVerified, IsActive: u.Active, Attributes: u.Attributes, Membership: m},
	}
}

// Account returns a user with their direct roles and groups.
func (s *Service) Account(ctx context.Context, id string) (Account, error) {
	user, err := s.Get(ctx, id)
	if err != nil {
		return Account{}, err
	}
	accounts, err := s.Accounts(ctx, []*User{user})
	if err != nil {
		return Account{}, err
	}
	return accounts[0], nil
}

// Accounts adds the direct roles and groups to a page of users.
func (s *Service) Accounts(ctx context.Context, page []*User) ([]Account, error) {
	policy, err := s.rbac.Policy(ctx)
	if err != nil {
		return nil, err
	}
	ids := make([]string, len(page))
	for i, user := range page {
		ids[i] = user.ID
	}
	links, err := rbac.LinksOf(ctx, ids...)
	accounts := make([]Account, len(page))
	for i, user := range page {
		accounts[i] = user.account(policy.Names(links[user.ID]))
	}
	return accounts, err
}

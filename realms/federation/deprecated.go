package federation

import (
	"context"

	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/users"
)

// ExemptionLifetime is how long an admin whom the operator recovered may work without the required provider.
//
// Deprecated: Use admission.ExemptionLifetime.
const ExemptionLifetime = admission.ExemptionLifetime

// Exempt lets an admin past the required provider.
//
// Deprecated: Use admission.Service.Exempt.
func (s *Service) Exempt(ctx context.Context, userID string) error {
	return s.Login.Admission.Exempt(ctx, userID)
}

// Admit refuses a user who must come through another provider.
//
// Deprecated: Use admission.Service.AllowsProvider.
func (s *Service) Admit(ctx context.Context, userID, providerID string) error {
	return s.Login.Admission.AllowsProvider(ctx, userID, providerID)
}

// Owns reports whether an account is a provider's to let in.
//
// Deprecated: Use admission.Service.ProviderOwns.
func (s *Service) Owns(ctx context.Context, user *users.User) (bool, error) {
	return s.Login.Admission.ProviderOwns(ctx, user.ID)
}

// Screen returns its argument.
//
// Deprecated: Reading a session asks package admission by itself.
func (*Service) Screen(authenticate func(context.Context) (*rbac.Principal, error)) func(context.Context) (*rbac.Principal, error) {
	return authenticate
}

// StillVouches reports whether a provider is on, has an identity linked to the user, and may sign them in.
//
// Deprecated: Use admission.Service.Allows.
func (s *Service) StillVouches(ctx context.Context, providerID, userID string) (bool, error) {
	err := s.Login.Admission.Allows(ctx, userID, admission.Way{Method: admission.Provider, ProviderID: providerID})
	if admission.Refused(err) {
		return false, nil
	}
	return err == nil, err
}

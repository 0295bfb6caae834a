package login

import (
	"cmp"
	"context"

	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/users"
)

// Authenticate returns the principal of the request's cookie, or nil.
//
// Deprecated: Use sessions.Service.Authenticate.
func (s *Service) Authenticate(ctx context.Context) (*rbac.Principal, error) {
	return s.Sessions.Authenticate(ctx)
}

// Locked reports whether failures have locked an account.
//
// Deprecated: Use admission.Service.Locked.
func (s *Service) Locked(ctx context.Context, userID string) (bool, error) {
	return s.Admission.Locked(ctx, userID)
}

// Honours reports whether a sign-in with this acr is still strong enough for a user.
//
// Deprecated: Use admission.Service.Counts.
func (s *Service) Honours(ctx context.Context, userID, acr string) (bool, error) {
	err := s.Admission.Counts(ctx, admission.Credential{UserID: userID, Active: true, Level: acr})
	if admission.Refused(err) {
		return false, nil
	}
	return err == nil, err
}

// askExternal keeps the veto of a program's own External. The server's only repeats
// what package admission has said.
func (s *Service) askExternal(ctx context.Context, user *users.User, claim Claim) error {
	if method := claim.way().Method; method == admission.Passkey || method == admission.SignInLink {
		if owned, err := s.External.Owns(ctx, user); owned || err != nil {
			return cmp.Or[error](err, admission.ErrProviderFirst)
		}
	}
	return s.External.Admit(ctx, user.ID, claim.ProviderID)
}

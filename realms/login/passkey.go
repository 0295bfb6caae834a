package login

import (
	"context"
	"encoding/json"

	"realmgate/internal/problem"
	"realmgate/realms/limits"
	"realmgate/realms/mfa"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

var errProviderFirst = problem.Forbidden("Login.ProviderFirst", "This account signs in through its organisation. Start there; the passkey is your second step.")

// WithPasskey signs in by a passkey alone.
func (s *Service) WithPasskey(ctx context.Context, ceremony string, credential json.RawMessage) (result Result, err error) {
	address := limits.ByAddress(ctx, limits.LoginPerAddress)
	if err := s.Limits.Check(ctx, address); err != nil {
		return result, err
	}
	user, passed, err := s.Factors.Identify(ctx, ceremony, credential)
	if err == nil {
		err = tenancy.Tx(ctx, func(ctx context.Context) error {
			if err := s.admitPasskey(ctx, user); err != nil {
				return err
			}
			if result, err = s.Finish(ctx, user, Claim{Methods: []string{passed.Method}, MultiFactor: true}); err != nil {
				return err
			}
			return passed.Spend(ctx)
		})
	}
	if err == nil || !problem.From(err).CallerFault() {
		return result, err
	}
	if err := s.Limits.Fail(ctx, address); err != nil {
		return Result{}, err
	}
	if user == nil {
		user = &users.User{}
	}
	return Result{}, refuse(ctx, user, problem.From(err).Code, err)
}

func (s *Service) admitPasskey(ctx context.Context, user *users.User) error {
	switch locked, err := s.Locked(ctx, user.ID); {
	case err != nil:
		return err
	case locked || !user.Active:
		return mfa.ErrWrongPasskey
	}
	owned, err := s.External.Owns(ctx, user)
	if owned {
		return errProviderFirst
	}
	return err
}

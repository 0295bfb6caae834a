package login

import (
	"context"
	"encoding/json"
	"errors"

	"realmgate/internal/problem"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/mfa"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// WithPasskey signs in by a passkey alone.
func (s *Service) WithPasskey(ctx context.Context, ceremony string, credential json.RawMessage) (result Result, err error) {
	address := limits.ByAddress(ctx, limits.LoginPerAddress)
	if err := s.Limits.Check(ctx, address); err != nil {
		return result, err
	}
	user, passed, err := s.Factors.Identify(ctx, ceremony, credential)
	if err == nil {
		err = tenancy.Tx(ctx, func(ctx context.Context) error {
			claim := Claim{Methods: []string{passed.Method}, MultiFactor: true, passkeyCeiling: passed.Ceiling}
			switch err := s.Admission.Allows(ctx, user.ID, claim.way()); {
			case errors.Is(err, admission.ErrLocked), errors.Is(err, admission.ErrCredentials):
				return mfa.ErrWrongPasskey // as for a password, the answer does not tell the account's state
			case err != nil:
				return err
			}
			if result, err = s.Finish(ctx, user, claim); err != nil {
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

package sessions

import (
	"context"

	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// Hold keeps a session from ending before the open transaction does.
//
// Deprecated: Use admission.HoldSession.
func Hold(ctx context.Context, id string) error { return admission.HoldSession(ctx, id) }

// EndFromProvider ends what came of the sign-ins that an upstream provider vouched for:
// those of one user, or everybody's if userID is empty.
//
// Deprecated: Use admission.Service.Apply.
func (s *Service) EndFromProvider(ctx context.Context, providerID, userID string) error {
	return s.admission.Apply(ctx, admission.Change{Event: admission.ProviderOff, ProviderID: providerID, UserID: userID})
}

// EndLastingOf ends all of a user's grants in the open transaction.
//
// Deprecated: Use admission.Service.Apply, whose events end grants with the rest.
func (s *Service) EndLastingOf(ctx context.Context, userID string) error {
	return s.admission.EndGrantsOf(ctx, userID)
}

// Listener hears of sessions that are ended, in the transaction that ends them.
type Listener func(ctx context.Context, ended []Session) error

// OnEnd adds a Listener. Sessions that merely expire are not announced, and nor are
// those that RevokeEverything ends.
//
// Deprecated: Use admission.Service.Observe.
func (s *Service) OnEnd(listen Listener) {
	s.admission.Observe(func(ctx context.Context, e admission.Ending) error {
		if len(e.Sessions) == 0 {
			return nil
		}
		var ended []Session
		if err := tenancy.DB(ctx).Where("id IN ?", e.Sessions.IDs()).Find(&ended).Error; err != nil {
			return err
		}
		return listen(ctx, ended)
	})
}

// Lasting is access that a sign-in gave and that can outlive its session, such as
// refresh tokens. Both functions run in the open transaction.
type Lasting struct {
	EndOfUser func(ctx context.Context, userID string) error
	EndAll    func(ctx context.Context) error
}

// OnSignOutEverywhere adds what ends with all of a user's grants, or all of the realm's.
//
// Deprecated: Use admission.Service.Observe.
func (s *Service) OnSignOutEverywhere(l Lasting) {
	s.admission.Observe(func(ctx context.Context, e admission.Ending) error {
		switch {
		case e.Kind != admission.OfflineGrants || e.ProviderID != "":
			return nil
		case e.Event == admission.RealmRevoked:
			return l.EndAll(ctx)
		}
		return l.EndOfUser(ctx, e.UserID)
	})
}

package invites

import (
	"cmp"
	"context"

	"realmgate/rbac/routes"
	"realmgate/realms/login"
	"realmgate/realms/settings"
)

// welcomePath leads on to an address that the realm has stored, so no link can choose one.
const welcomePath = "/connect/welcome"

// destination is where the first admin goes once they have accepted their invite.
type destination struct{ Address string }

func newWelcome() *settings.Section[destination] {
	return settings.NewSection("welcome", func() destination { return destination{} })
}

// LeadFirstTo has every invite of the first admin end at an address, which the caller has checked.
func (s *Service) LeadFirstTo(ctx context.Context, address string) error {
	_, _, err := s.welcome.Update(ctx, func(w *destination) error { w.Address = address; return nil })
	return err
}

// intentOf returns where an invite that nobody asked for leads.
func (s *Service) intentOf(ctx context.Context, kind Kind) (login.Intent, error) {
	if kind != Initial {
		return login.Intent{}, nil
	}
	stored, err := s.welcome.Get(ctx)
	if err != nil || stored.Address == "" {
		return login.Intent{}, err
	}
	return login.Intent{ReturnTo: welcomePath}, nil
}

func (s *Service) leadOn(ctx context.Context, v *routes.Visit) error {
	stored, err := s.welcome.Get(ctx)
	return v.Finish(err, cmp.Or(stored.Address, "/"), "")
}

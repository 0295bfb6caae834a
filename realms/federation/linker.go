package federation

import (
	"cmp"
	"context"

	"realmgate/realms/federation/upstream"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Linker links the new users of an import to one provider, without reading the
// providers and the roles again for each.
type Linker struct{ provider *record }

// NewLinker takes the realm's lock in the open transaction.
func (s *Service) NewLinker(ctx context.Context, ref string) (*Linker, error) {
	if err := cmp.Or(mayManage(ctx), tenancy.Lock(ctx)); err != nil {
		return nil, err
	}
	p, err := s.find(ctx, ref)
	if err != nil {
		return nil, err
	}
	return &Linker{p}, nil
}

// Link is for a user whom the caller created in this transaction, and who therefore
// holds no more than the caller. A refusal has written nothing.
func (l *Linker) Link(ctx context.Context, subject string, user *users.User) error {
	if !upstream.ValidSubject(subject) {
		return invalid("Subject", "A subject has 1 to 255 characters.")
	}
	_, err := link(ctx, l.provider, subject, user, nil)
	return err
}

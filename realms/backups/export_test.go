package backups

import (
	"context"
	"time"

	"realmgate/internal/blob"
)

// NextSlot is for tests of the spread.
var NextSlot = nextSlot

// Round does all that is due, as Run would.
func (s *Service) Round(ctx context.Context) error {
	_, err := s.round(ctx, time.Now().Add(time.Hour))
	return err
}

// WrapStore puts a fault between the service and its store.
func (s *Service) WrapStore(wrap func(blob.Store) blob.Store) { s.files = wrap(s.files) }

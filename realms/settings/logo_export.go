package settings

import (
	"context"
	"encoding/base64"
)

// Logo returns the image as Patch.Logo takes it, or "" if there is none.
func (s *Service) Logo(ctx context.Context) (string, error) {
	l, err := s.logo.load(ctx)
	return base64.StdEncoding.EncodeToString(l.Image), err
}

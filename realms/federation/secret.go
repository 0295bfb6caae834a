package federation

import (
	"context"
	"strings"

	"realmgate/internal/secret"
	"realmgate/rbac"
)

// UsesSecret reports whether a provider already has this client secret. Only a
// caller who could replace it may ask.
func (s *Service) UsesSecret(ctx context.Context, ref, candidate string) (bool, error) {
	if err := rbac.Require(ctx, rbac.ProviderWrite); err != nil {
		return false, err
	}
	p, err := s.find(ctx, ref)
	if err != nil {
		return false, err
	}
	stored, err := p.secret(ctx)
	return err == nil && secret.Equal(stored, strings.TrimSpace(candidate)), err
}

package federation

import (
	"cmp"
	"context"

	"realmgate/internal/text"
)

// Defaults returns what a new provider of a kind and a preset has in the fields that its maker leaves out. Either may be empty.
func Defaults(kind Kind, presetName string) Provider {
	known, _ := presetNamed(text.Fold(presetName))
	var p record
	p.Kind, p.Preset = cmp.Or(Kind(text.Fold(string(kind))), known.Kind(), KindOIDC), known.Name
	known.fill(&p)
	return Provider{ProviderSettings: p.ProviderSettings, ProviderOptions: p.ProviderOptions, Connection: p.Connection}
}

// IsProven reports whether somebody has come through a provider since its connection last changed.
func (s *Service) IsProven(ctx context.Context, ref string) (bool, error) {
	p, err := s.find(ctx, ref)
	if err != nil {
		return false, err
	}
	return isProven(ctx, p)
}

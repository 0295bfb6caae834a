package federation

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/realms/federation/internal/connector"
)

// protocol is all that differs between the kinds of provider, outside their connectors.
type protocol interface {
	// configure applies the input's connection to p, and reports what is wrong with it.
	// before is nil for a new provider.
	configure(ctx context.Context, p, before *record, in ProviderInput) error
	// secretGoesTo names who is sent the provider's secret.
	secretGoesTo(p *record) string
	// addressField is the input to blame when the provider can't be reached.
	addressField() string
	open(ctx context.Context, p *record) (connector.Connector, error)
}

func (s *Service) protocols() map[Kind]protocol {
	return map[Kind]protocol{KindOIDC: oidcProtocol{s}, KindOAuth2: oauth2Protocol{s}, KindSAML: samlProtocol{s}, KindLDAP: ldapProtocol{s}}
}

// takesPassword and takesBrowser tell the two shapes of connector apart, without opening one.
func (p *record) takesPassword() bool { return p.Kind == KindLDAP }

func (p *record) takesBrowser() bool {
	return p.Kind == KindOIDC || p.Kind == KindOAuth2 || p.Kind == KindSAML
}

var errUnknownKind = problem.Conflict("Provider.UnknownKind", "A newer release set this provider up. Upgrade this node to use it.")

func (s *Service) open(ctx context.Context, p *record) (connector.Connector, error) {
	protocol := s.protocols()[p.Kind]
	if protocol == nil {
		return nil, errUnknownKind
	}
	return protocol.open(ctx, p)
}

// chooseKind gives a new provider its kind and its preset's defaults.
func (s *Service) chooseKind(p, before *record, in ProviderInput) (protocol, error) {
	set(&p.Preset, in.Preset)
	p.Preset = strings.ToLower(text.Clean(p.Preset))
	known, ok := presetNamed(p.Preset)
	if !ok && (before == nil || p.Preset != before.Preset) {
		return nil, invalid("Preset", "There is no preset %q. Use one of %s, or none.", text.Clip(p.Preset, maxNameLength), presetNames())
	}
	set(&p.Kind, in.Kind)
	p.Kind = cmp.Or(Kind(strings.ToLower(text.Clean(string(p.Kind)))), known.Kind(), KindOIDC)
	protocol := s.protocols()[p.Kind]
	switch {
	case before != nil && p.Kind != before.Kind:
		return nil, invalid("Kind", "The kind can't change. Add another provider instead.")
	case protocol == nil && before != nil:
		return nil, errUnknownKind
	case protocol == nil:
		return nil, invalid("Kind", "The kind must be one of %v.", slices.Sorted(maps.Keys(s.protocols())))
	case known.Name != "" && !slices.Contains(known.Kinds, p.Kind):
		return nil, invalid("Preset", "%s is not for providers of the kind %s.", known.Title, p.Kind)
	}
	for kind, field := range in.given() {
		if kind != p.Kind {
			return nil, invalid(field, "%s is for providers of the kind %s, and this one's is %s. Set Kind when you create it.", field, kind,
				p.Kind)
		}
	}
	if before == nil {
		known.fill(p)
	}
	return protocol, nil
}

// given returns the field of each kind that the input has settings for.
func (in ConnectionInput) given() map[Kind]string {
	fields := map[Kind]string{}
	if in.OIDC != nil {
		fields[KindOIDC] = "Oidc"
	}
	if in.OAuth2 != nil {
		fields[KindOAuth2] = "OAuth2"
	}
	if in.SAML != nil {
		fields[KindSAML] = "Saml"
	}
	if in.LDAP != nil {
		fields[KindLDAP] = "Ldap"
	}
	return fields
}

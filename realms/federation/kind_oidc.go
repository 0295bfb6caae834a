package federation

import (
	"cmp"
	"context"
	"net/url"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/internal/oidc"
	"realmgate/realms/federation/upstream"
	"realmgate/tenancy"
)

// OIDCSettings are for providers that depart from what their discovery document says.
type OIDCSettings oidc.Settings

// OIDCInput changes the fields of OIDCSettings that are set.
type OIDCInput struct {
	SecretInBody   *bool
	FormPost       *bool
	DiscoveryQuery *string
}

type oidcProtocol struct{ *Service }

func (o oidcProtocol) configure(_ context.Context, p, before *record, in ProviderInput) error {
	settings := patched(p.Connection.OIDC, in.OIDC)
	if issuer, query, found := strings.Cut(text.Clean(p.Issuer), upstream.DiscoveryPath+"?"); found {
		p.Issuer, settings.DiscoveryQuery = issuer, query
	}
	query, err := url.ParseQuery(strings.TrimPrefix(text.Clean(settings.DiscoveryQuery), "?"))
	if settings.DiscoveryQuery = query.Encode(); err != nil || len(settings.DiscoveryQuery) > maxValueLength {
		return invalid("Oidc.DiscoveryQuery", "Write the discovery query like appid=1234, in at most %d characters.", maxValueLength)
	}
	if p.Connection.OIDC != nil || *settings != (OIDCSettings{}) {
		p.Connection.OIDC = settings
	}
	p.Scopes = append([]string{"openid"}, p.Scopes...)
	return problem.Join(o.cleanIssuer(p, before), text.RequiredLine("ClientId", "Client ID", &p.ClientID, maxValueLength))
}

func (o oidcProtocol) cleanIssuer(p, before *record) error {
	p.Issuer = strings.TrimSuffix(text.Clean(p.Issuer), upstream.DiscoveryPath)
	if before != nil && p.Issuer == before.Issuer {
		return nil // so that it can be turned off after its network was closed
	}
	if err := text.RequiredLine("Issuer", "Issuer", &p.Issuer, maxValueLength); err != nil {
		return err
	}
	if err := o.Outbound.CheckURL(p.Issuer); err != nil {
		return invalid("Issuer", "The issuer can't be used: %v.", err)
	}
	if strings.Contains(p.Issuer, "?") {
		return invalid("Issuer", "An issuer has no query (?). If the discovery document needs one, give that document's whole address.")
	}
	return nil
}

func (oidcProtocol) secretGoesTo(p *record) string { return p.Issuer }

func (oidcProtocol) addressField() string { return "Issuer" }

func (o oidcProtocol) open(ctx context.Context, p *record) (connector.Connector, error) {
	return o.connector(ctx, p)
}

func (o oidcProtocol) connector(ctx context.Context, p *record) (oidc.Connector, error) {
	secret, err := p.secret(ctx)
	settings := cmp.Or(p.Connection.OIDC, &OIDCSettings{})
	return oidc.Connector{
		Client: o.Upstream, RedirectURI: p.redirectURI(ctx), Scopes: p.Scopes, Claims: p.claims(), Now: tenancy.Now(ctx),
		Product: cmp.Or(oidc.ProductAt(p.Issuer), oidc.Product(p.Preset)),
		Registration: upstream.Provider{
			Tenant: tenancy.Current(ctx).ID, Issuer: p.Issuer, ClientID: p.ClientID, ClientSecret: secret,
			SecretInBody: settings.SecretInBody, FormPost: settings.FormPost, DiscoveryQuery: settings.DiscoveryQuery,
		},
	}, err
}

// retryWithSecretInBody is for a provider that wants client_secret_post without saying
// so. It changes p only if that works.
func (s *Service) retryWithSecretInBody(ctx context.Context, p *record) (issuer string, works bool) {
	if p.Kind != KindOIDC || len(p.SealedSecret) == 0 {
		return "", false
	}
	other := *p
	other.Connection.OIDC = patched(p.Connection.OIDC, &OIDCInput{SecretInBody: new(true)})
	issuer, err := s.probe(ctx, &other)
	if err == nil {
		*p = other
	}
	return issuer, err == nil
}

package federation

import (
	"cmp"
	"context"
	"net/url"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/internal/oauth2"
	"realmgate/tenancy"
)

// OAuth2Settings stand in for a discovery document.
type OAuth2Settings oauth2.Settings

// OAuth2Input changes the fields of OAuth2Settings that are set.
type OAuth2Input struct {
	AuthorizationURL *string `json:"AuthorizationUrl"`
	TokenURL         *string `json:"TokenUrl"`
	UserURL          *string `json:"UserUrl"`
	SubjectField     *string
	EmailsURL        *string `json:"EmailsUrl"`
	TeamsURL         *string `json:"TeamsUrl"`
	SecretInBody     *bool
}

type oauth2Protocol struct{ *Service }

// configure takes the origin of UserUrl for the issuer, since a subject means something only there.
func (o oauth2Protocol) configure(_ context.Context, p, before *record, in ProviderInput) error {
	settings := patched(p.Connection.OAuth2, in.OAuth2)
	if p.Connection.OAuth2 = settings; before != nil && *settings == *cmp.Or(before.Connection.OAuth2, settings) &&
		p.ClientID == before.ClientID {
		p.Issuer = before.Issuer
		return nil // so that it can be turned off after its network was closed
	}
	check := func(field string, address *string, required bool) error {
		if *address = text.Clean(*address); *address == "" && !required {
			return nil
		}
		if err := o.Outbound.CheckURL(*address); err != nil {
			return invalid("OAuth2."+field, "%s can't be used: %v.", field, err)
		}
		return nil
	}
	err := problem.Join(
		check("AuthorizationUrl", &settings.AuthorizationURL, true), check("TokenUrl", &settings.TokenURL, true),
		check("UserUrl", &settings.UserURL, true), check("EmailsUrl", &settings.EmailsURL, false), check("TeamsUrl", &settings.TeamsURL, false),
		text.Line("OAuth2.SubjectField", "The ID's field", &settings.SubjectField, maxValueLength),
		text.RequiredLine("ClientId", "Client ID", &p.ClientID, maxValueLength))
	if user, bad := url.Parse(settings.UserURL); bad == nil {
		p.Issuer = user.Scheme + "://" + user.Host
	}
	return err
}

func (oauth2Protocol) secretGoesTo(p *record) string {
	return cmp.Or(p.Connection.OAuth2, &OAuth2Settings{}).TokenURL
}

func (oauth2Protocol) addressField() string { return "OAuth2.TokenUrl" }

func (o oauth2Protocol) open(ctx context.Context, p *record) (connector.Connector, error) {
	secret, err := p.secret(ctx)
	return oauth2.Connector{
		Settings: oauth2.Settings(*cmp.Or(p.Connection.OAuth2, &OAuth2Settings{})), ClientID: p.ClientID, ClientSecret: secret,
		RedirectURI: p.redirectURI(ctx), Scopes: p.Scopes, Claims: p.claims(), HTTP: o.Upstream.HTTP, Now: tenancy.Now(ctx),
	}, err
}

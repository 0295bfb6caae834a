package federation

import (
	"cmp"
	"context"
	"strings"

	"realmgate/internal/outbound"
	"realmgate/internal/problem"
	"realmgate/internal/samlkit"
	"realmgate/internal/text"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/internal/saml"
	"realmgate/tenancy"
)

// SAMLSettings describe an identity provider.
type SAMLSettings saml.Settings

// SAMLInput changes the fields of SAMLSettings that are set. Giving the metadata in one form removes the other.
type SAMLInput struct {
	MetadataURL           *string `json:"MetadataUrl"`
	MetadataXML           *string `json:"MetadataXml"`
	SubjectAttribute      *string
	UserNameAttribute     *string
	EmailAttribute        *string
	GivenNameAttribute    *string
	FamilyNameAttribute   *string
	AllowIDPInitiated     *bool `json:"AllowIdpInitiated"`
	AllowSHA1             *bool `json:"AllowSha1"`
	RequireSignedResponse *bool
}

type samlProtocol struct{ *Service }

// configure stores our own key where other kinds keep their client secret.
func (s samlProtocol) configure(ctx context.Context, p, before *record, in ProviderInput) error {
	settings := patched(p.Connection.SAML, in.SAML)
	if typed := cmp.Or(in.SAML, &SAMLInput{}); typed.MetadataURL == nil && typed.MetadataXML != nil && *typed.MetadataXML != "" {
		settings.MetadataURL = ""
	} else if typed.MetadataXML == nil && typed.MetadataURL != nil && *typed.MetadataURL != "" {
		settings.MetadataXML = ""
	}
	p.Connection.SAML, p.ClientID, p.Scopes = settings, "", nil
	if in.ClientSecret != nil {
		return invalid("ClientSecret", "A SAML provider has no secret.")
	}
	attribute := func(field string, name *string) error { return text.Line("Saml."+field, field, name, maxValueLength) }
	err := problem.Join(
		cmp.Or(text.Line("Issuer", "The entity ID", &p.Issuer, maxValueLength), s.cleanMetadata(p, before)),
		attribute("SubjectAttribute", &settings.SubjectAttribute), attribute("UserNameAttribute", &settings.UserNameAttribute),
		attribute("EmailAttribute", &settings.EmailAttribute), attribute("GivenNameAttribute", &settings.GivenNameAttribute),
		attribute("FamilyNameAttribute", &settings.FamilyNameAttribute))
	if err != nil || before != nil {
		return err
	}
	key, err := samlkit.NewKey("Realmgate", tenancy.Now(ctx))
	if err != nil {
		return err
	}
	return p.setSecret(ctx, key)
}

func (s samlProtocol) cleanMetadata(p, before *record) error {
	settings := p.Connection.SAML
	settings.MetadataURL = text.Clean(settings.MetadataURL)
	settings.MetadataXML = strings.ReplaceAll(strings.TrimSpace(strings.TrimPrefix(settings.MetadataXML, "\ufeff")), "\r\n", "\n")
	if before != nil && before.Connection.SAML != nil && *settings == *before.Connection.SAML && p.Issuer == before.Issuer {
		return nil // so that it can be turned off after its network was closed
	}
	switch {
	case (settings.MetadataURL == "") == (settings.MetadataXML == ""):
		return invalid("Saml.MetadataUrl", "Give the provider's metadata as either MetadataUrl or MetadataXml.")
	case settings.MetadataURL != "":
		if err := s.Outbound.CheckURL(settings.MetadataURL); err != nil {
			return invalid("Saml.MetadataUrl", "The metadata's address can't be used: %v.", err)
		}
		return nil
	case len(settings.MetadataXML) > outbound.MaxResponseBytes/2 || !text.Storable(settings.MetadataXML):
		return invalid("Saml.MetadataXml", "The metadata must be UTF-8 text of at most 512 KiB.")
	}
	issuer, err := saml.EntityID(s.Outbound, settings.MetadataXML, p.Issuer)
	if err != nil {
		return invalid("Saml.MetadataXml", "The metadata can't be used: %v.", err)
	}
	p.Issuer = issuer
	return nil
}

func (samlProtocol) secretGoesTo(*record) string { return "" }

func (samlProtocol) addressField() string { return "Saml.MetadataUrl" }

func (s samlProtocol) open(ctx context.Context, p *record) (connector.Connector, error) {
	return s.connector(ctx, p)
}

func (s samlProtocol) connector(ctx context.Context, p *record) (saml.Connector, error) {
	if p.Kind != KindSAML {
		return saml.Connector{}, ErrNotFound
	}
	key, err := p.secret(ctx)
	return saml.Connector{
		Settings: saml.Settings(*cmp.Or(p.Connection.SAML, &SAMLSettings{})), Tenant: tenancy.Current(ctx).ID, Issuer: p.Issuer,
		Base: tenancy.Issuer(ctx) + p.path(""), Key: key, Claims: p.claims(), Metadata: s.samlMetadata, Now: tenancy.Now(ctx),
		Entra:    p.Preset == "entra" || strings.HasPrefix(p.Issuer, "https://sts.windows.net/"),
		HoldHint: func(ctx context.Context, hint string) error { return logoutCookie(p).set(ctx, heldLogout{Hint: hint}) },
		Received: func(ctx context.Context) (saml.Response, bool) {
			defer responseCookie(p).clear(ctx)
			return responseCookie(p).get(ctx)
		},
	}, err
}

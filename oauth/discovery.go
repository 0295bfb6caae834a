package oauth

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"sync"

	"github.com/gin-gonic/gin"
	"github.com/go-jose/go-jose/v4"

	"realmgate/oauth/clients"
	"realmgate/oauth/keys"
	"realmgate/realms/login"
	"realmgate/tenancy"
)

// Metadata is the discovery document of OpenID Connect, and also that of RFC 8414.
type Metadata struct {
	Issuer                string `json:"issuer"`
	AuthorizationEndpoint string `json:"authorization_endpoint"`
	TokenEndpoint         string `json:"token_endpoint"`
	UserinfoEndpoint      string `json:"userinfo_endpoint"`
	JWKSURI               string `json:"jwks_uri"`
	IntrospectionEndpoint string `json:"introspection_endpoint"`
	RevocationEndpoint    string `json:"revocation_endpoint"`
	EndSessionEndpoint    string `json:"end_session_endpoint"`
	DeviceEndpoint        string `json:"device_authorization_endpoint,omitempty"`
	PushEndpoint          string `json:"pushed_authorization_request_endpoint,omitempty"`
	RegistrationEndpoint  string `json:"registration_endpoint,omitempty"`

	Scopes           []string         `json:"scopes_supported"`
	Claims           []string         `json:"claims_supported"`
	GrantTypes       []string         `json:"grant_types_supported"`
	ResponseTypes    []string         `json:"response_types_supported"`
	ResponseModes    []string         `json:"response_modes_supported"`
	SubjectTypes     []string         `json:"subject_types_supported"`
	ChallengeMethods []string         `json:"code_challenge_methods_supported"`
	Prompts          []string         `json:"prompt_values_supported"`
	ACRValues        []string         `json:"acr_values_supported"`
	UILocales        []string         `json:"ui_locales_supported,omitempty"`
	IDTokenAlgs      []keys.Algorithm `json:"id_token_signing_alg_values_supported"`
	DPoPAlgs         []string         `json:"dpop_signing_alg_values_supported,omitempty"`

	TokenAuthMethods         []string                  `json:"token_endpoint_auth_methods_supported"`
	TokenAuthAlgs            []jose.SignatureAlgorithm `json:"token_endpoint_auth_signing_alg_values_supported"`
	IntrospectionAuthMethods []string                  `json:"introspection_endpoint_auth_methods_supported"`
	IntrospectionAuthAlgs    []jose.SignatureAlgorithm `json:"introspection_endpoint_auth_signing_alg_values_supported"`
	RevocationAuthMethods    []string                  `json:"revocation_endpoint_auth_methods_supported"`
	RevocationAuthAlgs       []jose.SignatureAlgorithm `json:"revocation_endpoint_auth_signing_alg_values_supported"`
	RequestObjectAlgs        []jose.SignatureAlgorithm `json:"request_object_signing_alg_values_supported"`

	IssuerInResponse         bool `json:"authorization_response_iss_parameter_supported"`
	BackchannelLogout        bool `json:"backchannel_logout_supported"`
	BackchannelLogoutSession bool `json:"backchannel_logout_session_supported"`
	ClaimsParameter          bool `json:"claims_parameter_supported"`
	RequestParameter         bool `json:"request_parameter_supported"`
	RequestURIParameter      bool `json:"request_uri_parameter_supported"`
	MetadataDocuments        bool `json:"client_id_metadata_document_supported,omitempty"`
}

// documents maps each issuer of a warm realm to its rendered Metadata.
type documents struct{ sync.Map }

func (p *Provider) discovery(c *gin.Context) error {
	ctx := c.Request.Context()
	rendered, err := p.documents.Get(ctx)
	if err != nil {
		return err
	}
	issuer := tenancy.Issuer(ctx)
	document, ok := rendered.Load(issuer)
	if !ok {
		if document, err = p.renderMetadata(ctx, issuer); err != nil {
			return err
		}
		rendered.Store(issuer, document)
	}
	writePublic(c, document.([]byte))
	return nil
}

func (p *Provider) jwks(c *gin.Context) error {
	document, err := p.Keys.JWKS(c.Request.Context())
	if err == nil {
		writePublic(c, document)
	}
	return err
}

func writePublic(c *gin.Context, document []byte) {
	header := c.Writer.Header()
	header[allowOriginHeader], header["Cache-Control"] = []string{"*"}, []string{"public, max-age=300"}
	c.Data(http.StatusOK, jsonType, document)
}

func (p *Provider) renderMetadata(ctx context.Context, issuer string) ([]byte, error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	var scopes []string
	for _, scope := range clients.StandardScopes() {
		scopes = append(scopes, scope.Name)
	}
	for _, resource := range catalog.All() {
		scopes = append(scopes, resource.Scopes...)
	}
	withCredential := []string{"client_secret_basic", "client_secret_post", string(clients.AuthPrivateKey)}
	anyClient := append(slices.Clone(withCredential), string(clients.AuthNone))
	m := Metadata{
		Issuer: issuer, AuthorizationEndpoint: issuer + PathAuthorize, TokenEndpoint: issuer + PathToken,
		UserinfoEndpoint: issuer + PathUserinfo, JWKSURI: issuer + PathJWKS, IntrospectionEndpoint: issuer + PathIntrospect,
		RevocationEndpoint: issuer + PathRevoke, EndSessionEndpoint: issuer + PathLogout,

		Scopes: words(scopes...),
		Claims: append(words(`iss sub aud azp exp iat auth_time nonce acr amr sid at_hash realm_id name given_name family_name preferred_username
			updated_at email email_verified phone_number phone_number_verified address roles groups`), profileAttributes...),
		GrantTypes: p.grantTypes(), ResponseTypes: []string{"code"}, ResponseModes: responseModes,
		SubjectTypes: []string{"public"}, ChallengeMethods: []string{challengeMethod}, Prompts: prompts,
		ACRValues: login.Levels(), IDTokenAlgs: keys.Algorithms(),

		TokenAuthMethods: anyClient, TokenAuthAlgs: assertionAlgorithms,
		IntrospectionAuthMethods: withCredential, IntrospectionAuthAlgs: assertionAlgorithms,
		RevocationAuthMethods: anyClient, RevocationAuthAlgs: assertionAlgorithms,

		IssuerInResponse: true, BackchannelLogout: true, BackchannelLogoutSession: true, ClaimsParameter: true,
		RequestParameter: true, RequestObjectAlgs: assertionAlgorithms,
	}
	for _, edit := range p.adverts {
		if err := edit(ctx, &m); err != nil {
			return nil, err
		}
	}
	return json.Marshal(m)
}

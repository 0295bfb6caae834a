package keycloak

import (
	"cmp"
	"fmt"
	"html"
	"maps"
	"net/url"
	"slices"
	"strings"

	"realmgate/oauth/keycloak/export"
	"realmgate/realms/federation"
)

// connect fills in how the provider is reached, or says why it can't be.
func (p *providerPlan) connect(source *export.Provider) (why string) {
	if slices.ContainsFunc(slices.Collect(maps.Keys(source.Config)), func(key string) bool {
		return key != "clientSecret" && export.HasVariable(source.Config.Get(key))
	}) {
		return "One of its settings is a placeholder."
	}
	switch source.ProviderID {
	case "saml":
		return p.connectSAML()
	case "oidc", "keycloak-oidc":
		realm, isKeycloak := strings.CutSuffix(p.config.Get("authorizationUrl"), "/protocol/openid-connect/auth")
		if p.issuer = p.config.Get("issuer"); isKeycloak {
			p.issuer = cmp.Or(p.issuer, realm)
		}
	case "google":
		p.in.Preset, p.issuer = new("google"), "https://accounts.google.com"
	case "gitlab":
		p.in.Preset, p.issuer = new("gitlab"), "https://gitlab.com"
	case "microsoft":
		tenant := p.config.Get("tenantId")
		if tenant == "" {
			return "It lets in every Microsoft directory, and a provider here is for one."
		}
		p.in.Preset, p.issuer, p.otherSubjects = new("entra"), "https://login.microsoftonline.com/"+url.PathEscape(tenant)+"/v2.0", true
		p.changed("Keycloak knew its people by their ID in Microsoft Graph, which ID tokens don't have as sub, so their links are not kept.",
			"Enter its Domains and turn on LinkByEmail, or send its users a reset link.")
	case "github":
		web, api := cmp.Or(p.config.Get("baseUrl"), "https://github.com"), cmp.Or(p.config.Get("apiUrl"), "https://api.github.com")
		web, api = strings.TrimSuffix(web, "/")+"/login/oauth/", strings.TrimSuffix(api, "/")+"/user"
		p.in.Preset, p.in.OAuth2 = new("github"), &federation.OAuth2Input{
			AuthorizationURL: new(web + "authorize"), TokenURL: new(web + "access_token"),
			UserURL: &api, EmailsURL: new(api + "/emails"), TeamsURL: new(api + "/teams"),
		}
	case "oauth2":
		p.in.Kind, p.in.OAuth2 = new(federation.KindOAuth2), &federation.OAuth2Input{
			AuthorizationURL: new(p.config.Get("authorizationUrl")), TokenURL: new(p.config.Get("tokenUrl")),
			UserURL: new(p.config.Get("userInfoUrl")), SubjectField: new(cmp.Or(p.config.Get("userIDClaim"), "sub")),
		}
	default:
		return fmt.Sprintf("Providers of the type %.40q are not known.", source.ProviderID)
	}
	return p.connectAsClient()
}

func (p *providerPlan) connectAsClient() (why string) {
	method := p.config.Get("clientAuthMethod")
	p.turnOffIf(strings.HasSuffix(method, "_jwt"), "It needs a signed client assertion, and only a client secret can be sent.")
	if in := p.in.OAuth2; in != nil {
		user, err := url.Parse(*in.UserURL)
		if err != nil || user.Host == "" {
			return "It has no address that tells who a person is."
		}
		p.issuer, in.SecretInBody = user.Scheme+"://"+user.Host, new(!strings.HasPrefix(method, "client_secret_basic")) // Keycloak's default
	} else {
		if p.issuer == "" {
			return "It is not an OpenID Connect provider with a known issuer."
		}
		p.in.Issuer, p.in.OIDC = &p.issuer, &federation.OIDCInput{SecretInBody: new(method == "client_secret_post")}
	}
	if scopes := strings.Fields(p.config.Get("defaultScope")); len(scopes) > 0 {
		p.in.Scopes = &scopes
	}
	p.in.ClientID, p.in.ClientSecret = new(p.config.Get("clientId")), p.secret("clientSecret", "client secret")
	p.changed("Its redirect URI is now /providers/<slug>/callback on this realm's host.", "Register that address at the provider.")
	return ""
}

func (p *providerPlan) connectSAML() (why string) {
	if p.issuer = p.config.Get("idpEntityId"); p.issuer == "" {
		return "The export does not have its entity ID."
	}
	in := &federation.SAMLInput{AllowSHA1: new(p.config.Get("signatureAlgorithm") == "RSA_SHA1")}
	p.in.Kind, p.in.Issuer, p.in.SAML = new(federation.KindSAML), &p.issuer, in
	address, written := p.config.Get("metadataDescriptorUrl"), p.writeMetadata()
	if p.config.Is("useMetadataDescriptorUrl") && address != "" || written == "" {
		in.MetadataURL = &address
	} else {
		in.MetadataXML = &written
	}
	if address+written == "" {
		return "The export has neither its metadata's address nor its sign-on address and certificate."
	}
	if attribute := p.config.Get("principalAttribute"); strings.HasSuffix(p.config.Get("principalType"), "ATTRIBUTE") {
		in.SubjectAttribute = &attribute
	}
	if format := p.config.Get("nameIDPolicyFormat"); format != "" && in.SubjectAttribute == nil {
		p.changed("Requests ask for no NameID format, and its people are linked by the NameID that Keycloak got.",
			"Have the provider go on sending the same NameID, in the format "+label(format, 100)+".")
	}
	if strings.HasPrefix(p.issuer, "https://sts.windows.net/") && in.SubjectAttribute == nil {
		p.otherSubjects = true
		p.changed("People of Microsoft Entra are known by their object ID here, not by their NameID, so their links are not kept.",
			"Enter its Domains and turn on LinkByEmail, or send its users a reset link.")
	}
	if p.config.Is("postBindingAuthnRequest") {
		p.changed("Requests are sent to it by redirect, not by post.", "If it has another address for that, give its metadata.")
	}
	p.changed("Our entity ID, addresses and key for it are new.", "Give the provider the metadata at /providers/<slug>/metadata.")
	return ""
}

// writeMetadata returns what Keycloak knew of an identity provider as its metadata, or "" if that is too little.
func (p *providerPlan) writeMetadata() string {
	const redirect = `Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"`
	signOn, logout := p.config.Get("singleSignOnServiceUrl"), p.config.Get("singleLogoutServiceUrl")
	var role strings.Builder
	for certificate := range strings.SplitSeq(p.config.Get("signingCertificate"), ",") {
		certificate = strings.NewReplacer("-----BEGIN CERTIFICATE-----", "", "-----END CERTIFICATE-----", "").Replace(certificate)
		if certificate = strings.Join(strings.Fields(certificate), ""); certificate != "" {
			fmt.Fprintf(&role, `<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data>`+
				"<X509Certificate>%s</X509Certificate></X509Data></KeyInfo></KeyDescriptor>\n", html.EscapeString(certificate))
		}
	}
	if signOn == "" || role.Len() == 0 {
		return ""
	}
	if p.in.EndUpstreamSession = new(logout != ""); logout != "" {
		fmt.Fprintf(&role, "<SingleLogoutService %s Location=\"%s\"/>\n", redirect, html.EscapeString(logout))
	}
	return fmt.Sprintf(`<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="%s">
<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
%s<SingleSignOnService %s Location="%s"/>
</IDPSSODescriptor>
</EntityDescriptor>`, html.EscapeString(p.issuer), role.String(), redirect, html.EscapeString(signOn))
}

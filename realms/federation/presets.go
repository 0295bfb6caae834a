package federation

import (
	"slices"
	"strings"
)

// preset is what is known of a product: its defaults, and how to set it up.
type preset struct {
	Name, Title string
	// Kinds are the protocols that it speaks. The first is the default.
	Kinds []Kind
	// Issuer is set if it is the same for every customer. IssuerHint shows the form of another.
	Issuer, IssuerHint    string
	Scopes                []string
	RoleClaim, GroupClaim string
	TrustEmail            bool
	OAuth2                *OAuth2Settings
	// Steps are what to do in the product, for its default kind.
	Steps []string
	// SAMLSteps are for a product that also speaks SAML.
	SAMLSteps []string
}

func presets() []preset {
	both := []Kind{KindOIDC, KindSAML}
	return []preset{{
		Name: "entra", Title: "Microsoft Entra", Kinds: both, IssuerHint: "https://login.microsoftonline.com/TENANT-ID/v2.0", TrustEmail: true,
		Steps: []string{
			"Under App registrations, register an application for this directory only, with a redirect URI of the type Web.",
			"Copy its Application (client) ID below, and put its Directory (tenant) ID into the issuer.",
			"Under Certificates & secrets, add a client secret and copy its Value.",
			"Under Token configuration, add the optional ID token claims email, xms_edov and auth_time.",
			"For groups, add a groups claim with only the groups assigned to the application. Its values are object IDs.",
		},
		SAMLSteps: []string{
			"Under Enterprise applications, create your own application, and choose SAML under Single sign-on.",
			"Enter the entity ID as Identifier and the ACS address as Reply URL, and assign people to the application.",
			"Copy its App Federation Metadata Url below.",
			"For groups, add a group claim with only the groups assigned to the application. Its values are object IDs.",
		},
	}, {
		Name: "google", Title: "Google", Kinds: both, Issuer: "https://accounts.google.com",
		Steps: []string{
			"In the Google Cloud console, create an OAuth client of the type Web application, with the redirect URI.",
			"Copy its client ID and secret below.",
			"Enter your Workspace's email domains. A personal Google account with such an address doesn't count as theirs.",
		},
		SAMLSteps: []string{
			"In the Admin console, under Web and mobile apps, add a custom SAML app. Download its metadata, and paste that below.",
			"Enter the ACS address and the entity ID, and map the attributes email, firstName and lastName.",
			"Turn the app on for the people who should have it.",
		},
	}, {
		Name: "okta", Title: "Okta", Kinds: both, IssuerHint: "https://ORG.okta.com", RoleClaim: "groups",
		Steps: []string{
			"Create an app integration with OIDC as a Web Application, with the sign-in redirect URI, and assign people to it.",
			"Copy its client ID and secret below. The issuer is your Okta address.",
			"For mappings, give the app a groups claim filter, and add the scope groups below.",
		},
		SAMLSteps: []string{
			"Create an app integration with SAML 2.0. Enter the ACS address as Single sign-on URL, and the entity ID as Audience URI.",
			"Add the attribute statements email, firstName and lastName, and for mappings a group statement named groups.",
			"Assign people to it, and copy the Metadata URL from its Sign On tab below.",
		},
	}, {
		Name: "adfs", Title: "AD FS", Kinds: both, IssuerHint: "https://HOST/adfs", TrustEmail: true,
		Scopes: []string{"openid", "email", "profile", "allatclaims"},
		Steps: []string{
			"Add an application group with a server application that accesses a web API. Give the application the redirect URI.",
			"Copy its client identifier and a shared secret below. Use that identifier for the web API too.",
			"Permit the scopes below, and add rules that issue the email and the groups. Only the ID token is read.",
		},
		SAMLSteps: []string{
			"Add a claims-aware relying party trust, with the entity ID as its identifier and the ACS address as its SAML endpoint.",
			"Add rules that issue a Name ID that never changes, the email and the groups.",
			"Enter https://HOST/FederationMetadata/2007-06/FederationMetadata.xml below.",
		},
	}, {
		Name: "github", Title: "GitHub", Kinds: []Kind{KindOAuth2}, Scopes: []string{"read:user", "user:email"}, RoleClaim: "teams",
		GroupClaim: "teams",
		OAuth2: &OAuth2Settings{ //nolint:gosec // addresses, not credentials
			AuthorizationURL: "https://github.com/login/oauth/authorize", TokenURL: "https://github.com/login/oauth/access_token",
			SecretInBody: true,
			UserURL:      "https://api.github.com/user", EmailsURL: "https://api.github.com/user/emails",
			TeamsURL: "https://api.github.com/user/teams",
		},
		Steps: []string{
			"Under Developer settings, register an OAuth app, with the redirect URI as its authorization callback URL.",
			"Copy its client ID and a new client secret below. For GitHub Enterprise Server, change the addresses.",
			"For mappings, add the scope read:org. A value is an organization and a team, such as acme/platform.",
		},
	}, {
		Name: "gitlab", Title: "GitLab", Kinds: []Kind{KindOIDC}, Issuer: "https://gitlab.com", RoleClaim: "groups",
		Steps: []string{
			"In the settings of a group or of the instance, add a confidential application with the redirect URI and the scopes below.",
			"Copy its Application ID and secret below. For a GitLab of your own, change the issuer to its address.",
			"A mapping's value is a group's full path, such as acme/platform.",
		},
	}}
}

// presetNamed returns the zero preset for "".
func presetNamed(name string) (preset, bool) {
	all := presets()
	if i := slices.IndexFunc(all, func(p preset) bool { return p.Name == name }); i >= 0 {
		return all[i], true
	}
	return preset{}, name == ""
}

func presetNames() string {
	var names []string
	for _, p := range presets() {
		names = append(names, p.Name)
	}
	return strings.Join(names, ", ")
}

// Kind is "" for the zero preset.
func (known preset) Kind() Kind {
	if len(known.Kinds) == 0 {
		return ""
	}
	return known.Kinds[0]
}

// fill gives a new provider the defaults of its kind and preset.
func (known preset) fill(p *record) {
	p.Name, p.TrustEmail, p.Connection.OAuth2 = known.Title, known.TrustEmail || p.Kind == KindLDAP || p.Kind == KindSAML, known.OAuth2
	if p.Kind == KindOIDC {
		p.Scopes = defaultScopes()
	}
	if p.Kind == known.Kind() {
		if p.Issuer, p.RoleClaim, p.GroupClaim = known.Issuer, known.RoleClaim, known.GroupClaim; known.Scopes != nil {
			p.Scopes = known.Scopes
		}
	}
}

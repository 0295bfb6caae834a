package clients

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/text"
)

// preset is the options that one kind of app, or one product, needs.
type preset struct {
	name, label string
	// hint describes a kind of app. A product has none.
	hint    string
	aliases []string

	public, withoutPKCE, consent, plainJWT bool
	// grantTypes defaults to the code and refresh grants.
	grantTypes []string
	// scopes are allowed beyond those that any client has.
	scopes []string
	grace  int
	// callback, signedOut and backchannel are paths under the app's address. loopback
	// is the redirect URIs of an app that has no address.
	callback, signedOut, backchannel string
	loopback                         []string
}

// itself is the path of the app's address without a final slash.
const itself = "."

// presets lists the kinds of app, then the products. A product goes without PKCE if it
// does at its default settings, even where its recipe turns PKCE on.
func presets() []preset {
	const grace = RefreshRaceSeconds
	access := []string{"groups", "roles"}
	return []preset{
		{name: "web", label: "Our own web app", hint: "Runs on a server, which keeps a secret.", aliases: []string{"web-app"},
			scopes: access, callback: "/callback", signedOut: "/"},
		{name: "spa", label: "Single-page app", hint: "Runs in the browser, without a secret.",
			public: true, scopes: access, grace: 10, callback: "/", signedOut: "/"},
		{name: "native", label: "Command-line tool or native app", hint: "Runs on a person's device, without a secret.", aliases: []string{"cli"},
			public: true, grantTypes: []string{GrantCode, GrantRefresh, GrantDevice}, scopes: access,
			loopback: []string{"http://127.0.0.1/callback"}},
		{name: "service", label: "Service", hint: "Calls APIs for itself. Nobody signs in.", grantTypes: []string{GrantClientCredentials}},
		{name: "mcp", label: "MCP client", hint: "An AI tool that calls an MCP server for a person who has consented.",
			public: true, consent: true, grace: 10, loopback: []string{"http://127.0.0.1/callback", "http://localhost/callback"}},
		{name: "packaged-app", label: "Packaged app", hint: "Somebody else's software that is not listed below.",
			withoutPKCE: true, scopes: access, grace: grace, signedOut: "/"},

		{name: "mod_auth_openidc", label: "Apache mod_auth_openidc", aliases: []string{"apache"}, withoutPKCE: true, scopes: access, grace: grace,
			callback: "/oidc/callback", signedOut: "/", backchannel: "/oidc/callback?logout=backchannel"},
		{name: "argocd", label: "Argo CD", withoutPKCE: true, scopes: access, grace: grace, callback: "/auth/callback", signedOut: itself},
		{name: "authjs", label: "Auth.js", aliases: []string{"next-auth"}, scopes: access, grace: grace,
			callback: "/api/auth/callback/realmgate", signedOut: "/"},
		{name: "express-openid-connect", label: "express-openid-connect", scopes: access, grace: grace, callback: "/callback", signedOut: itself},
		{name: "gitea", label: "Gitea", withoutPKCE: true, scopes: access, grace: grace,
			callback: "/user/oauth2/realmgate/callback", signedOut: "/"},
		{name: "grafana", label: "Grafana", withoutPKCE: true, scopes: access, grace: grace, callback: "/login/generic_oauth",
			signedOut: "/login"},
		{name: "kubernetes", label: "Kubernetes", aliases: []string{"kubelogin"}, public: true, scopes: access, grace: 10,
			grantTypes: []string{GrantCode, GrantRefresh, GrantDevice}, loopback: []string{"http://localhost:8000"}},
		{name: "nextcloud", label: "Nextcloud", scopes: access, grace: grace,
			callback: "/apps/user_oidc/code", signedOut: "/", backchannel: "/apps/user_oidc/backchannel-logout/realmgate"},
		{name: "oauth2-proxy", label: "oauth2-proxy", withoutPKCE: true, scopes: access, grace: grace, callback: "/oauth2/callback",
			signedOut: "/"},
		{name: "passport", label: "passport-openidconnect", withoutPKCE: true, scopes: access, grace: grace, callback: "/callback",
			signedOut: "/"},
		{name: "spring-security", label: "Spring Security", aliases: []string{"spring"}, withoutPKCE: true, plainJWT: true, scopes: access,
			grace: grace, callback: "/login/oauth2/code/realmgate", signedOut: "/"},
	}
}

// findPreset takes a name, a label or an alias, in any case and with any punctuation.
func findPreset(name string) (preset, error) {
	letters := strings.NewReplacer("-", "", "_", "", ".", "", " ", "")
	same := func(known string) bool { return strings.EqualFold(letters.Replace(known), letters.Replace(name)) }
	var names []string
	for _, p := range presets() {
		if same(p.name) || same(p.label) || slices.ContainsFunc(p.aliases, same) {
			return p, nil
		}
		names = append(names, p.name)
	}
	return preset{}, refuse(true, "Preset", "There is no preset %q. Choose from %s.", text.Clip(name, 60), strings.Join(names, ", "))
}

func (c *Config) checkPreset() error {
	if c.Preset == "" {
		return nil
	}
	p, err := findPreset(c.Preset)
	if err == nil {
		c.Preset = p.name
	}
	return err
}

// UsePreset sets the options of a preset, unless the client already has it. A client
// that exists keeps its type, its grant types and its addresses, and loses no scope.
func (c *Config) UsePreset(name string) error {
	if name == "" {
		return nil
	}
	p, err := findPreset(name)
	if err != nil || p.name == c.Preset {
		return err
	}
	if c.GrantTypes == nil { // only Defaults has none
		if c.GrantTypes = p.grantTypes; c.GrantTypes == nil {
			c.GrantTypes = []string{GrantCode, GrantRefresh}
		}
		if c.RedirectURIs = p.loopback; p.public {
			c.Type = Public
		}
	}
	if c.signsPeopleIn() {
		c.Scopes = text.CleanList(slices.Concat(c.Scopes, basicScopes(), p.scopes))
	}
	c.Preset, c.RequirePKCE, c.RequireConsent = p.name, c.IsPublic() || !p.withoutPKCE, c.RequireConsent || p.consent
	if c.RefreshGraceSeconds = p.grace; p.plainJWT {
		c.AccessTokenType = PlainJWT
	}
	return nil
}

// placeAt adds the addresses that the client's preset has under the address of its app.
func (s *Service) placeAt(c *Config, appURL string) error {
	base := strings.TrimRight(text.Clean(appURL), "/")
	if base == "" {
		return nil
	}
	p, err := findPreset(cmp.Or(c.Preset, "web"))
	if u, _ := url.Parse(base); err != nil || u == nil || !isWeb(u) || u.Host == "" || strings.ContainsAny(base, "?#") {
		return cmp.Or(err, refuse(true, "AppUrl", "Write the app's address like https://app.example.com."))
	}
	if err := CheckRedirectURI(base); err != nil {
		return refuse(true, "AppUrl", "The app's address can't be used: %v.", err)
	}
	base = strings.TrimSuffix(base, p.callback) // people paste the redirect URI
	// Addresses that were given for an app of one's own stand in for our guess.
	if p.callback != "" && (p.hint == "" || len(c.RedirectURIs) == 0) {
		c.RedirectURIs = append(c.RedirectURIs, base+p.callback)
	}
	if p.signedOut != "" {
		c.PostLogoutRedirectURIs = append(c.PostLogoutRedirectURIs, base+strings.TrimSuffix(p.signedOut, itself))
	}
	if p.backchannel != "" && c.BackchannelLogoutURI == "" && s.outbound.CheckURL(base) == nil {
		c.BackchannelLogoutURI = base + p.backchannel
	}
	return nil
}

// relaxations says where a client is less strict than one about which nothing was said.
func (c *Config) relaxations() []string {
	all := []string{}
	add := func(applies bool, format string, args ...any) {
		if applies {
			all = append(all, fmt.Sprintf(format, args...))
		}
	}
	more := slices.DeleteFunc(slices.Clone(c.Scopes), func(scope string) bool {
		return DescribeScope(scope) == "" || slices.Contains(basicScopes(), scope)
	})
	add(!c.RequirePKCE && c.HasGrant(GrantCode), "PKCE is not required. It is still enforced when the app sends it.")
	add(len(more) > 0, "It may also ask for these scopes: %s.", strings.Join(more, ", "))
	add(c.RefreshGraceSeconds > 0 && c.HasGrant(GrantRefresh),
		"A used refresh token works for %d more seconds, so that parallel requests sign nobody out.", c.RefreshGraceSeconds)
	add(c.HasGrant(GrantDevice), "People can sign in to it by typing a code on another device.")
	add(c.AccessTokenType == PlainJWT, "Its access tokens have the type JWT, like ID tokens. Only their claim typ tells them apart.")
	return all
}

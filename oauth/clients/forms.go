package clients

import (
	"cmp"
	"strings"

	"realmgate/internal/problem"
	"realmgate/rbac/routes"
)

func grantChoices() []Choice {
	return []Choice{
		{GrantCode, "Authorization code", "People sign in through their browser."},
		{GrantRefresh, "Refresh token", "The app renews its tokens without asking again."},
		{GrantClientCredentials, "Client credentials", "The app gets tokens for itself."},
		{GrantDevice, "Device code", "People type a code on another device."},
		{GrantExchange, "Token exchange", "The app trades a token for a narrower one."},
	}
}

// readNew starts a client from the product or the kind of app that it is.
func (s *Service) readNew(v *routes.Visit) (Config, error) {
	c := Defaults()
	if c.UsePreset(cmp.Or(v.Field("Product"), v.Field("Kind"), "web")) != nil {
		return c, refuse(true, "Kind", "Choose the kind of app.")
	}
	c.ClientID, c.Name = v.Field("ClientId"), v.Field("Name")
	if typed := v.List("RedirectUris"); len(typed) > 0 {
		c.RedirectURIs = typed
	}
	if err := s.placeAt(&c, v.Field("AppUrl")); err != nil {
		return c, err
	}
	p, err := findPreset(c.Preset)
	missing := len(c.RedirectURIs) == 0 && p.callback != ""
	return c, cmp.Or(err, refuse(missing, "AppUrl", "Give the app's address, or at least one redirect URI."))
}

// presetChoices returns the kinds of app and the products.
func presetChoices() (kinds, products []Choice) {
	for _, p := range presets() {
		if choice := (Choice{p.name, p.label, p.hint}); p.hint != "" {
			kinds = append(kinds, choice)
		} else {
			products = append(products, choice)
		}
	}
	return kinds, products
}

func readPreset(v *routes.Visit, c *Config) error {
	if v.Field("Preset") == "" {
		c.Preset = ""
	}
	return c.UsePreset(v.Field("Preset"))
}

func readSettings(v *routes.Visit, c *Config) error {
	c.Name, c.Description, c.Type, c.IsActive = v.Field("Name"), v.Field("Description"), Type(v.Field("Type")), v.Checked("IsActive")
	c.GrantTypes, c.RedirectURIs, c.WebOrigins = v.List("GrantTypes"), v.List("RedirectUris"), v.List("WebOrigins")
	c.PostLogoutRedirectURIs, c.BackchannelLogoutURI = v.List("PostLogoutRedirectUris"), v.Field("BackchannelLogoutUri")
	c.RequirePKCE, c.RequireConsent = v.Checked("RequirePkce"), v.Checked("RequireConsent")
	c.RequirePAR, c.RequireDPoP = v.Checked("RequirePar"), v.Checked("RequireDpop")
	c.RequireSignedRequest = v.Checked("RequireSignedRequest")
	return nil
}

func readAccess(v *routes.Visit, c *Config) error {
	c.Scopes = append(v.List("Scopes"), strings.Fields(v.Field("MoreScopes"))...)
	c.Audiences = append(v.List("Audiences"), strings.Fields(v.Field("MoreAudiences"))...)
	c.DefaultScopes, c.AdminRoles = strings.Fields(v.Field("DefaultScopes")), v.List("AdminRoles")
	c.ServiceRoles, c.ServiceSubject = v.List("ServiceRoles"), v.Field("ServiceSubject")
	c.ScopeRoles, c.LimitRoles, c.VisibleRoles = parseScopeRoles(v.List("ScopeRoles")), v.Checked("LimitRoles"), v.List("VisibleRoles")
	return nil
}

func readTokens(v *routes.Visit, c *Config) error {
	c.AccessTokenFormat, c.AccessTokenAlg, c.IDTokenAlg = Format(v.Field("AccessTokenFormat")), v.Field("AccessTokenAlg"), v.Field("IdTokenAlg")
	c.AccessTokenType, c.MinimalIDToken = TokenType(v.Field("AccessTokenType")), v.Checked("MinimalIdToken")
	c.KeycloakClaims, c.KeycloakClaimsInIDToken = v.Checked("KeycloakClaims"), v.Checked("KeycloakClaimsInIdToken")
	var errs [5]error
	c.AccessTokenSeconds, errs[0] = v.Int("AccessTokenSeconds")
	c.RefreshIdleSeconds, errs[1] = v.Int("RefreshIdleSeconds")
	c.RefreshMaxSeconds, errs[2] = v.Int("RefreshMaxSeconds")
	c.RefreshGraceSeconds, errs[3] = v.Int("RefreshGraceSeconds")
	c.ClaimMappings, errs[4] = parseMappings(v.List("ClaimMappings"))
	return problem.Join(errs[:]...)
}

func readCredentials(v *routes.Visit, c *Config) error {
	c.Authentication, c.JWKS, c.JWKSURI = Authentication(v.Field("Authentication")), v.Field("Jwks"), v.Field("JwksUri")
	return nil
}

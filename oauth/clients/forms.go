package clients

import (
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

// readNew starts a client from the kind of app that it is.
func readNew(v *routes.Visit) (Config, error) {
	c := Defaults()
	c.ClientID, c.Name, c.RedirectURIs = v.Field("ClientId"), v.Field("Name"), v.List("RedirectUris")
	switch v.Field("Kind") {
	case "web", "":
	case "spa":
		c.Type = Public
	case "native":
		c.Type, c.GrantTypes = Public, []string{GrantCode, GrantRefresh, GrantDevice}
		if len(c.RedirectURIs) == 0 {
			c.RedirectURIs = []string{"http://127.0.0.1/callback"}
		}
	case "service":
		c.GrantTypes = []string{GrantClientCredentials}
	default:
		return c, refuse(true, "Kind", "Choose the kind of app.")
	}
	return c, nil
}

func readSettings(v *routes.Visit, c *Config) error {
	c.Name, c.Description, c.Type, c.IsActive = v.Field("Name"), v.Field("Description"), Type(v.Field("Type")), v.Checked("IsActive")
	c.GrantTypes, c.RedirectURIs, c.WebOrigins = v.List("GrantTypes"), v.List("RedirectUris"), v.List("WebOrigins")
	c.PostLogoutRedirectURIs, c.BackchannelLogoutURI = v.List("PostLogoutRedirectUris"), v.Field("BackchannelLogoutUri")
	c.RequirePKCE, c.RequireConsent = v.Checked("RequirePkce"), v.Checked("RequireConsent")
	c.RequirePAR, c.RequireDPoP = v.Checked("RequirePar"), v.Checked("RequireDpop")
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
	c.AccessTokenType = TokenType(v.Field("AccessTokenType"))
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

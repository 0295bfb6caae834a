package clients

import (
	"strings"

	"realmgate/internal/problem"
	"realmgate/rbac/routes"
)

// accessMark ends the line of a claim mapping that also goes into access tokens.
const accessMark = "+access"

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
	return nil
}

func readTokens(v *routes.Visit, c *Config) error {
	c.AccessTokenFormat, c.AccessTokenAlg, c.IDTokenAlg = Format(v.Field("AccessTokenFormat")), v.Field("AccessTokenAlg"), v.Field("IdTokenAlg")
	c.KeycloakClaims = v.Checked("KeycloakClaims")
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

func parseMappings(lines []string) ([]ClaimMapping, error) {
	var mappings []ClaimMapping
	for _, line := range lines {
		rest, inAccessToken := strings.CutSuffix(line, accessMark)
		claim, attribute, ok := strings.Cut(rest, "=")
		if !ok {
			return nil, refuse(true, "ClaimMappings", "Write each mapping as claim = attribute. %q has no equals sign.", line)
		}
		mappings = append(mappings, ClaimMapping{Attribute: attribute, Claim: claim, InAccessToken: inAccessToken})
	}
	return mappings, nil
}

func mappingLines(mappings []ClaimMapping) []string {
	lines := make([]string, len(mappings))
	for i, m := range mappings {
		if lines[i] = m.Claim + " = " + m.Attribute; m.InAccessToken {
			lines[i] += " " + accessMark
		}
	}
	return lines
}

package federation

import (
	"cmp"
	"strings"

	"realmgate/internal/text"
	"realmgate/rbac/routes"
)

// mappingArrow is not "=", which the names of directory groups are full of.
const mappingArrow = " -> "

// readForm reads the fields that the pages for a new and for a saved provider share.
func readForm(v *routes.Visit) (in ProviderInput, err error) {
	field := func(name string) *string { return new(v.Field(name)) }
	checked := func(name string) *bool { return new(v.Checked(name)) }
	in = ProviderInput{
		Name: field("Name"), Kind: new(cmp.Or(Kind(v.Field("Kind")), KindOIDC)), Domains: new(v.List("Domains")),
		CreateUsers: checked("CreateUsers"), TrustEmail: checked("TrustEmail"), LinkByEmail: checked("LinkByEmail"),
		RoleClaim: field("RoleClaim"), RolePreset: v.Checked("RolePreset"), GroupClaim: field("GroupClaim"),
		EndUpstreamSession: checked("EndUpstreamSession"),
	}
	if typed := v.Field("ClientSecret"); typed != "" || v.Checked("RemoveSecret") {
		in.ClientSecret = &typed
	}
	switch *in.Kind {
	case KindOIDC:
		in.Issuer, in.ClientID, in.Scopes = field("Issuer"), field("ClientId"), new(v.List("Scopes"))
		in.OIDC = &OIDCInput{SecretInBody: checked("Oidc.SecretInBody"), FormPost: checked("Oidc.FormPost"),
			DiscoveryQuery: field("Oidc.DiscoveryQuery")}
	case KindOAuth2:
		in.ClientID, in.Scopes = field("ClientId"), new(v.List("Scopes"))
		in.OAuth2 = &OAuth2Input{
			AuthorizationURL: field("OAuth2.AuthorizationUrl"), TokenURL: field("OAuth2.TokenUrl"), UserURL: field("OAuth2.UserUrl"),
			SubjectField: field("OAuth2.SubjectField"), EmailsURL: field("OAuth2.EmailsUrl"), TeamsURL: field("OAuth2.TeamsUrl"),
			SecretInBody: checked("OAuth2.SecretInBody"),
		}
	case KindSAML:
		in.Issuer, in.SAML = field("Issuer"), &SAMLInput{
			MetadataURL: field("Saml.MetadataUrl"), MetadataXML: field("Saml.MetadataXml"), SubjectAttribute: field("Saml.SubjectAttribute"),
			UserNameAttribute: field("Saml.UserNameAttribute"), EmailAttribute: field("Saml.EmailAttribute"),
			GivenNameAttribute: field("Saml.GivenNameAttribute"), FamilyNameAttribute: field("Saml.FamilyNameAttribute"),
			AllowIDPInitiated: checked("Saml.AllowIdpInitiated"), AllowSHA1: checked("Saml.AllowSha1"),
			RequireSignedResponse: checked("Saml.RequireSignedResponse"),
		}
	case KindLDAP:
		in.LDAP = &LDAPInput{
			URL: field("Ldap.Url"), CACertificate: field("Ldap.CaCertificate"), BindDN: field("Ldap.BindDn"), BaseDN: field("Ldap.BaseDn"),
			UserFilter: field("Ldap.UserFilter"), LoginAttribute: field("Ldap.LoginAttribute"), IDAttribute: field("Ldap.IdAttribute"),
			GroupBaseDN: field("Ldap.GroupBaseDn"),
		}
		minutes, err := v.Int("Ldap.SyncMinutes")
		if in.LDAP.SyncMinutes = &minutes; err != nil {
			return in, err
		}
		if typed := v.Field("Ldap.BindPassword"); typed != "" || v.Field("Ldap.BindDn") == "" {
			in.LDAP.BindPassword = &typed
		}
	}
	if in.RoleMappings, err = readMappings(v, "RoleMappings",
		func(value, role string) RoleMapping { return RoleMapping{value, role} }); err != nil {
		return in, err
	}
	in.GroupMappings, err = readMappings(v, "GroupMappings", func(value, group string) GroupMapping { return GroupMapping{value, group} })
	return in, err
}

func readMappings[T any](v *routes.Visit, field string, mapping func(value, name string) T) (*[]T, error) {
	var mappings []T
	for _, line := range v.List(field) {
		value, name, ok := strings.Cut(line, strings.TrimSpace(mappingArrow))
		if !ok {
			return nil, invalid(field, "%q is not a mapping. Write it like value%sname.", text.Clip(line, maxNameLength), mappingArrow)
		}
		mappings = append(mappings, mapping(value, name))
	}
	return &mappings, nil
}

package keycloak

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/text"
	"realmgate/oauth/keycloak/export"
	"realmgate/realms/federation"
	"realmgate/realms/imports"
)

const (
	userStorage = "org.keycloak.storage.UserStorageProvider"
	// ldapID is the attribute in which Keycloak keeps a person's ID in their directory.
	ldapID = "LDAP_ID"
)

// usualLDAPAttributes are the mappings that our connector has built in, and Keycloak's own bookkeeping.
var usualLDAPAttributes = []string{"username", "email", "firstName", "lastName", "createTimestamp", "modifyTimestamp"}

// directoryAlias keeps a directory's ID apart from the aliases of identity providers.
func directoryAlias(componentID string) string { return "\x00" + componentID }

func (r *run) importDirectories(ctx context.Context) error {
	for _, kind := range slices.Sorted(maps.Keys(r.realm.Parts)) {
		for i := range r.realm.Parts[kind] {
			switch c := &r.realm.Parts[kind][i]; {
			case kind == userStorage && c.ProviderID == "ldap":
				if err := r.importDirectory(ctx, c); err != nil {
					return err
				}
			case kind == userStorage:
				r.noteStore(c.Name)
			case strings.HasSuffix(kind, ".KeyProvider"): // the report says that keys stay behind
			case strings.HasSuffix(kind, ".ClientRegistrationPolicy"):
				r.report.Note(imports.LeftOut, "setting", "client registration policies", "Apps can't register themselves until you allow it.",
					"If some did, turn that on under Client registration.")
			default:
				r.report.Note(imports.LeftOut, "component",
					fmt.Sprintf("%s (%s)", cmp.Or(c.Name, c.ProviderID), kind[strings.LastIndexByte(kind, '.')+1:]),
					"It has no counterpart.", "Look up what it did in Keycloak, and whether an app or a person relies on that.")
			}
		}
	}
	return nil
}

func (r *run) noteStore(name string) {
	r.report.Note(imports.LeftOut, "user federation", name,
		"Of the external stores only LDAP directories are imported, and only with their address.",
		"Add an LDAP directory under Providers, with LinkByEmail. For another store, send its users a reset link.")
}

func (r *run) importDirectory(ctx context.Context, c *export.Component) error {
	p := newProviderPlan(directoryAlias(c.ID), cmp.Or(c.Name, "ldap"), "components."+userStorage+"["+c.Name+"]", componentSettings(c))
	servers, base, bindDN := strings.Fields(p.config.Get("connectionUrl")), p.config.Get("usersDn"), p.config.Get("bindDn")
	if len(servers) == 0 || p.slug == "" || export.HasVariable(servers[0]+base+bindDN) {
		r.noteStore(c.Name)
		return nil
	}
	filter := ""
	for _, class := range text.CleanList(strings.Split(p.config.Get("userObjectClasses"), ",")) {
		filter += "(objectClass=" + class + ")"
	}
	if filter += p.config.Get("customUserSearchFilter"); filter != "" {
		filter = "(&" + filter + ")"
	}
	p.issuer = strings.TrimSuffix(servers[0], "/") + "/" + base
	p.in = federation.ProviderInput{
		Kind: new(federation.KindLDAP), Name: new(cmp.Or(label(c.Name, 100), "LDAP")), Issuer: &p.issuer,
		CreateUsers: new(true), TrustEmail: new(p.config.Is("trustEmail")),
	}
	p.in.LDAP = &federation.LDAPInput{
		URL: &servers[0], BindDN: &bindDN, BindPassword: p.secret("bindCredential", "bind password"), BaseDN: &base, UserFilter: &filter,
		LoginAttribute: new(p.config.Get("usernameLDAPAttribute")), IDAttribute: new(p.config.Get("uuidLDAPAttribute")),
	}
	p.turnOffIf(p.config.Get("searchScope") != "2", "Keycloak searched one level of the directory, and here people at any depth can sign in.")
	if startTLS := p.config.Is("startTls"); strings.HasPrefix(servers[0], "ldap:") && !startTLS {
		p.changed("It was reached without TLS, and now needs StartTLS.", "Turn that on at the server, or give an ldaps address.")
	}
	if len(servers) > 1 {
		p.changed("Only the first of its servers is used.", "Give a name that leads to any of them.")
	}
	p.changed("Keycloak's trust store stays behind.", "If the server's certificate is from your own authority, enter that as CaCertificate.")
	unmapped := p.mapDirectory(c)
	made, err := r.addProvider(ctx, p, p.config.Get("enabled") != "false", "Component.config")
	for _, name := range unmapped {
		if made {
			r.report.Note(imports.LeftOut, "provider mapper", fmt.Sprintf("%s (%s)", name, p.slug), notRun,
				"For roles and groups, add mappings to the provider.")
		}
	}
	return err
}

// mapDirectory returns the names of the mappers that did more than our connector does by itself.
func (p *providerPlan) mapDirectory(c *export.Component) (unmapped []string) {
	for _, kind := range slices.Sorted(maps.Keys(c.SubComponents)) {
		for _, m := range c.SubComponents[kind] {
			switch m.ProviderID {
			case "full-name-ldap-mapper", "msad-user-account-control-mapper", "kerberos-principal-attribute-mapper":
				continue
			case "user-attribute-ldap-mapper":
				if slices.Contains(usualLDAPAttributes, m.Config.First("user.model.attribute")) {
					continue
				}
			case "group-ldap-mapper":
				p.in.LDAP.GroupBaseDN = new(m.Config.First("groups.dn"))
			}
			unmapped = append(unmapped, m.Name)
		}
	}
	return unmapped
}

// directoryOf returns the slug of the imported directory that has a user, or "".
func (r *run) directoryOf(u *export.User) string {
	if u.FederationLink == "" || u.Attributes.First(ldapID) == "" {
		return ""
	}
	return r.providers[directoryAlias(u.FederationLink)]
}

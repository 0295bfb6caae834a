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
	"realmgate/oauth/saml"
	"realmgate/rbac"
	"realmgate/realms/imports"
)

const (
	kindSAMLApp = "SAML app"
	// persistentName is the attribute in which Keycloak keeps a person's persistent NameID, before an entity ID or *.
	persistentName = "saml.persistent.name.id.for."
	maxListedRoles = 1000
)

// samlPlan turns a SAML client into an app. One that would check less than Keycloak did is turned off.
type samlPlan struct {
	*run
	client     *export.Client
	attributes settings
	notes      *imports.Report

	config saml.Config
}

func (r *run) importSAMLClients(ctx context.Context) error {
	var existing []saml.App
	for i := range r.realm.Clients {
		source := &r.realm.Clients[i]
		if !r.isSAMLApp(source) || r.isVariable(kindSAMLApp, source.ClientID) {
			continue
		}
		if existing == nil {
			all, err := r.SAML.All(ctx)
			if existing = append([]saml.App{}, all...); err != nil {
				return err
			}
		}
		if err := r.importSAMLClient(ctx, source, existing); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) isSAMLApp(c *export.Client) bool { return c.Protocol == "saml" && r.SAML != nil }

func (r *run) importSAMLClient(ctx context.Context, source *export.Client, existing []saml.App) error {
	p := &samlPlan{run: r, client: source, attributes: newSettings(source.Attributes), notes: r.report, config: saml.Defaults()}
	if at := slices.IndexFunc(existing, func(app saml.App) bool { return app.EntityID == source.ClientID }); at >= 0 {
		p.notes = imports.NewReport(true) // what is said of an app that stays as it is would be untrue
		p.plan()
		here := &existing[at]
		r.kept(kindSAMLApp, source.ClientID, rbac.Can(ctx, rbac.ClientRead) &&
			(!slices.Equal(here.ACSURLs, p.config.ACSURLs) || here.IsActive != p.config.IsActive ||
				len(here.Attributes) != len(p.config.Attributes)))
		return nil
	}
	p.notes = imports.NewReport(true) // nothing more is said of one that is left out
	if p.addresses(); len(p.config.ACSURLs) == 0 {
		r.report.Note(imports.LeftOut, kindClient, source.ClientID, "It has no exact https address for its SAML assertion consumer service.",
			"Add it under SAML apps from its metadata, or set that address in Keycloak, export and import again.")
		return nil
	}
	p.notes, p.config = r.report, saml.Defaults()
	p.plan()
	if err := rbac.Require(ctx, rbac.ClientWrite); err != nil {
		return err
	}
	made, err := r.try(ctx, kindSAMLApp, source.ClientID, func() error {
		_, err := r.SAML.Create(ctx, p.config)
		return err
	})
	if made {
		r.report.Add(imports.Create, kindSAMLApp, source.ClientID)
		p.note("Give the app the metadata at /saml/metadata.", "The identity provider's entity ID, addresses and certificate are new.")
	}
	return err
}

func (p *samlPlan) note(advice, format string, args ...any) {
	p.notes.Note(imports.Altered, kindSAMLApp, p.client.ClientID, fmt.Sprintf(format, args...), advice)
}

func (p *samlPlan) plan() {
	c, source := &p.config, p.client
	c.EntityID, c.IsActive, c.RequireVerifiedEmail = source.ClientID, orTrue(source.Enabled), p.realm.VerifyEmail
	c.Name, c.Description = label(source.Name, 200), label(source.Description, 500)
	p.addresses()
	p.keys()
	p.nameID()
	c.Attributes = []saml.Attribute{}
	uses := mappersOf(p.realm, source)
	if standard, _ := scopesOf(p.realm, source); slices.Contains(standard, "role_list") &&
		!slices.ContainsFunc(p.realm.ClientScopes, func(s export.ClientScope) bool { return s.Name == "role_list" }) {
		c.Attributes = p.roleAttributes(saml.Attribute{Name: "Role"}) // Keycloak would make the scope
	}
	for _, use := range uses {
		if !use.optional { // SAML has no way to ask for a scope
			use.settle(p.notes, source.ClientID, p.translate(use), "If the app needs the attribute, add it on the app's page.")
		}
	}
	if source.ConsentRequired {
		p.note("To limit who uses the app, choose its groups.", "People are not asked for their consent.")
	}
	if len(source.AuthenticationFlowBindingOverrides) > 0 {
		c.IsActive = false
		p.note("Choose its groups, or require a second factor. Then turn it on.", "Its own authentication flow is not kept. It is turned off.")
	}
	p.attributes.noteRest(p.notes, "clients["+source.ClientID+"].attributes", "Client.attributes", "Client.saml")
}

// address returns "" for one that can't be registered, and reports that.
func (p *samlPlan) address(what, address string) string {
	if strings.HasPrefix(address, "/") {
		address = strings.TrimSuffix(p.client.RootURL, "/") + address
	}
	switch err := saml.CheckAddress(address); {
	case address == "":
	case strings.Contains(address, "${"):
		p.note("Add the address that it stood for to the app.", "The %s %.300q has a placeholder.", what, address)
	case err != nil:
		p.note("Add each exact https address that the app uses.", "The %s %.300q can't be used: %v.", what, address, err)
	default:
		return address
	}
	return ""
}

// addresses falls back, as Keycloak does, on the master SAML processing URL.
func (p *samlPlan) addresses() {
	c, master := &p.config, strings.TrimSpace(p.client.AdminURL)
	usual := cmp.Or(p.attributes.Get("saml_assertion_consumer_url_post"), master)
	for _, address := range text.CleanList(append([]string{usual}, p.client.RedirectURIs...)) {
		c.ACSURLs = append(c.ACSURLs, p.address("ACS URL", address))
	}
	c.ACSURLs = text.CleanList(c.ACSURLs)
	redirect, post := p.attributes.Get("saml_single_logout_service_url_redirect"), p.attributes.Get("saml_single_logout_service_url_post")
	if c.LogoutURL = p.address("logout URL", cmp.Or(redirect, post, master)); redirect == "" {
		c.LogoutBinding = saml.Post
	}
	c.RelayState = p.attributes.Get("saml_idp_initiated_sso_relay_state")
	if c.InLauncher = p.attributes.Get("saml_idp_initiated_sso_url_name") != ""; c.InLauncher {
		p.note("Replace links to it with the app's tile in the launcher.", "The address that starts its sign-in at the identity provider is new.")
	} else if c.StartURL = p.address("home URL", p.client.BaseURL); c.StartURL != "" {
		c.InLauncher = true
	}
}

func (p *samlPlan) keys() {
	c := &p.config
	certificate := func(key, use string, needed bool) string {
		if given := p.attributes.Get(key); given != "" && saml.CheckCertificate(given) == nil {
			return given
		}
		if needed {
			c.IsActive = false
			p.note("Give the app's metadata or certificate, choose what it is used for, and turn the app on.",
				"Its %s certificate is missing, or has a key of under 2,048 bits. It is turned off.", use)
		}
		return ""
	}
	signs := p.attributes.Get("saml.client.signature") != "false"
	// Where Keycloak checked no signature, the certificate is one that it made up, and not the app's.
	if signing := certificate("saml.signing.certificate", "signing", signs); signing != "" && signs {
		c.Certificates, c.RequireSignedRequests = []string{signing}, true
	}
	algorithm := p.attributes.Get("saml.signature.algorithm")
	if c.AllowSHA1 = algorithm == "RSA_SHA1"; algorithm != "" && algorithm != "RSA_SHA256" {
		p.note("Have the app accept RSA with SHA-256.", "Responses are signed with RSA_SHA256, not %.40s.", algorithm)
	}
	encrypts := p.attributes.Is("saml.encrypt")
	if encrypting := certificate("saml.encryption.certificate", "encryption", encrypts); encrypting != "" && encrypts {
		_, cipher, _ := strings.Cut(p.attributes.Get("saml.encryption.algorithm"), "#")
		if c.EncryptionCertificate, c.Encryption = encrypting, saml.Cipher(strings.Replace(cipher, "192", "256", 1)); cipher == "" {
			c.Encryption = saml.AES128CBC
		}
	}
}

func (p *samlPlan) nameID() {
	c := &p.config
	formats := map[string]saml.NameIDFormat{"email": saml.Email, "persistent": saml.Persistent, "transient": saml.Transient}
	c.NameIDFormat, c.OtherNameIDFormats = cmp.Or(formats[p.attributes.Get("saml_name_id_format")], saml.Unspecified), saml.AllowOthers
	own := persistentName + c.EntityID
	if p.attributes.Is("saml_force_name_id_format") {
		c.OtherNameIDFormats = saml.IgnoreOthers
	} else if p.attributeNames[own] { // its requests have asked for that
		c.NameIDFormat = saml.Persistent
	}
	if c.NameIDFormat == saml.Persistent {
		c.NameIDSources = []string{own, persistentName + "*", "Id"}
	}
}

func (p *samlPlan) translate(use mapperUse) (why string) {
	nameFormats := map[string]saml.NameFormat{"URI Reference": saml.URIName, "Unspecified": saml.UnspecifiedName}
	a := saml.Attribute{
		Name: use.Get("attribute.name"), FriendlyName: use.Get("friendly.name"),
		NameFormat: cmp.Or(nameFormats[use.Get("attribute.nameformat")], saml.BasicName),
	}
	field := use.Get("user.attribute")
	switch kind := use.ProtocolMapper; {
	case len(p.roleScopes[scopeOwner{scope: use.scope}]) > 0:
		return "Its scope was only for the holders of certain roles. Here an attribute can depend on a group."
	case kind == "saml-user-attribute-nameid-mapper":
		return p.mapNameID(use.Get("mapper.nameid.format"), cmp.Or(userProperties[field], field))
	case kind == "saml-role-list-mapper":
		a.Name = cmp.Or(a.Name, "Role")
		p.config.Attributes = append(p.config.Attributes, p.roleAttributes(a)...)
		return ""
	case kind == samlGroupMapper:
		use.Get("full.path") // it decides how groups are named
		a.From = saml.FromGroups
	case kind == "saml-hardcode-attribute-mapper":
		a.From, a.Value = saml.FromText, use.Get("attribute.value")
	case kind == "saml-user-attribute-mapper", kind == "saml-user-property-mapper" && userProperties[field] != "":
		a.Value = cmp.Or(userProperties[field], field)
	default:
		return noCounterpart(kind)
	}
	if a.Name = cmp.Or(a.Name, a.FriendlyName); a.Name == "" || (a.Value == "" && a.From != saml.FromGroups) || export.HasVariable(a.Value) {
		return "Its name or value is missing, or a placeholder."
	}
	p.config.Attributes = append(p.config.Attributes, a)
	return ""
}

func (p *samlPlan) mapNameID(uri, field string) (why string) {
	formats := map[string]saml.NameIDFormat{"emailAddress": saml.Email, "persistent": saml.Persistent, "unspecified": saml.Unspecified}
	if field == "" || formats[uri[strings.LastIndexByte(uri, ':')+1:]] != p.config.NameIDFormat {
		return "It is for another NameID format than the client's own."
	}
	p.config.NameIDSources = []string{field}
	return ""
}

// roleAttributes lists roles as Keycloak does: those of the realm and of every client together, each by its own name.
func (p *samlPlan) roleAttributes(a saml.Attribute) (all []saml.Attribute) {
	visible, limited := p.visibleRoles(p.client, false)
	byPrefix := map[string][]string{}
	for ref, known := range p.roles {
		if _, listed := slices.BinarySearch(visible, known.name); known.name != "" && (listed || !limited) {
			prefix := strings.TrimSuffix(ref.String(), ref.name)
			if !strings.HasPrefix(known.name, prefix) {
				prefix = ""
			}
			byPrefix[prefix] = append(byPrefix[prefix], known.name)
		}
	}
	for _, prefix := range slices.Sorted(maps.Keys(byPrefix)) {
		if a.From, a.Value, a.Only = saml.FromRoles, prefix, nil; prefix != "" && !limited {
			all = append(all, a)
			continue
		}
		for a.Only = range slices.Chunk(slices.Sorted(slices.Values(byPrefix[prefix])), maxListedRoles) {
			all = append(all, a)
		}
	}
	if len(byPrefix[""]) > 0 && !limited {
		p.note("When you add a role that the app needs, add it there too.", "Its attribute %.80q names each realm role that it sends.", a.Name)
	}
	return all
}

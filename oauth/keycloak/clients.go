package keycloak

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/tenancy/audit"
)

func (r *run) importClients(ctx context.Context) error {
	all, err := r.Clients.All(ctx)
	if err != nil {
		return err
	}
	existing := map[string]*clients.Config{}
	r.subjects = map[string]bool{}
	for _, c := range all {
		existing[c.ClientID], r.subjects[c.Subject()] = &c.Config, true
	}
	for i := range r.realm.Clients {
		switch source := &r.realm.Clients[i]; {
		case isKeycloaksOwn(r.realm, source.ClientID):
			r.report.Note(imports.LeftOut, kindClient, source.ClientID, "It is a part of Keycloak itself, as are its roles.", "Use /account, /admin and the admin API instead.")
		case r.isSAMLApp(source), r.isVariable(kindClient, source.ClientID):
		case !speaksOIDC(source.Protocol):
			r.report.Note(imports.LeftOut, kindClient, source.ClientID, "Other protocols than OpenID Connect and SAML are not supported.",
				"Switch the app to OpenID Connect and register it again, or leave it on Keycloak.")
		case source.ClientID == "":
			r.report.Note(imports.LeftOut, kindClient, source.Name, "It has no client ID.", "Add the client by hand.")
		default:
			if err := r.importClient(ctx, source, existing[source.ClientID]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) importClient(ctx context.Context, source *export.Client, existing *clients.Config) error {
	// What is said of a client that stays as it is would be untrue.
	notes := r.report
	if existing != nil {
		notes = imports.NewReport(true)
	}
	account := r.serviceAccounts[source.ClientID]
	roles, wasAdmin := r.serviceRoles(account)
	plan := r.planClient(source, roles, notes)
	if account != nil {
		plan.addServiceAccount(account, r.inScope(source, roles), wasAdmin)
	} else if plan.config.HasGrant(clients.GrantClientCredentials) {
		plan.note("Set ServiceSubject and ServiceRoles on the client, or delete it and import again with the user files.",
			"Its service account is not in the export, so its own tokens have no roles, and the client ID as their sub.")
	}
	r.dropUnusable(ctx, plan)
	if existing != nil {
		r.kept(kindClient, source.ClientID, rbac.Can(ctx, rbac.ClientRead) && len(audit.Diff(existing, &plan.config)) > 0)
		return nil
	}
	if err := rbac.Require(ctx, rbac.ClientWrite); err != nil {
		return err
	}
	var created clients.WithSecret
	made, err := r.try(ctx, kindClient, source.ClientID, func() (err error) {
		created, err = r.Clients.CreateFrom(ctx, plan.config, clients.Provenance{Secret: r.clientSecrets[source.ClientID]})
		return err
	})
	if made {
		r.subjects[created.Subject()] = true
		r.report.Add(imports.Create, kindClient, created.ClientID)
	}
	if created.ClientSecret != "" {
		r.report.Secrets = append(r.report.Secrets, imports.Secret{ClientID: created.ClientID, ClientSecret: created.ClientSecret})
	}
	return err
}

// serviceRoles returns what a service account holds, itself or through groups.
func (r *run) serviceRoles(account *export.User) (names []string, wasAdmin bool) {
	if account == nil {
		return nil, false
	}
	refs := refsOf(account.Grants)
	for _, path := range account.Groups {
		for g := r.groups[groupPath(path)]; g != nil; g = g.parent {
			refs = append(refs, refsOf(g.source.Grants)...)
		}
	}
	return r.expand(refs)
}

// addServiceAccount moves what Keycloak keeps on a hidden user onto the client.
func (p *clientPlan) addServiceAccount(account *export.User, roles []string, wasAdmin bool) {
	if p.config.ServiceSubject, p.config.ServiceRoles = account.ID, roles; wasAdmin {
		p.note("If it must call the admin API, give the client AdminRoles.",
			"Its service account could administer Keycloak. It has no rights here.")
	}
	if len(account.Groups)+len(account.Attributes) > 0 {
		p.note("Have the app go by the client's roles.",
			"Its service account's groups and attributes are not in its tokens. The groups' roles are.")
	}
	if !account.Enabled {
		p.config.GrantTypes = without(p.config.GrantTypes, clients.GrantClientCredentials)
		p.note("Turn the grant on when the service may run again.", "Its service account is disabled, so the client_credentials grant is off.")
	}
}

// dropUnusable gives up the options that a client can do without, if they are refused.
func (r *run) dropUnusable(ctx context.Context, p *clientPlan) {
	c := &p.config
	optional := map[string]func(){
		"BackchannelLogoutUri": func() { c.BackchannelLogoutURI = "" },
		"ClaimMappings":        func() { c.ClaimMappings = nil },
		"VisibleRoles":         func() { c.LimitRoles, c.VisibleRoles = false, nil },
		"Jwks":                 func() { c.JWKS, c.JWKSURI, c.Authentication = "", "", clients.AuthSecret },
		"JwksUri":              func() { c.JWKS, c.JWKSURI, c.Authentication = "", "", clients.AuthSecret },
	}
	err := r.Clients.Check(ctx, c)
	if err == nil {
		return
	}
	for _, field := range problem.From(err).Fields {
		if drop := optional[field.Name]; drop != nil {
			drop()
			p.note("Set "+field.Name+" on the client by hand.", "%s", field.Detail)
		}
	}
}

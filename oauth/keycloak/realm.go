package keycloak

import (
	"cmp"

	"realmgate/oauth/keycloak/export"
	"realmgate/realms/imports"
)

// noteRealm reports what applied to the realm as a whole, none of which is imported.
func (r *run) noteRealm() {
	realm := r.realm
	leftOut := func(found bool, name, detail, advice string) {
		if found {
			r.report.Note(imports.LeftOut, "setting", name, detail, advice)
		}
	}
	leftOut(true, "signing keys and sessions", "They stay behind, so people sign in once more and old tokens don't verify.", "Point the apps at the new issuer.")
	leftOut(realm.SsoSessionMaxLifespan+realm.SsoSessionIdleTimeout > 0, "session lifetimes and brute-force limits",
		"This realm's own apply, and its sessions may last longer.", "Review them under Settings.")
	leftOut(!orTrue(realm.Enabled), "enabled", "The realm was disabled in Keycloak. This one answers.", "Have the operator deactivate it if it must not.")
	leftOut(realm.RegistrationAllowed, "registration", "People could register themselves.", "Turn that on in the sign-in policy.")
	leftOut(realm.ResetPasswordAllowed, "password reset", "People could ask for a reset link, which takes a mail server.",
		"Enter one under Settings.")
	leftOut(realm.VerifyEmail, "verify email", "People with an unverified address can sign in.", "Have the apps check email_verified.")
	leftOut(demandsSecondFactor(realm), "required second factor", "Keycloak's browser flow demanded one. People who have none can sign in with their password.",
		"Require a second factor in the sign-in policy.")
	leftOut(!realm.RevokeRefreshToken && len(realm.Clients) > 0, "refresh token reuse", "A refresh token works once, and using it again ends its grant.",
		"Make sure that the apps store each new one. For tabs that refresh at once, set RefreshGraceSeconds on the client.")
	leftOut(realm.PasswordPolicy != "", "password policy", "Realmgate's own applies to new passwords.", "Nothing. Old passwords go on working.")
	leftOut(realm.LoginTheme != "", "theme", "Themes are not supported.", "Set a logo and a colour under Settings.")
	leftOut(realm.SMTPServer.Get("host") != "", "mail server", "Reset links would pass through it, so an import does not set it.", "Enter it under Settings.")
	leftOut(len(realm.DefaultGroups)+len(realm.DefaultRoles) > 0 || realm.DefaultRole.Name != "", "default roles and groups",
		"Imported users keep them, but new users don't get them.", "Name them when you create or invite users.")
	leftOut(len(without(realm.EventsListeners, "jboss-logging")) > 0, "event listeners", "They are not run.", "Stream the audit log to a webhook.")
	leftOut(r.source.FederatedUserCount > 0, "federated users", "Users who live only in an external store are not imported.", "Import them as a user list.")

	note := func(kind, name, detail, advice string) { r.report.Note(imports.LeftOut, kind, name, detail, advice) }
	for _, flow := range realm.AuthenticationFlows {
		if flow.TopLevel && !flow.BuiltIn {
			note("authentication flow", flow.Alias, "Custom flows, with their scripts and conditions, are not run.", "If it asked for a second factor, require one in the sign-in policy.")
		}
	}
	for _, action := range realm.RequiredActions {
		if action.Enabled && action.DefaultAction {
			note("default action", action.Alias, "New users are not asked for it.", "For a second factor, require one in the sign-in policy.")
		}
	}
	for _, policy := range realm.ClientPolicies.Policies {
		note("client policy", policy.Name, "It is not enforced.", "Set the options that it demanded on each client.")
	}
	for _, organization := range realm.Organizations {
		note("organization", organization.Name, "Organizations are not supported. Their members are imported as users.", "Make each a group, or a realm of its own.")
	}
	for _, store := range realm.UserFederationProviders {
		r.noteStore(store.DisplayName)
	}
	for _, other := range r.source.OtherRealms {
		note("realm", other, "It is in the files too.", "Import it into a realm of its own.")
	}
}

// demandsSecondFactor reports whether the browser flow reaches one outside any
// condition. Keycloak lets admins set that in its built-in flows too.
func demandsSecondFactor(realm *export.Realm) bool {
	unvisited := map[string]export.Flow{}
	for _, flow := range realm.AuthenticationFlows {
		unvisited[flow.Alias] = flow
	}
	aliases := []string{cmp.Or(realm.BrowserFlow, "browser")}
	for i := 0; i < len(aliases); i++ {
		steps := unvisited[aliases[i]].AuthenticationExecutions
		delete(unvisited, aliases[i])
		for _, step := range steps {
			switch {
			case step.Requirement != "REQUIRED" && step.Requirement != "ALTERNATIVE":
			case step.Authenticator == "auth-otp-form", step.Authenticator == "webauthn-authenticator":
				return true
			default:
				aliases = append(aliases, step.FlowAlias)
			}
		}
	}
	return false
}

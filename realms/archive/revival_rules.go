package archive

import (
	"fmt"
	"slices"

	"realmgate/internal/dbpool"
	"realmgate/realms/admission"
)

// kind groups rules in the report. One without a name is not reported.
type kind struct {
	name, description string
	// issued marks sessions, tokens and links, which RevokeSessions ends.
	issued bool
	// returns marks what is reported, and comes back whatever the options.
	returns bool
}

var (
	disabledUsers = kind{name: "disabled-users", description: "Users who were disabled"}
	deletedUsers  = kind{name: "deleted-users", description: "Users who were deleted"}
	erasedUsers   = kind{name: "erased-users", description: "Details of users who were erased"}
	passwords     = kind{name: "passwords", description: "Passwords that were changed"}
	emails        = kind{name: "emails", description: "Email addresses that were changed"}
	secondFactors = kind{name: "second-factors", description: "Second factors and recovery codes that were removed or used"}
	identities    = kind{name: "identities", description: "Links to providers that were removed"}
	memberships   = kind{name: "memberships", description: "Roles and groups that were taken away"}
	consents      = kind{name: "consents", description: "Consents that were withdrawn"}
	deletedRoles  = kind{name: "deleted-roles", description: "Roles and groups that were deleted, with their members", returns: true}
	clients       = kind{name: "clients", description: "Clients that were switched off or deleted"}
	clientSecrets = kind{name: "client-secrets", description: "Client secrets and keys that were replaced"}
	connections   = kind{name: "connections", description: "Providers, apps and webhooks that were switched off or deleted"}
	signingKeys   = kind{name: "signing-keys", description: "Signing keys that were revoked or retired"}
	sessions      = kind{name: "sessions", description: "Sessions that were ended", issued: true}
	refreshTokens = kind{name: "refresh-tokens", description: "Grants and refresh tokens that were revoked or used", issued: true}
	accessTokens  = kind{name: "access-tokens", description: "Access tokens that were revoked", issued: true}
	apiTokens     = kind{name: "api-tokens", description: "API and registration tokens that were revoked or used", issued: true}
	links         = kind{name: "links", description: "Invites, links and codes that were used or revoked", issued: true}
	unreported    = kind{issued: true}
)

const (
	unexpired = "expires_at > @now"
	itsUser   = "(SELECT user_name FROM users WHERE users.id = user_id)"
	itsGroup  = "(SELECT name FROM groups WHERE groups.id = group_id)"
)

var (
	allUsers   = selection{table: "users", key: "id"}
	allRoles   = selection{table: "roles", key: "id"}
	allGroups  = selection{table: "groups", key: "id"}
	allClients = selection{table: "clients", key: "client_id"}
)

// rules lists all that can end. What was deleted whole comes back switched off,
// since getting it back is a usual reason for a restore.
func rules(dialect dbpool.Dialect) []rule {
	return slices.Concat(accountRules(), realmRules(dialect), issuedRules())
}

func accountRules() []rule {
	ofUser := func(k kind, table, value string, targets selection, end ender) rule {
		return rule{kind: k, selection: selection{table, "user_id", value, ""}, name: itsUser, owners: allUsers, targets: targets, end: end}
	}
	ofGroup := func(table, value string, targets selection) rule {
		return rule{
			kind: memberships, selection: selection{table, "group_id", value, ""}, name: itsGroup, owners: allGroups, targets: targets, end: remove,
		}
	}
	user := func(k kind, value, where string, end ender) rule {
		return rule{kind: k, selection: selection{"users", "id", value, where}, name: "user_name", owners: allUsers, end: end}
	}
	return []rule{
		user(disabledUsers, "", "active", set("active = FALSE")),
		{kind: deletedUsers, selection: allUsers, name: "user_name", end: set("active = FALSE")},
		{kind: erasedUsers, selection: selection{"audit_events", "target_id", "", "action = 'user.erase' AND outcome = 'success'"},
			reversed: true, end: eraseAgain},
		user(passwords, "password_hash", "", take("password_hash", "password_ceiling", "told_of_ceiling", "owner")),
		user(emails, "email_key", "email_key IS NOT NULL", takeEmail),
		// The present factors come along, or removing the old ones would leave a password alone.
		ofUser(secondFactors, "factors", "id", selection{}, mirror),
		ofUser(secondFactors, "recovery_codes", "set_id", selection{}, mirror),
		ofUser(identities, "identities", "issuer || ' ' || subject", selection{}, remove),
		ofUser(memberships, "user_roles", "role_id", allRoles, remove),
		ofUser(memberships, "user_groups", "group_id", allGroups, remove),
		ofGroup("group_roles", "role_id", allRoles),
		ofGroup("group_parents", "parent_id", allGroups),
		ofProvider("provider_roles", "role_id", "roles"),
		ofProvider("provider_groups", "group_id", "groups"),
		{kind: deletedRoles, selection: allRoles, name: "name"},
		{kind: deletedRoles, selection: allGroups, name: "name"},
		ofUser(consents, "consents", "client_id", allClients, remove),
	}
}

// ofProvider is for a provider's mappings, which would grant anew at the next sign-in.
func ofProvider(table, target, targets string) rule {
	return rule{
		kind: memberships, selection: selection{table, target, "provider_id || ' ' || value", ""},
		owners: selection{table: targets, key: "id"}, end: remove,
	}
}

func realmRules(dialect dbpool.Dialect) []rule {
	field, isOn, patch := "COALESCE(config ->> '%s', '')", "config ->> 'IsActive'", "config = json_patch(config, ?)"
	if dialect == dbpool.Postgres {
		field, isOn = "COALESCE(config::json ->> '%s', '')", "config::json ->> 'IsActive' = 'true'"
		patch = "config = (config::jsonb || ?::text::jsonb)::text"
	}
	client := func(k kind, value, where string, owners selection, end ender) rule {
		return rule{kind: k, selection: selection{"clients", "client_id", value, where}, name: "client_id", owners: owners, end: end}
	}
	all := []rule{
		client(clients, "", isOn, selection{}, set(patch, `{"IsActive": false}`)),
		client(clientSecrets, "secrets", "", allClients, take("secrets")),
		{kind: connections, selection: selection{"providers", "id", "", "enabled"}, name: "name", end: set("enabled = FALSE")},
		{kind: connections, selection: selection{"scim_directories", "id", "", "state <> 'off'"}, name: "name", end: set("state = 'off'")},
		{kind: clientSecrets, selection: selection{"scim_directories", "id", "token_hash", ""}, name: "name",
			owners: selection{table: "scim_directories", key: "id"},
			end:    take("token_hash", "ceiling", "former_hash", "former_ceiling", "former_until", "rotated_at")},
		{kind: connections, selection: selection{"webhooks", "id", "", "active"}, name: "name", end: set("active = FALSE")},
		{kind: connections, selection: selection{"fleet_webhooks", "id", "", "active"}, name: "name", end: set("active = FALSE")},
		{kind: connections, selection: selection{"apps", "id", "", "status IN ('approved', 'pending_update')"}, name: "name",
			end: set("status = 'pending', proposed = NULL")},
		{kind: connections, selection: selection{"saml_apps", "id", "", "active"}, name: "name", end: set("active = FALSE")},
		{kind: signingKeys, selection: selection{"saml_keys", "id", "CASE WHEN state = 'active' THEN 'signs' ELSE '' END", ""},
			name: "id", end: mirrorAll},
		{kind: signingKeys, selection: selection{"signing_keys", "id", "CASE WHEN retired_at IS NULL THEN 'signs' ELSE '' END", ""},
			name: "id", end: mirrorAll},
	}
	for _, name := range []string{"Jwks", "JwksUri"} {
		value := fmt.Sprintf(field, name)
		all = append(all, client(clientSecrets, value, value+" <> ''", allClients, takeField(name, patch)))
	}
	return all
}

// issuedRules remove each row that a realm-wide mark has ended, so the mark itself need not be carried over.
func issuedRules() []rule {
	standing := func(table string) string { return unexpired + " AND " + admission.AfterMark(table) }
	grants := selection{"grants", "id", "", "NOT revoked AND " + standing("grants")}
	generations := grants
	generations.value = "CAST(generation AS TEXT)"
	link := func(table, key, value, name string) rule {
		return rule{kind: links, selection: selection{table, key, value, unexpired}, name: name, end: remove}
	}
	return []rule{
		{kind: sessions, selection: selection{"sessions", "id", "token_hash", standing("sessions")}, name: itsUser, end: remove},
		{kind: sessions, selection: selection{"support_sessions", "id", "token_hash", unexpired}, name: "reason", end: remove},
		{kind: sessions, selection: selection{"support_grants", "id", "", unexpired}, name: itsUser, end: remove},
		{kind: refreshTokens, selection: grants, name: itsUser, end: remove},
		{kind: refreshTokens, selection: generations, name: itsUser, owners: grants, end: advanceGrants},
		{kind: accessTokens, selection: selection{"opaque_tokens", "hash", "", unexpired}, end: remove},
		{kind: accessTokens, selection: selection{"spent_ids", "id", "", "id LIKE 'access:%' AND " + unexpired}, reversed: true, end: mirror},
		{kind: unreported, selection: selection{"spent_ids", "id", "", "id NOT LIKE 'access:%' AND " + unexpired}, reversed: true, end: mirror},
		{kind: unreported, selection: selection{"spent_ceremonies", "id", "", unexpired}, reversed: true, end: mirror},
		{kind: apiTokens, selection: selection{"api_tokens", "id", "", "(expires_at IS NULL OR " + unexpired + ")"}, name: "name", end: remove},
		{kind: apiTokens, selection: selection{"registration_tokens", "id", "CAST(uses_left AS TEXT)", "uses_left > 0 AND " + unexpired},
			name: "name", end: mirror},
		{kind: links, selection: selection{"invites", "id", "token_hash", "accepted_at IS NULL AND revoked_at IS NULL AND " + unexpired},
			name: "user_name", end: remove},
		link("setup_links", "id", "state", "name"),
		link("mailed_links", "token_hash", "", itsUser),
		{kind: links, selection: selection{"email_changes", "token_hash", "", "pending AND " + unexpired}, name: itsUser, end: remove},
		{kind: links, selection: selection{"pending_logins", "token_hash", "", standing("pending_logins")}, name: itsUser, end: remove},
		link("provider_exemptions", "user_id", "", itsUser),
		link("device_requests", "hash", "state", ""),
	}
}

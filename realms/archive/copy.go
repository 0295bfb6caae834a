package archive

import (
	"fmt"

	"realmgate/internal/tables"
)

// copied says of every table whether a copy of a realm gets its rows. It gets
// who and what the realm knows, and nothing that was issued or is under way.
var copied = map[string]bool{
	"apps":               true,
	"audit_events":       true,
	"audit_head":         true,
	"blueprint_entries":  true,
	"clients":            true,
	"consents":           true,
	"factors":            true,
	"former_app_slugs":   true,
	"group_parents":      true,
	"group_roles":        true,
	"groups":             true,
	"identities":         true,
	"provider_groups":    true,
	"provider_leavers":   true,
	"provider_roles":     true,
	"providers":          true,
	"resources":          true,
	"revocation_mark":    true,
	"roles":              true,
	"scim_directories":   true, // their tokens are filed under the old key, so the copy takes none until it rotates them
	"scim_groups":        true,
	"scim_user_terms":    true,
	"scim_users":         true,
	"saml_apps":          true,
	"settings":           true,
	"user_group_sources": true,
	"user_groups":        true,
	"user_roles":         true,
	"user_words":         true,
	"users":              true,

	"api_tokens":            false,
	"client_problems":       false,
	"connection_log":        false,
	"blueprint_versions":    false,
	"device_requests":       false,
	"domain_arrivals":       false,
	"email_changes":         false,
	"fleet_events":          false,
	"fleet_webhooks":        false,
	"form_drafts":           false,
	"grant_tokens":          false,
	"grants":                false,
	"invites":               false,
	"lapsed_drafts":         false,
	"limit_counters":        false,
	"lockouts":              false,
	"logout_notices":        false,
	"mail_log":              false,
	"mailed_links":          false,
	"monthly_users":         false,
	"opaque_tokens":         false,
	"outbox":                false,
	"own_domains":           false,
	"pending_logins":        false,
	"promised_invites":      false,
	"proved_emails":         false,
	"provider_contacts":     false,
	"provider_exemptions":   false,
	"provider_logout_hints": false,
	"provider_sync_batches": false,
	"provider_syncs":        false,
	"purged_databases":      false,
	"pushed_requests":       false,
	"recovery_codes":        false, // each would work once in either realm, and they are filed under the old key
	"registration_tokens":   false,
	"saml_keys":             false,
	"saml_sessions":         false,
	"sessions":              false,
	"setup_links":           false,
	"signing_keys":          false,
	"spent_ceremonies":      false,
	"spent_ids":             false,
	"submissions":           false,
	"support_grants":        false,
	"support_sessions":      false,
	"upload_chunks":         false,
	"usage_months":          false,
	"webhooks":              false, // their receivers would take the copy's events for the original's
}

// forCopy reads past the rows that a copy does not get. It refuses a table that
// nobody has decided on, which might hold credentials.
func forCopy(t tables.Table, rows tables.Rows) tables.Rows {
	keep, known := copied[t.Name]
	if keep {
		return rows
	}
	return func(yield func(tables.Row, error) bool) {
		for _, err := range rows {
			if err == nil && !known {
				err = fmt.Errorf("it is not known whether a copy may have the rows of the table %s", t.Name)
			}
			if err != nil {
				yield(nil, err)
				return
			}
		}
	}
}

package support

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy/audit"
)

// The lists name what is allowed, so a new route or field is closed until somebody has
// seen that it makes no credential. Whatever asks for a recent sign-in is closed as well.
var (
	// openRoutes are the routes, other than a GET, that a support session may use if its roles allow.
	openRoutes = strings.Fields(`audit.run_verify client.delete client.revoke_secret client.update
		group.add_member group.create group.delete group.remove_member group.update mail.dismiss mail.retry mail.retry_all provider.check
		resource.create resource.delete resource.update role.add_user role.create role.delete role.remove_user role.update
		security.unlock session.revoke settings.preview_text settings.update
		user.delete user.revoke_sessions user.revoke_token user.send_reset user.update`)

	// openFields are, for the changes that can also set a credential, the fields that it may change.
	openFields = map[string][]string{
		"user.update": strings.Fields("UserName Firstname Lastname IsActive Attributes Roles Groups"),
		"client.update": strings.Fields(`Name Description IsActive Scopes DefaultScopes Audiences RedirectUris PostLogoutRedirectUris WebOrigins
			RequireConsent AccessTokenFormat AccessTokenAlg IdTokenAlg AccessTokenSeconds RefreshIdleSeconds RefreshMaxSeconds RefreshGraceSeconds`),
	}
)

// acted is the control plane's record of one in a tenant's log. Webhooks for the fleet don't get it.
const acted events.Name = "realm.support_action"

func checkRoute(ctx context.Context, route routes.Route) error {
	if rbac.IsSupport(ctx) && route.Method != http.MethodGet && !slices.Contains(openRoutes, route.Name) {
		return rbac.ErrNotForSupport
	}
	return nil
}

// watchChange sees each change in its own transaction, by page or API alike, and can undo it.
func watchChange(ctx context.Context, e audit.Event) error {
	if !rbac.IsSupport(ctx) || e.Outcome != audit.Success {
		return nil
	}
	fields, limited := openFields[e.Action]
	if limited && slices.ContainsFunc(e.Changes, func(c audit.Change) bool { return !slices.Contains(fields, c.Field) }) {
		return rbac.ErrNotForSupport
	}
	return events.Raise(ctx, acted, audit.Diff(nil, &sessionDetails{SessionID: e.Actor.SessionID, Action: e.Action, Sequence: e.Sequence}))
}

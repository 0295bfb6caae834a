package apitokens

import (
	"context"
	"strings"

	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const maxAuditedPath = 500

// BreakGlass is the routes.Authenticator for the deployment's CONTROL_TOKEN. An
// empty one accepts nothing. It holds every permission under /api/admin/ on the
// system realm, and means nothing elsewhere. A use that can't be audited fails.
func BreakGlass(controlToken string) routes.Authenticator {
	return func(ctx context.Context, auth routes.Authorization) (*rbac.Principal, error) {
		if controlToken == "" || auth.Scheme != "bearer" || !tenancy.Current(ctx).IsControlPlane() || !secret.Equal(auth.Token, controlToken) {
			return nil, nil
		}
		p := &rbac.Principal{Access: rbac.Everything(ctx), Credential: rbac.BreakGlass, CredentialID: "control-token", UserName: "CONTROL_TOKEN"}
		path := auth.Request.URL.EscapedPath()
		use := audit.Entry{Action: "security.break_glass", Target: audit.Target{Type: "route", Name: auth.Request.Method + " " + text.Clip(path, maxAuditedPath)}}
		ctx = rbac.WithPrincipal(ctx, p)
		if !strings.HasPrefix(path, "/api/admin/") {
			p, use.Outcome, use.Reason = nil, audit.Denied, "BreakGlass.OutsideAdminApi"
		}
		if err := audit.Record(ctx, use); err != nil {
			return nil, err
		}
		return p, nil
	}
}

package fleet

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// keepTokenToFleet keeps a service's token from what its owner may do without any permission,
// such as launching apps or reading their sessions. It may still ask whose it is.
func keepTokenToFleet(ctx context.Context, route routes.Route) error {
	if route.Access.Permission() != "" || route.Path == "/api/account/me" || !rbac.From(ctx).IsFleetToken() {
		return nil
	}
	return problem.Forbidden("Auth.Forbidden", "This token can do only what its permissions name.")
}

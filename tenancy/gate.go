package tenancy

import (
	"context"
	"strings"
)

// ControlPlanePath reports whether a path belongs to the control plane.
func ControlPlanePath(path string) bool {
	path = strings.TrimPrefix(path, "/api")
	return strings.HasPrefix(path, "/admin/realms") || strings.HasPrefix(path, "/admin/fleet")
}

// Hidden reports whether a path must look as if it did not exist: every path
// when no realm was resolved, and the control plane's on any other realm.
func Hidden(ctx context.Context, path string) bool {
	realm := Current(ctx)
	return realm == nil || (ControlPlanePath(path) && !realm.IsControlPlane())
}

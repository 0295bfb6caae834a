package servertest

import (
	"context"
	"net/http"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// RouteOf returns the row of the route table that a request would reach.
func (d *Deployment) RouteOf(method, escapedPath string) (found routes.Route, ok bool) {
	segments := strings.Split(escapedPath, "/")
	for _, route := range d.Router.Table() {
		if route.Method != method || strings.Count(route.Path, "/") != len(segments)-1 {
			continue
		}
		pattern, matches := strings.Split(route.Path, "/"), true
		for i := 0; matches && i < len(pattern); i++ {
			matches = pattern[i] == segments[i] || strings.HasPrefix(pattern[i], "{")
		}
		if matches && (!ok || strings.Count(route.Path, "{") < strings.Count(found.Path, "{")) {
			found, ok = route, true
		}
	}
	return found, ok
}

// expectAudited runs after every request of every test: a change that succeeds
// through a guarded route must have left an audit record with its request's ID.
func (r *Realm) expectAudited(answer *Response) {
	t := answer.client.t
	t.Helper()
	if answer.method == http.MethodGet || answer.Status >= http.StatusBadRequest || strings.HasPrefix(answer.Header.Get("Location"), "/login?") ||
		answer.URL.Hostname() != r.Host || answer.client.header.Get("Host") != "" {
		return
	}
	if route, _ := r.RouteOf(answer.method, answer.URL.EscapedPath()); route.Changes && route.Access.Authenticated() {
		ctx, err := r.Store.Resolve(context.Background(), r.Host) // spares a read of the registry
		if err != nil || tenancy.Current(ctx) == nil || tenancy.Current(ctx).Slug != r.Slug {
			ctx = r.Context()
		}
		var events int64
		require.NoError(t, tenancy.DB(ctx).Table("audit_events").Where("request_id = ?", answer.Header.Get("X-Request-Id")).Count(&events).Error)
		assert.NotZero(t, events, "%s %s succeeded and left no audit record; if it changes nothing, mark the route ReadOnly", route.Method, route.Path)
	}
}

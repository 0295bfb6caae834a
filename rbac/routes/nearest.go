package routes

import (
	"context"
	"net/http"
	"path"
	"slices"
	"strings"

	"realmgate/tenancy"
)

// NearestPage makes sure that somebody who confirms a sign-in has a page to go
// back to. A form that was shown again after a mistake has the address of its
// post, such as /admin/users/7/roles, which a GET may not find; its page is then
// the nearest one above. Any other target is returned as it is.
func (v *Visit) NearestPage(ctx context.Context, target string) string {
	posted, _, _ := strings.Cut(target, "?")
	r := v.router
	if tenancy.Hidden(ctx, posted) || !r.hasPage(http.MethodPost, posted) || r.hasPage(http.MethodGet, posted) {
		return target
	}
	for posted != "/" && !r.hasPage(http.MethodGet, posted) {
		posted = path.Dir(posted)
	}
	return posted
}

func (r *Router) hasPage(method, path string) bool {
	return slices.ContainsFunc(r.routes, func(route *Route) bool { return route.IsPage && route.Method == method && route.serves(path) })
}

func (r Route) serves(path string) bool {
	return strings.Count(r.Path, "/") == strings.Count(path, "/") &&
		slices.EqualFunc(strings.Split(r.Path, "/"), strings.Split(path, "/"), func(declared, given string) bool {
			return declared == given || (strings.HasPrefix(declared, "{") && given != "")
		})
}

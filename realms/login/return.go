package login

import (
	"context"
	"net/http"
	"path"
	"regexp"
	"strings"
	"sync"

	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// nearestPage makes sure that somebody who confirms a sign-in has a page to go
// back to. A form that was shown again after a mistake has the address of its
// post, such as /admin/users/7/roles, which a GET may not find; its page is then
// the nearest one above.
func (s *Service) nearestPage(ctx context.Context, target string) string {
	posted, _, _ := strings.Cut(target, "?")
	if tenancy.Hidden(ctx, posted) || !s.routed(http.MethodPost, posted) || s.routed(http.MethodGet, posted) {
		return target
	}
	for posted != "/" && !s.routed(http.MethodGet, posted) {
		posted = path.Dir(posted)
	}
	return posted
}

// routeFinder reports whether a path is in the route table, which is complete by
// the first request.
func routeFinder(r *routes.Router) func(method, path string) bool {
	parameter := regexp.MustCompile(`\\\{[^}]+\\\}`)
	table := sync.OnceValue(func() *regexp.Regexp {
		var patterns []string
		for _, route := range r.Table() {
			if !strings.HasPrefix(route.Path, "/api/") {
				patterns = append(patterns, route.Method+" "+parameter.ReplaceAllString(regexp.QuoteMeta(route.Path), "[^/]+"))
			}
		}
		return regexp.MustCompile("^(?:" + strings.Join(patterns, "|") + ")$")
	})
	return func(method, path string) bool { return table().MatchString(method + " " + path) }
}

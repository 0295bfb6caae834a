package routes

import (
	"context"

	"github.com/gin-gonic/gin"

	"realmgate/rbac"
)

// whoAmIPath is the one route for users that answers a support session too, since scripts get the CSRF token there.
const whoAmIPath = "/api/account/me"

// AcceptSupport names what finds the support session of a request, or nil. Only routes that refuse
// anonymous callers ask for it, so such a session signs in to no app.
func (r *Router) AcceptSupport(find func(context.Context) (*rbac.Principal, error)) { r.support = find }

// identifyFor is identify in which a support session comes first, where the route takes one.
func (r *Router) identifyFor(c *gin.Context, route *Route) (context.Context, error) {
	if r.support == nil || !route.Access.Authenticated() {
		return r.identify(c)
	}
	ctx := c.Request.Context()
	switch p, err := r.support(ctx); {
	case err != nil:
		return ctx, err
	case p != nil:
		ctx = rbac.WithPrincipal(ctx, p)
		setContext(ctx, c)
		return ctx, nil
	}
	return r.identify(c)
}

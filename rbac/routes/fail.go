package routes

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errNotFound = problem.NotFound("Route.NotFound", "There is nothing at this address. Check the host and the path.")

// NotFound is the one answer for an unknown host, an unknown route and a hidden
// one. It depends on nothing in the request but the realm and whether a browser sent it.
func (r *Router) NotFound(c *gin.Context) {
	if wantsPage(c.Request) {
		r.ErrorPage(c, errNotFound)
		return
	}
	web.WriteProblem(c, errNotFound)
}

// noRoute answers 405 where another method would reach a route that this realm may know of.
func (r *Router) noRoute(c *gin.Context) {
	var allowed []string
	for _, route := range r.routes {
		if route.serves(c.Request.URL.EscapedPath()) && !tenancy.Hidden(c.Request.Context(), route.Path) {
			if allowed = append(allowed, route.Method); route.Method == http.MethodGet {
				allowed = append(allowed, http.MethodHead)
			}
		}
	}
	if len(allowed) == 0 {
		r.NotFound(c)
		return
	}
	slices.Sort(allowed)
	methods := strings.Join(slices.Compact(allowed), ", ")
	c.Header("Allow", methods)
	err := problem.New(http.StatusMethodNotAllowed, "Route.MethodNotAllowed", "This address takes only %s.", methods)
	if wantsPage(c.Request) && safe(c.Request.Method) {
		err.Detail = "This address only receives a form, so there is nothing to show here. Nothing was changed."
	}
	r.refuse(c, err)
}

func (r *Router) fail(c *gin.Context, route *Route, err error) {
	err = r.boundDenial(c.Request.Context(), err)
	r.auditRefusal(c, route, err)
	switch anonymous := errors.Is(err, rbac.ErrAnonymous); {
	case errors.Is(err, errOldSession) && route.show != nil && provesOrigin(c.Request):
		r.Visit(c).showAgain(err, *route.show)
	case route.IsPage && anonymous:
		_ = web.From(c.Request.Context()).Fail(err)
		c.Redirect(http.StatusSeeOther, "/login?"+url.Values{"return_to": {pageURL(c).RequestURI()}}.Encode())
	case route.IsPage && errors.Is(err, rbac.ErrStepUp):
		_ = web.From(c.Request.Context()).Fail(err)
		r.keepDraft(c)
		c.Redirect(http.StatusSeeOther, "/login?"+url.Values{"prompt": {"login"}, "return_to": {pageURL(c).RequestURI()}}.Encode())
	case route.IsPage:
		r.ErrorPage(c, err)
	default:
		if anonymous || errors.Is(err, errBearer) {
			c.Header("WWW-Authenticate", "Bearer")
		}
		r.refuse(c, err)
	}
}

// auditRefusal records denials and rejected changes. Anonymous and rate-limited
// calls are left out: recording them would let anyone fill the log.
func (r *Router) auditRefusal(c *gin.Context, route *Route, err error) {
	ctx, p := c.Request.Context(), problem.From(err)
	denied := p.Status == http.StatusForbidden
	if rbac.From(ctx) == nil || !p.CallerFault() || p.Status == http.StatusTooManyRequests ||
		(!denied && (!route.Changes || route.selfAudited)) {
		return
	}
	entry := audit.Entry{Action: route.Name, Target: refusedTarget(c, route), Outcome: audit.Failure, Reason: p.Code, Validation: p.Fields}
	if denied {
		entry.Outcome = audit.Denied
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), web.RequestTimeout)
	defer cancel()
	if err := audit.Record(ctx, entry); err != nil {
		r.Log.Error("could not audit a refusal", "request_id", web.From(ctx).ID, "error", err)
	}
}

// refusedTarget names what a route's first parameter points to, or the account that
// its owner tried to change. Where a user's ID belongs, a caller may have put a name
// or an email. That is kept as the name, since an ID can't be erased from the log.
func refusedTarget(c *gin.Context, route *Route) (target audit.Target) {
	target.Type, _, _ = strings.Cut(route.Name, ".")
	if len(c.Params) > 0 {
		target.ID = c.Params[0].Value
	} else if p := rbac.From(c.Request.Context()); p.UserID != "" && strings.HasPrefix(strings.TrimPrefix(route.Path, "/api"), "/account") {
		return audit.Target{Type: "user", ID: p.UserID, Name: p.UserName}
	}
	if !strings.Contains(route.Path, "/admin/users/{") {
		return target
	}
	if uuid.Validate(target.ID) != nil {
		return audit.Target{Type: "user", Name: target.ID}
	}
	return audit.Target{Type: "user", ID: target.ID}
}

// pageURL is where the person is: the request's address, or after a post that
// of the page with the form.
func pageURL(c *gin.Context) *url.URL {
	if safe(c.Request.Method) {
		return &url.URL{Path: c.Request.URL.Path, RawPath: c.Request.URL.RawPath, RawQuery: c.Request.URL.RawQuery}
	}
	local, ours := strings.CutPrefix(c.Request.Referer(), tenancy.Issuer(c.Request.Context()))
	if u, err := url.Parse(web.LocalPath(local, "/")); ours && err == nil {
		return u
	}
	return &url.URL{Path: "/"}
}

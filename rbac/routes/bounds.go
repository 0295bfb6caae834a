package routes

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"sync"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// The bounds that every route has without asking. Each node counts for itself, so none costs SQL.
// An admin's changes are bounded by the realm's own limits instead, through a Check.
const (
	// changesPerHour is for one session or token of a user who holds no permission. All of a user's
	// sessions together get more, so that whoever has stolen one can't keep its owner from ending it.
	changesPerHour, credentialsPerUser = 600, 3
	// changeBytes of a body count as one more change.
	changeBytes    = 16 << 10
	denialsPerHour = 1000
	// visitsPerMinute is for a user's requests that store something without being changes, such as signing in to an app.
	visitsPerMinute = 600
	// writesPerMinute is for the requests of one address that store something, on routes that ask for no sign-in.
	writesPerMinute = 12_000
	// provisionsPerMinute takes its place for SCIM, where only a directory's token stores anything, and a first import is large.
	provisionsPerMinute = 60_000
	// storedTokensPerMinute does so for the token endpoint, which an app's server calls for all of its users.
	storedTokensPerMinute = 120_000

	boundedKeys = 20_000
	tokenRoute  = "oauth.token" //nolint:gosec // a route's name
)

func perHour(events int) ratelimit.Rule   { return ratelimit.Rule{Max: events, WindowSeconds: 3600} }
func perMinute(events int) ratelimit.Rule { return ratelimit.Rule{Max: events, WindowSeconds: 60} }

// callerKey is the same for all credentials of a user or client.
func callerKey(ctx context.Context) string {
	p := rbac.From(ctx)
	return tenancy.Current(ctx).ID + " " + cmp.Or(p.UserID, p.ClientID, string(p.Credential))
}

// bound counts an admitted request, or has it counted if it comes to store something.
func (r *Router) bound(c *gin.Context, route *Route) error {
	ctx := c.Request.Context()
	switch p := rbac.From(ctx); {
	case !route.Access.Authenticated():
		// Documents and assets store nothing, and must stay cheap.
		if route.IsPage || !safe(c.Request.Method) {
			most, kind := addressBound(route.Name)
			r.countWriting(c, perMinute(most), func(ctx context.Context) string {
				return tenancy.Current(ctx).ID + kind + ratelimit.Subject(web.From(ctx).ClientIP)
			})
		}
	case p == nil || route.SignsOut() || (p.IsAdmin() && (route.Changes || route.Access.audience >= anyAdmin)):
	case route.Changes:
		return r.countChange(ctx, p, c.Request.ContentLength)
	default:
		r.countVisit(c)
	}
	return nil
}

// addressBound returns how many requests of one address may store something in a minute, and what they are counted as.
func addressBound(route string) (most int, kind string) {
	switch {
	case route == tokenRoute:
		return storedTokensPerMinute, " tokens "
	case strings.HasPrefix(route, "scim."):
		return provisionsPerMinute, " directory "
	}
	return writesPerMinute, " address "
}

func (r *Router) countChange(ctx context.Context, p *rbac.Principal, length int64) error {
	if length < 0 {
		length = web.SmallBodyBytes
	}
	key, cost, now := callerKey(ctx)+" changes "+string(p.Credential), 1+int(min(length, web.MaxBodyBytes)/changeBytes), tenancy.Now(ctx)
	if err := r.counts.TakeMany(key+" "+p.CredentialID, cost, perHour(changesPerHour), now); err != nil {
		return err
	}
	return r.counts.TakeMany(key, cost, perHour(credentialsPerUser*changesPerHour), now)
}

func (r *Router) countVisit(c *gin.Context) {
	key := callerKey(c.Request.Context()) + " visits"
	r.countWriting(c, perMinute(visitsPerMinute), func(context.Context) string { return key })
}

// countWriting counts a request at its first transaction. If that is one too many, none of them may begin.
func (r *Router) countWriting(c *gin.Context, rule ratelimit.Rule, key func(context.Context) string) {
	ctx := c.Request.Context()
	verdict := sync.OnceValue(func() error { return r.counts.Take(key(ctx), rule, tenancy.Now(ctx)) })
	setContext(tenancy.OnBegin(ctx, func(context.Context) error { return verdict() }), c)
}

// boundDenial returns a 429 in place of a denial that is one too many, since each is an audit record.
func (r *Router) boundDenial(ctx context.Context, err error) error {
	if rbac.From(ctx) == nil || problem.From(err).Status != http.StatusForbidden {
		return err
	}
	return cmp.Or(r.counts.Take(callerKey(ctx)+" denials", perHour(denialsPerHour), tenancy.Now(ctx)), err)
}

// Package routes is the route table, and the guards that stand before every
// route in it:
//
//	resolve host → turn → control-plane gate → Origin → authenticate → checks → permission → bounds → CSRF → repeat → version → handler
//
// A feature adds typed JSON routes with API and Action, pages with Page and
// Form, and anything else with Raw. Each names who may use it. The router
// answers a repeated submit with the first answer, and stops a change that is based
// on an out-of-date page or ETag, so a handler needs no code for either.
package routes

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/ratelimit"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Config is what a Router needs.
type Config struct {
	Store    *tenancy.Store
	Log      *slog.Logger
	Renderer *templates.Renderer
	// Version goes into the OpenAPI document.
	Version string
	// Brand returns the current realm's look.
	Brand func(context.Context) (templates.Brand, error)
	// Session returns the principal of the request's cookie, or nil.
	Session func(context.Context) (*rbac.Principal, error)
	// Drafts keeps what was typed across a step-up.
	Drafts Drafts
	// Managed, if set, says what on the console's page at a path the realm's provider manages.
	Managed func(ctx context.Context, path string) (templates.Managed, error)
	// OnRealm runs for each request that reaches a realm. It must be cheap.
	OnRealm func(*tenancy.Realm)
	// OnServed runs when such a request has ended, and must be cheap too.
	OnServed func(realm *tenancy.Realm, status int, took time.Duration)
}

// Router adds routes and serves them. Add everything before the first request.
type Router struct {
	*table
	controlPlane bool
}

type table struct {
	Config
	engine  *gin.Engine
	routes  []*Route
	links   []*Route
	bearers []Authenticator
	checks  []Check
	support func(context.Context) (*rbac.Principal, error)
	json    *jsonAPI
	items   map[string]item // by path
	terms   terms
	layers  layers
	speech  Speech
	counts  *ratelimit.Table
}

// layers are the three independent guards of the control plane. They are fields
// so that a test can try each without the others.
type layers struct {
	gate       func(ctx context.Context, path string) (hidden bool)
	group      func(ctx context.Context) (allowed bool)
	permission func(Access, context.Context) error
}

// New returns a router that has the health checks, the assets and the OpenAPI document.
func New(config Config) *Router {
	gin.SetMode(gin.ReleaseMode)
	engine := gin.New()
	// A redirect would answer before the gate, and so reveal a hidden route.
	engine.RedirectTrailingSlash = false
	engine.UseEscapedPath, engine.UnescapePathValues = true, false
	engine.ForwardedByClientIP = false // web.Edge decides whom to believe

	r := &Router{table: &table{Config: config, engine: engine, items: map[string]item{}, layers: layers{
		gate:       tenancy.Hidden,
		group:      func(ctx context.Context) bool { return tenancy.Current(ctx).IsControlPlane() },
		permission: Access.check,
	}}}
	r.counts = ratelimit.NewTable(boundedKeys)
	settings := config.Store.Settings
	engine.Use(web.Edge{Log: config.Log, Proxies: settings.TrustedProxies, HTTPS: settings.Public.HTTPS()}.Handle)
	r.mountHealth()
	engine.Use(r.resolve)
	engine.NoRoute(r.noRoute)
	r.mountAssets()
	r.mountOpenAPI()
	audit.OnRecord(config.Store, onRecord)
	config.Store.Expire(submissionTable, 0)
	config.Store.OnSweep(sweepSubmissions)
	return r
}

// ControlPlane returns the route group that exists only on the system realm's
// hosts. Its paths start with /admin/realms or /admin/fleet, after /api or alone.
func (r *Router) ControlPlane() *Router { return &Router{table: r.table, controlPlane: true} }

// Table lists the routes in the order in which they were added.
func (r *Router) Table() []Route {
	list := make([]Route, len(r.routes))
	for i, route := range r.routes {
		list[i] = *route
	}
	return list
}

func (r *Router) ServeHTTP(w http.ResponseWriter, req *http.Request) { r.engine.ServeHTTP(w, req) }

// Raw adds a route whose handler writes the response itself. An error that it
// returns is sent as a problem document. With a Doc, the route is also listed in
// the OpenAPI document, without schemas.
func (r *Router) Raw(route Route, handle func(c *gin.Context) error) {
	r.add(route, handle)
	if route.Summary != "" {
		r.json.describeRaw(r.controlPlane, route)
	}
}

// add panics on a route that is not properly guarded, so it can't get past a test.
func (r *Router) add(route Route, handle func(c *gin.Context) error) {
	switch {
	case route.Access.audience == undeclared || route.Name == "" || (route.Access.audience == permitted && route.Access.permission == ""):
		panic(fmt.Sprintf("route %s %s lacks a name or an access rule", route.Method, route.Path))
	case tenancy.ControlPlanePath(route.Path) != r.controlPlane:
		panic(fmt.Sprintf("route %s: the control plane's paths, and no others, go in its group", route.Path))
	case r.controlPlane && !route.Access.onControlPlane():
		panic(fmt.Sprintf("route %s needs a control-plane permission", route.Path))
	}
	r.routes = append(r.routes, &route)
	if route.link != nil {
		r.links = append(r.links, &route)
		slices.SortStableFunc(r.links, func(a, b *Route) int {
			return slices.Compare([]int{int(a.link.section), a.link.order}, []int{int(b.link.section), b.link.order})
		})
	}
	serve := func(c *gin.Context) { r.serve(c, &route, handle) }
	path := strings.NewReplacer("{", ":", "}", "").Replace(route.Path)
	r.engine.Handle(route.Method, path, serve)
	if route.Method == http.MethodGet {
		r.engine.HEAD(path, serve)
	}
}

func (r *Router) resolve(c *gin.Context) {
	ctx := c.Request.Context()
	ctx, err := r.Store.Resolve(ctx, web.From(ctx).Host)
	if err != nil {
		r.refuse(c, err)
		return
	}
	setContext(ctx, c)
	realm := tenancy.Current(ctx)
	if realm != nil {
		if r.OnServed != nil {
			defer func(start time.Time) { r.OnServed(realm, c.Writer.Status(), time.Since(start)) }(time.Now())
		}
		// Before the gate, or a hidden path would be the only one that is answered at once.
		turn, err := r.awaitRealm(c, realm)
		if err != nil {
			r.refuse(c, err)
			return
		}
		defer turn.Leave()
	}
	if r.layers.gate(ctx, c.Request.URL.Path) {
		r.NotFound(c)
		return
	}
	if realm != nil && r.OnRealm != nil {
		r.OnRealm(realm)
	}
	c.Next()
}

func setContext(ctx context.Context, c *gin.Context) { c.Request = c.Request.WithContext(ctx) }

package routes

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/spool"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/tenancy"
)

const signOutPath = "/logout"

// CSRFHeader carries the CSRF token on changes made with the cookie.
const CSRFHeader = "X-CSRF-Token"

var (
	errOrigin = problem.Forbidden("Request.CrossSite", "The request came from another site. Open the page on this host and try again.")
	errCSRF   = problem.Forbidden("Request.CsrfToken", "The CSRF token is missing or out of date. Reload the page, or send CsrfToken from /api/account/me as X-CSRF-Token.")
	// errOldSession is errCSRF in words for a person.
	errOldSession = problem.Forbidden(errCSRF.Code,
		"You signed in again after this page was opened, so nothing was done. Check the page and try once more.")
	errBearer = problem.Unauthorized("Auth.InvalidToken", "The token is not valid for this realm's API. It may have expired or been revoked.")
)

// Authorization is the Authorization header of a request.
type Authorization struct {
	// Scheme is in lower case.
	Scheme  string
	Token   string
	Request *http.Request
}

// Authenticator returns the principal behind one kind of token. It returns nil
// for a token that is not of its kind, or not valid.
type Authenticator func(ctx context.Context, auth Authorization) (*rbac.Principal, error)

// Check can refuse an authenticated caller before the permission is looked at.
type Check func(ctx context.Context, route Route) error

// AcceptTokens adds a kind of control-plane token. Pages accept none.
func (r *Router) AcceptTokens(authenticate Authenticator) {
	r.bearers = append(r.bearers, authenticate)
}

// AddCheck adds a check to every route that refuses anonymous callers.
func (r *Router) AddCheck(check Check) { r.checks = append(r.checks, check) }

// Identify puts the cookie's principal, if any, into the request's context and
// returns that context. It is for Protocol routes that a browser navigates to.
// It checks neither Origin nor CSRF token.
func (r *Router) Identify(c *gin.Context) (context.Context, error) {
	ctx, err := r.identify(c)
	if err == nil && rbac.From(ctx) != nil {
		r.countVisit(c)
	}
	return c.Request.Context(), err
}

func (r *Router) identify(c *gin.Context) (context.Context, error) {
	ctx := c.Request.Context()
	p, err := r.Session(ctx)
	if p != nil && err == nil {
		ctx = rbac.WithPrincipal(ctx, p)
		setContext(ctx, c)
	}
	return ctx, err
}

func (r *Router) serve(c *gin.Context, route *Route, handle func(*gin.Context) error) {
	if r.controlPlane && !r.layers.group(c.Request.Context()) {
		r.NotFound(c)
		return
	}
	err := r.admit(c, route)
	if err == nil {
		err = r.bound(c, route)
	}
	if err == nil && route.Access.audience == anyone {
		err = web.KeepSmall(c.Writer, c.Request)
	}
	if err == nil && route.timeout > 0 {
		defer web.Extend(c, route.maxBody, route.timeout)()
		err = web.CheckLength(c.Request, route.maxBody)
	}
	var held heldTurns
	defer held.leave()
	if err == nil {
		err = r.awaitCaller(c, route, &held)
	}
	defer func() {
		if form := c.Request.MultipartForm; form != nil {
			_ = form.RemoveAll()
		}
	}()
	if err == nil && route.IsPage && !safe(c.Request.Method) {
		err = r.admitForm(c, route)
	}
	if err == nil {
		err = r.dispatch(c, route, handle)
	} else if route.IsPage && (errors.Is(err, rbac.ErrAnonymous) || errors.Is(err, errOldSession)) && repeatPastSession(c, route) {
		return
	} else if route.IsPage && errors.Is(err, rbac.ErrAnonymous) && r.resumeAfterSignIn(c, route) {
		return
	}
	if err != nil {
		r.fail(c, route, err)
	}
}

// dispatch runs the handler of an admitted request, unless that is a repeat or out of date.
func (r *Router) dispatch(c *gin.Context, route *Route, handle func(*gin.Context) error) error {
	run := func() {
		if err := r.ifMatching(c, route, func() error { return handle(c) }); err != nil {
			r.fail(c, route, err)
		}
	}
	s, err := submissionOf(c, route)
	if copied, ok := c.Request.Body.(*spool.File); ok {
		defer copied.Close()
	}
	switch {
	case err != nil:
		return err
	case s != nil:
		return r.once(c, s, run)
	}
	run()
	return nil
}

func (r *Router) admit(c *gin.Context, route *Route) error {
	if err := web.CheckURL(c.Request.URL); err != nil {
		return err
	}
	for i, param := range c.Params {
		c.Params[i].Value, _ = url.PathUnescape(param.Value) // EscapedPath is always well formed
	}
	if route.Access.audience == protocol {
		return nil
	}
	if err := r.authenticate(c, route); err != nil {
		return err
	}
	ctx := c.Request.Context()
	if route.Access.Authenticated() && rbac.From(ctx) != nil {
		for _, check := range r.checks {
			if err := check(ctx, *route); err != nil {
				return err
			}
		}
	}
	if route.Path == whoAmIPath && rbac.IsSupport(ctx) {
		return nil
	}
	return r.layers.permission(route.Access, ctx)
}

// authenticate never falls back from a bad Authorization header to the cookie.
func (r *Router) authenticate(c *gin.Context, route *Route) error {
	if header := c.GetHeader("Authorization"); header != "" && !route.IsPage && route.Access.Authenticated() {
		return r.authenticateToken(c, header)
	}
	changing := !safe(c.Request.Method)
	if changing && !sameOrigin(c.Request, route) {
		return errOrigin
	}
	if !route.Access.Authenticated() && (changing || !route.IsPage) {
		return nil
	}
	ctx, err := r.identifyFor(c, route)
	if p := rbac.From(ctx); err == nil && p != nil && changing && !route.IsPage && !validCSRF(p, c.GetHeader(CSRFHeader)) {
		return errCSRF
	}
	return err
}

func (r *Router) authenticateToken(c *gin.Context, header string) error {
	ctx := c.Request.Context()
	scheme, token, _ := strings.Cut(header, " ")
	auth := Authorization{Scheme: strings.ToLower(scheme), Token: strings.TrimSpace(token), Request: c.Request}
	for _, authenticate := range r.bearers {
		p, err := authenticate(ctx, auth)
		if err != nil {
			return err
		}
		if p != nil {
			setContext(rbac.WithPrincipal(ctx, p), c)
			return nil
		}
	}
	return errBearer
}

// admitForm comes after the permission check, so that only a caller who may use
// an upload gets to send one.
func (r *Router) admitForm(c *gin.Context, route *Route) error {
	if err := web.ParseForm(c.Request); err != nil {
		return err
	}
	ctx, token := c.Request.Context(), c.Request.PostFormValue(templates.CSRFField)
	if route.Access.Authenticated() {
		// Whoever presses Sign out in an old tab must not be left signed in.
		if validCSRF(rbac.From(ctx), token) || (route.Path == signOutPath && token != "" && provesOrigin(c.Request)) {
			return nil
		}
		return errOldSession
	}
	if route.Access.audience == protocol {
		return nil
	}
	if err := web.CheckSmallForm(c.Request); err != nil || token == "" {
		return err
	}
	p, err := r.Session(ctx)
	if err == nil && validCSRF(p, token) {
		setContext(rbac.WithPrincipal(ctx, p), c)
	}
	return err
}

func validCSRF(p *rbac.Principal, token string) bool {
	return p != nil && p.CSRF != "" && secret.Equal(p.CSRF, token)
}

// provesOrigin is for a request that sameOrigin has passed. It reports whether a browser vouched for it.
func provesOrigin(req *http.Request) bool {
	origin := req.Header.Get("Origin")
	return req.Header.Get("Sec-Fetch-Site") == "same-origin" || (origin != "" && origin != "null")
}

// sameOrigin refuses a change that a browser makes for another site, a sibling
// realm included. A request with neither header is not from a browser.
func sameOrigin(req *http.Request, route *Route) bool {
	site := req.Header.Get("Sec-Fetch-Site")
	if site != "" && site != "same-origin" && site != "none" {
		return false
	}
	switch origin := req.Header.Get("Origin"); origin {
	case "":
		return true
	case "null":
		// A page that sends no referrer posts this. Browsers add Sec-Fetch-Site only on
		// https and localhost; elsewhere the token in the form has to be proof enough.
		return site != "" || (route.secretURL && !strings.HasPrefix(tenancy.Issuer(req.Context()), "https:"))
	default:
		return strings.EqualFold(strings.TrimSuffix(strings.Replace(origin, ".:", ":", 1), "."), tenancy.Issuer(req.Context()))
	}
}

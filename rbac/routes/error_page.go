package routes

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/templates/locales"
	"realmgate/tenancy"
)

// step is a way on from an error page.
type step struct{ Href, Label string }

type errorPage struct {
	problem.Problem
	steps []templates.NavItem
}

var headings = map[int]string{
	http.StatusUnauthorized:          "You need to sign in",
	http.StatusForbidden:             "You can't do this",
	http.StatusNotFound:              "We couldn't find that",
	http.StatusMethodNotAllowed:      "This address can't be opened that way",
	http.StatusRequestTimeout:        "That took too long",
	http.StatusRequestEntityTooLarge: "That is too large",
	http.StatusTooManyRequests:       "Please wait a moment",
	http.StatusInternalServerError:   "Something went wrong",
	http.StatusServiceUnavailable:    "This isn't available right now",
}

var headingsByCode = map[string]string{
	errCSRF.Code:       "This page was out of date",
	errOrigin.Code:     "This came from another site",
	errAnswerGone.Code: "This is already done",
	errStillAtIt.Code:  "This is still being done",
}

// renewals says where somebody whose mailed link has died gets a new one.
var renewals = map[string]step{
	"/bootstrap":             {"/forgot-password", "Get a new link"},
	"/register/finish":       {"/register", "Register again"},
	"/login/link/use":        {"/login/link", "Get a new link"},
	"/verify-email":          {"/account/security", "Get a new link"},
	"/account/email/confirm": {"/account", "Check your email address"},
}

// deadSetupLink is the code, with status 404, of a mailed link that only the admin who sent it can replace.
const deadSetupLink = "SetupLink.Invalid"

// guided is an error with a way on.
type guided struct {
	error
	next step
}

func (g guided) Unwrap() error { return g.error }

// WithNextStep returns err with a button for its error page. The API ignores that.
func WithNextStep(err error, href, label string) error {
	if err == nil {
		return nil
	}
	return guided{err, step{href, label}}
}

// ErrorPage ends the request with a page that explains err and offers a way on.
func (r *Router) ErrorPage(c *gin.Context, err error) {
	ctx := c.Request.Context()
	req := web.From(ctx)
	p := req.Fail(err)
	page := errorPage{Problem: p.Document(req.ID)}
	page.Title = cmp.Or(headingsByCode[p.Code], headings[p.Status], "That didn't work")
	if c.Abort(); c.Writer.Written() {
		return
	}
	if tenancy.Current(ctx) == nil {
		writeUnbranded(c, page)
		return
	}
	if !errors.Is(err, errNotFound) { // which must not tell one address from another
		r.guide(c, err, &page)
	}
	frame := templates.Frame{Brand: templates.Brand{Name: tenancy.Current(ctx).DisplayName}, RequestID: req.ID, Steps: page.steps}
	if errors.Is(err, errNotFound) || !templates.IsAdminPath(c.Request.URL.Path) {
		frame.Words = r.errorWords(ctx, p.CallerFault())
	}
	if p.CallerFault() { // otherwise the database may be the trouble
		if brand, err := r.Brand(ctx); err == nil {
			frame.Brand = brand
		}
	}
	if r.write(c, p.Status, "error", frame, page.Problem) != nil {
		web.WriteProblem(c, err)
	}
}

// writeUnbranded does not say whether a realm is switched off or was never there.
func writeUnbranded(c *gin.Context, page errorPage) {
	if page.Status == http.StatusNotFound {
		page.Title = "Sign-in isn't available at this address"
		page.Detail = "It may be switched off, or the address may be mistyped. Go back to your app, or ask the people who run it."
	}
	words := locales.Everything().Words(web.From(c.Request.Context()).Languages()...)
	html, policy := templates.UnbrandedIn(words, page.Title, page.Detail, page.RequestID)
	c.Header("Content-Security-Policy", policy)
	c.Data(page.Status, "text/html; charset=utf-8", html)
}

// guide picks the steps: the error's own, what suits its kind, and the way back to the app.
func (r *Router) guide(c *gin.Context, err error, page *errorPage) {
	ctx, request := c.Request.Context(), c.Request
	offer := func(href, label string) { page.steps = append(page.steps, templates.NavItem{Path: href, Label: label}) }
	if own, ok := errors.AsType[guided](err); ok {
		offer(own.next.Href, own.next.Label)
	}
	returnTo := web.LocalPath(cmp.Or(request.PostForm.Get("return_to"), request.URL.Query().Get("return_to")), "")
	from := r.Visit(c).NearestPage(ctx, pageURL(c).RequestURI())
	renewal, mailed := renewals[c.FullPath()]
	mailed = mailed || page.Code == deadSetupLink
	switch passing := page.Status == http.StatusTooManyRequests || page.Status >= http.StatusInternalServerError; {
	case mailed && !passing && page.Code != errOrigin.Code:
		// Any other status says that the realm has turned such links off.
		if page.Title = "This link no longer works"; page.Status == http.StatusBadRequest {
			offer(withReturn(renewal.Href, returnTo), renewal.Label)
		}
		offer(withReturn("/login", returnTo), "Sign in")
	case page.Status == http.StatusMethodNotAllowed:
		if nearest := r.Visit(c).NearestPage(ctx, request.URL.Path); nearest != request.URL.Path {
			offer(nearest, "Go to its page")
		}
	case !safe(request.Method):
		if from != "/" {
			offer(from, "Back to the page")
		}
	case passing:
		offer("", "Try again") // this address, which may hold a token
	case page.Status == http.StatusUnauthorized:
		offer(withReturn("/login", from), "Sign in")
	case errors.Is(err, rbac.ErrStepUp):
		offer(withReturn("/login?prompt=login", from), "Confirm that it is you")
	case page.Status == http.StatusForbidden && rbac.From(ctx) != nil:
		offer(withReturn("/login?prompt=login", from), "Sign in as somebody else")
	case page.Status == http.StatusNotFound:
		if list := r.listAbove(c); list != nil {
			offer(list.Path, "Go to "+list.Label)
		}
	}
	switch {
	case strings.HasPrefix(returnTo, "/connect/") || strings.HasPrefix(returnTo, "/apps/"):
		offer(returnTo, "Continue to your app")
	case returnTo != "" && returnTo != "/" && !mailed:
		offer(returnTo, "Continue")
	}
}

// listAbove returns the entry of the sidebar under which the request's page lies, or nil.
func (r *Router) listAbove(c *gin.Context) (found *templates.NavItem) {
	for _, item := range r.navigation(c.Request.Context()) {
		if strings.HasPrefix(c.Request.URL.Path, item.Path+"/") && (found == nil || len(item.Path) > len(found.Path)) {
			found = &item
		}
	}
	return found
}

func withReturn(address, returnTo string) string {
	if returnTo == "" || returnTo == "/" {
		return address
	}
	separator := "?"
	if strings.Contains(address, "?") {
		separator = "&"
	}
	return address + separator + url.Values{"return_to": {returnTo}}.Encode()
}

// wantsPage reports whether a person is looking at the answer. Java's own client
// also asks for HTML first, and a script of a page says that it is one.
func wantsPage(request *http.Request) bool {
	mode := request.Header.Get("Sec-Fetch-Mode")
	return strings.Contains(request.Header.Get("Accept"), "text/html") && (mode == "" || mode == "navigate") &&
		!strings.HasPrefix(request.UserAgent(), "Java")
}

// refuse ends a request that is not for a page, in the form that its sender can read.
func (r *Router) refuse(c *gin.Context, err error) {
	if wantsPage(c.Request) && c.GetHeader("Authorization") == "" {
		r.ErrorPage(c, err)
		return
	}
	web.WriteProblem(c, err)
}

package routes

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/tenancy"
)

const (
	flashCookie = "realmgate_flash"
	// The purpose under which a message is sealed gives its tone.
	flashPurpose   = "flash"
	warningPurpose = "flash-warning"
)

// Handler answers a browser. It ends in Render or Redirect, or returns an error.
type Handler func(ctx context.Context, v *Visit) error

// Visit is one request for a page.
type Visit struct {
	*gin.Context
	router *Router
	// rejected is why the posted form is being shown again.
	rejected *problem.Error
	// stale is set if that is because the form was out of date.
	stale *staleForm
	// lookout is set while a page is rendered only to compare it with a posted form.
	lookout *lookout
	began   time.Time
}

// Page adds a route whose errors are shown as pages. An anonymous visitor of a
// guarded page is sent to sign in, and comes back.
func (r *Router) Page(route Route, handle Handler) { r.Form(route, handle, nil) }

// Form is Page for a post. If handle fails through the visitor's fault, show runs
// instead, and its page has the error and all that was typed. The router also runs
// show unseen, to learn whether the form is out of date, so it must change nothing.
func (r *Router) Form(route Route, handle, show Handler) {
	if route.IsPage, route.handle = true, &handle; show != nil {
		route.show = &show
	}
	r.add(route, func(c *gin.Context) error {
		if route.secretURL {
			c.Header("Referrer-Policy", "no-referrer")
		}
		v := r.Visit(c)
		err := v.handleCurrent(&route, handle, show)
		if err == nil || show == nil || c.Writer.Written() || !problem.From(err).CallerFault() ||
			errors.Is(err, rbac.ErrStepUp) || errors.Is(err, rbac.ErrAnonymous) {
			return err
		}
		r.auditRefusal(c, &route, err)
		v.showAgain(err, show)
		return nil
	})
}

func (v *Visit) showAgain(cause error, show Handler) {
	ctx := v.Request.Context()
	if v.rejected = web.From(ctx).Fail(cause); v.stale != nil {
		again := v.Copy() // gin remembers a query that it has read
		again.Writer, again.Request = v.Writer, v.Request.Clone(ctx)
		again.Request.URL.RawQuery, again.Request.PostForm = v.stale.based.Query, v.stale.merged
		v.Context = again
	}
	if err := show(ctx, v); err != nil {
		v.router.ErrorPage(v.Context, err)
	}
}

// Visit lets a Raw handler render a page.
func (r *Router) Visit(c *gin.Context) *Visit {
	noteLanguages(c.Request)
	return &Visit{Context: c, router: r, began: tenancy.Now(c.Request.Context())}
}

// Render answers with templates/pages/<page>.html.
func (v *Visit) Render(page string, data any) error {
	ctx := v.Request.Context()
	brand, err := v.router.Brand(ctx)
	if err != nil {
		return err
	}
	frame := templates.Frame{Brand: brand, RequestID: web.From(ctx).ID, URL: pageURL(v.Context)}
	if p := rbac.From(ctx); p != nil {
		frame.CSRF, frame.Nav = p.CSRF, v.router.navigation(ctx)
		frame.Viewer = &templates.Viewer{Name: p.UserName, Email: p.Email}
		if p.FullName != "" {
			frame.Viewer.Name = p.FullName
		}
		frame.Support = (*templates.Support)(p.Support)
	}
	if err := v.speak(ctx, &frame); err != nil {
		return err
	}
	if v.lookout != nil {
		return v.lookout.render(v.router.Renderer, page, frame, data)
	}
	if frame.Stamper, err = v.stamper(ctx, page); err != nil {
		return err
	}
	if frame.Flash, frame.Warning = takeFlash(ctx); frame.Viewer != nil {
		if err := v.restoreDraft(&frame); err != nil {
			return err
		}
	}
	if frame.Viewer != nil && v.router.Managed != nil {
		if frame.Managed, err = v.router.Managed(ctx, frame.URL.EscapedPath()); err != nil {
			return err
		}
	}
	status := http.StatusOK
	if v.rejected != nil {
		status = v.rejected.Status
		frame.Form = templates.Form{Values: v.Request.PostForm, Action: v.Request.URL.Path, Problem: v.rejected}
	}
	if v.stale != nil {
		frame.Form.Conflict = v.stale.conflict
	}
	return v.router.write(v.Context, status, page, frame, data)
}

// Redirect sends the browser on. The next page shows the message, if any, as good news.
func (v *Visit) Redirect(location, message string) error {
	return v.redirect(location, flashPurpose, message)
}

// Warn is Redirect for a message which says that something did not work.
func (v *Visit) Warn(location, message string) error {
	return v.redirect(location, warningPurpose, message)
}

func (v *Visit) redirect(location, purpose, message string) error {
	if ctx := v.Request.Context(); message != "" {
		key, err := tenancy.Key(ctx)
		if err != nil {
			return err
		}
		// Sealed, so that no other host can put words on our pages.
		web.From(ctx).SetCookie(flashCookie, base64.RawURLEncoding.EncodeToString(key.Seal(purpose, []byte(message))), time.Minute)
	}
	// http.Redirect would clean the path, and with it a query that holds slashes.
	v.Header("Location", location)
	v.AbortWithStatus(http.StatusSeeOther)
	return nil
}

// AllowFormRedirects is for a page whose form ends in a redirect to another site.
func (v *Visit) AllowFormRedirects() {
	v.Header("Content-Security-Policy", web.PolicyWithoutFormAction)
}

func takeFlash(ctx context.Context) (success, warning string) {
	req := web.From(ctx)
	sealed, _ := base64.RawURLEncoding.DecodeString(req.Cookie(flashCookie))
	key, err := tenancy.Key(ctx)
	if len(sealed) == 0 || err != nil {
		return "", ""
	}
	req.ClearCookie(flashCookie)
	good, _ := key.Open(flashPurpose, sealed)
	bad, _ := key.Open(warningPurpose, sealed)
	return string(good), string(bad)
}

func (r *Router) navigation(ctx context.Context) []templates.NavItem {
	var items []templates.NavItem
	for _, route := range r.links {
		if !tenancy.Hidden(ctx, route.Path) && route.Access.check(ctx) == nil && (route.link.listed == nil || route.link.listed(ctx)) {
			items = append(items, route.link.item)
		}
	}
	return items
}

func (r *Router) write(c *gin.Context, status int, page string, frame templates.Frame, data any) error {
	var html bytes.Buffer
	if err := r.Renderer.Page(&html, page, frame, data); err != nil {
		return err
	}
	c.Data(status, "text/html; charset=utf-8", html.Bytes())
	return nil
}

package routes

import (
	"context"
	"maps"
	"net/url"

	"github.com/gin-gonic/gin"

	"realmgate/internal/formstate"
	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/tenancy"
)

// Draft is a post that a step-up has interrupted, or that came after its session had ended.
type Draft struct {
	// UserID is set in the second case. The draft then waits for that user's next session in this browser.
	UserID string `json:",omitempty"`
	// Page is the path that showed the form, and Action the one that it was posted to.
	Page, Action string
	Values       url.Values
}

// Drafts keeps one Draft for the caller's session.
type Drafts interface {
	KeepDraft(ctx context.Context, draft Draft) error
	// TakeDraft removes and returns the draft of a page, or returns nil.
	TakeDraft(ctx context.Context, page string) (*Draft, error)
}

// keepDraft saves typing and nothing else, so the step-up goes on if it fails.
func (r *Router) keepDraft(c *gin.Context) {
	if !safe(c.Request.Method) {
		r.storeDraft(c, "")
	}
}

func (r *Router) storeDraft(c *gin.Context, userID string) bool {
	ctx := c.Request.Context()
	draft := Draft{
		UserID: userID, Page: r.Visit(c).NearestPage(ctx, pageURL(c).Path), Action: c.Request.URL.Path, Values: maps.Clone(c.Request.PostForm),
	}
	draft.Values.Del(templates.CSRFField)
	err := r.Drafts.KeepDraft(ctx, draft)
	if err != nil && !problem.From(err).CallerFault() {
		r.Log.Error("could not keep a form across a sign-in", "request_id", web.From(ctx).ID, "error", err)
	}
	return err == nil
}

// resumeAfterSignIn answers a form whose session has ended, and keeps what was typed. The form's
// sealed version says whose it was, so a stranger can store nothing. It reports whether it answered.
func (r *Router) resumeAfterSignIn(c *gin.Context, route *Route) bool {
	ctx, request := c.Request.Context(), c.Request
	if route.Path == signOutPath || c.ContentType() != "application/x-www-form-urlencoded" || request.ContentLength > web.SmallBodyBytes ||
		web.KeepSmall(c.Writer, request) != nil || web.ParseForm(request) != nil {
		return false
	}
	key, err := tenancy.Key(ctx)
	based, ok := openVersion(key, request.PostForm.Get(formstate.VersionField))
	if err != nil || !ok || based.UserID == "" || tenancy.Now(ctx).Sub(based.At) > formMemory {
		return false
	}
	// The repeat of a form that was handled must not be called unsaved.
	if s, err := submissionOf(c, route); err != nil || s != nil && s.isTaken(ctx) || !r.storeDraft(c, based.UserID) {
		return false
	}
	_ = web.From(ctx).Fail(rbac.ErrAnonymous)
	return r.Visit(c).Warn("/login?"+url.Values{"return_to": {pageURL(c).RequestURI()}}.Encode(),
		"Your session has ended, so nothing was saved. Sign in again, and what you typed comes back.") == nil
}

// restoreDraft fills a form in again. It never sends it: the person does.
func (v *Visit) restoreDraft(frame *templates.Frame) error {
	if !safe(v.Request.Method) {
		return nil
	}
	draft, err := v.router.Drafts.TakeDraft(v.Request.Context(), v.Request.URL.Path)
	if draft != nil {
		frame.Form = templates.Form{Values: draft.Values, Action: draft.Action, Unsent: true}
	}
	return err
}

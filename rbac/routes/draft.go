package routes

import (
	"context"
	"maps"
	"net/url"

	"github.com/gin-gonic/gin"

	"realmgate/internal/web"
	"realmgate/templates"
)

// Draft is a post that a step-up has interrupted.
type Draft struct {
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
	if safe(c.Request.Method) {
		return
	}
	ctx := c.Request.Context()
	draft := Draft{Page: r.Visit(c).NearestPage(ctx, pageURL(c).Path), Action: c.Request.URL.Path, Values: maps.Clone(c.Request.PostForm)}
	draft.Values.Del(templates.CSRFField)
	if err := r.Drafts.KeepDraft(ctx, draft); err != nil {
		r.Log.Error("could not keep a form across a step-up", "request_id", web.From(ctx).ID, "error", err)
	}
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

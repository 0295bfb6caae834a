package routes

import (
	"net/url"

	"realmgate/internal/web"
	"realmgate/rbac"
)

// Finish ends a post: with err if the change failed, and otherwise with Redirect.
func (v *Visit) Finish(err error, location, message string) error {
	if err != nil {
		return err
	}
	return v.Redirect(location, message)
}

// Back returns the page of this host that a form was posted from, or fallback.
func (v *Visit) Back(fallback string) string {
	if from := pageURL(v.Context); from.Path != "/" && from.Path != v.Request.URL.Path {
		return from.RequestURI()
	}
	return fallback
}

// RequireToShow guards a page that a rejected post shows again, since the right to
// post is not the right to read. Without the permission, the caller gets only
// the reason for the rejection.
func (v *Visit) RequireToShow(permission rbac.Permission) error {
	err := rbac.Require(v.Request.Context(), permission)
	if err != nil && v.rejected != nil {
		return v.rejected
	}
	return err
}

// SignInAgain sends the person to prove who they are, and back to this page.
// Unlike rbac.ErrStepUp it is no denial, so it is not audited.
func (v *Visit) SignInAgain() error {
	return v.Redirect("/login?"+url.Values{"prompt": {"login"}, "return_to": {pageURL(v.Context).RequestURI()}}.Encode(), "")
}

// RenderFailure is Render for a page that explains err and offers a way on. The
// answer has the error's status, and the layout shows its detail.
func (v *Visit) RenderFailure(err error, page string, data any) error {
	v.rejected = web.From(v.Request.Context()).Fail(err)
	return v.Render(page, data)
}

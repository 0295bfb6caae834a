package routes

import "realmgate/internal/web"

// RenderFailure is Render for a page that explains err and offers a way on. The
// answer has the error's status, and the layout shows its detail.
func (v *Visit) RenderFailure(err error, page string, data any) error {
	v.rejected = web.From(v.Request.Context()).Fail(err)
	return v.Render(page, data)
}

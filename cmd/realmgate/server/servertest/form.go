package servertest

import (
	"net/url"
	"strings"
)

// FormTo returns the action of the page's form that posts to a path, and what a
// browser would send with it. The action is "" if there is no such form.
func (r *Response) FormTo(path string) (action string, values url.Values) {
	for _, form := range r.Find("form[method=post]").EachIter() {
		if action = form.AttrOr("action", ""); action == path || strings.HasPrefix(action, path+"?") {
			return action, formValues(form)
		}
	}
	return "", url.Values{}
}

package routes

import (
	"context"
	"fmt"
	"net/http"
)

// PageAt returns the handler of the page at a path, as the show of a form that one feature
// has put on another's page. The form's route must have that page's parameters.
func (r *Router) PageAt(path string) Handler {
	return func(ctx context.Context, v *Visit) error {
		for _, route := range r.routes {
			if route.Method == http.MethodGet && route.Path == path && route.handle != nil {
				if err := v.RequireToShow(route.Access.permission); err != nil {
					return err
				}
				return (*route.handle)(ctx, v)
			}
		}
		return fmt.Errorf("no page is mounted at %s", path)
	}
}

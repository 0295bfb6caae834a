package routes

import "context"

// KeepOnly takes out all guards of the control plane but one: "gate", "group" or
// "permission". Any other name takes out all three.
func (r *Router) KeepOnly(layer string) (restore func()) {
	whole := r.layers
	if layer != "gate" {
		r.layers.gate = func(context.Context, string) bool { return false }
	}
	if layer != "group" {
		r.layers.group = func(context.Context) bool { return true }
	}
	if layer != "permission" {
		r.layers.permission = func(Access, context.Context) error { return nil }
	}
	return func() { r.layers = whole }
}

// HasSecretURL reports whether a mailed link leads to the route.
func (r Route) HasSecretURL() bool { return r.secretURL }

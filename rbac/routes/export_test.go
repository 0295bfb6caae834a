package routes

import (
	"context"
	"net/netip"

	"realmgate/internal/ratelimit"
	"realmgate/tenancy"
)

// UseUp counts all but one of the requests that loopback may have a route store in this minute.
func (r *Router) UseUp(ctx context.Context, route string) error {
	most, kind := addressBound(route)
	key := tenancy.Current(ctx).ID + kind + ratelimit.Subject(netip.MustParseAddr("127.0.0.1"))
	return r.counts.TakeMany(key, most-1, perMinute(most), tenancy.Now(ctx))
}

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

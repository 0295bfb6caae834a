// Package ops is what the private listener serves:
//
//	GET /metrics         Prometheus metrics
//	GET /debug/pprof/    Go's profiles
//	GET /ask?domain=D    200 if an active realm has the domain, for on-demand TLS
//
// Nothing here asks who is calling.
package ops

import (
	"net/http"
	"net/http/pprof"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"realmgate/internal/hostname"
	"realmgate/tenancy"
)

// Handler returns the listener's routes.
func Handler(store *tenancy.Store, metrics *Metrics) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)

	mux.HandleFunc("GET /ask", func(w http.ResponseWriter, req *http.Request) {
		status, text := ask(req, store)
		http.Error(w, text, status)
	})
	return mux
}

func ask(req *http.Request, store *tenancy.Store) (status int, text string) {
	domain, err := hostname.Normalize(req.URL.Query().Get("domain"))
	if err != nil {
		return http.StatusBadRequest, "Give a host name as ?domain="
	}
	switch ctx, err := store.Resolve(req.Context(), domain); {
	case err != nil:
		return http.StatusServiceUnavailable, "The registry does not answer."
	case tenancy.Current(ctx) == nil:
		return http.StatusNotFound, "No active realm has this domain."
	}
	return http.StatusOK, "An active realm has this domain."
}

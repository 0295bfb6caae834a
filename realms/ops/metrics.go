package ops

import (
	"context"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"realmgate/internal/dbpool"
	"realmgate/tenancy"
)

const backlogTimeout = 2 * time.Second

// Metrics are one node's figures. No label names a realm or holds anything that
// a caller chose, so their number does not grow with either.
type Metrics struct {
	registry  *prometheus.Registry
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

// NewMetrics returns metrics that read the store when they are scraped.
func NewMetrics(store *tenancy.Store, version string) *Metrics {
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "realmgate_http_requests_total", Help: "Finished requests on the public listener.",
		}, []string{"method", "route", "status"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "realmgate_http_request_duration_seconds", Help: "Time taken to answer.",
			Buckets: []float64{.001, .005, .025, .1, .25, 1, 5},
		}, []string{"route"}),
	}
	m.registry.MustRegister(m.requests, m.durations, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { collect(out, store, version) }))
	return m
}

// Add has collect give further metrics at each scrape. They must keep their number bounded.
func (m *Metrics) Add(collect func(chan<- prometheus.Metric)) {
	m.registry.MustRegister(unchecked(collect))
}

// unchecked declares no metrics, so that registering it does not run it.
type unchecked func(chan<- prometheus.Metric)

func (unchecked) Describe(chan<- *prometheus.Desc) {}

func (collect unchecked) Collect(out chan<- prometheus.Metric) { collect(out) }

// Observe counts a request. Without a route, the method is the caller's invention.
func (m *Metrics) Observe(method, route string, status int, took time.Duration) {
	if route == "" {
		method, route = "any", "unmatched"
	}
	m.requests.WithLabelValues(method, route, strconv.Itoa(status)).Inc()
	m.durations.WithLabelValues(route).Observe(took.Seconds())
}

func collect(out chan<- prometheus.Metric, store *tenancy.Store, version string) {
	gauge := func(name, help string, value float64, labels ...string) {
		var names, values []string
		for i := 0; i < len(labels); i += 2 {
			names, values = append(names, labels[i]), append(values, labels[i+1])
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("realmgate_"+name, help, names, nil), prometheus.GaugeValue, value, values...)
	}
	pool := func(server, use string, stats dbpool.Stats) {
		labels := []string{"server", server, "pool", use}
		gauge("db_connections_limit", "The pool's part of DB_MAX_CONNS.", float64(stats.Size), labels...)
		gauge("db_connections_open", "Open connections, idle ones included.", float64(stats.Open), labels...)
		gauge("db_connections_idle", "Open connections that nothing uses.", float64(stats.Idle), labels...)
		gauge("db_waiting", "Callers that wait for a connection.", float64(stats.Waiting), labels...)
		gauge("db_silent_databases", "Databases that hang and are cut off.", float64(stats.Silent), labels...)
	}
	stats := store.Stats()
	gauge("build_info", "The running version.", 1, "version", version)
	gauge("realms", "Realms in the registry, active or not.", float64(stats.Realms))
	gauge("orphan_databases", "Databases that the registry does not know, and that are kept.", float64(stats.Orphans))
	gauge("warm_realms", "Realms in this node's cache.", float64(stats.WarmRealms))
	gauge("registry_age_seconds", "Time since the registry last answered.", stats.RegistryAge.Seconds())
	pool(tenancy.DefaultServer, "registry", stats.Registry)
	for server, stats := range stats.Servers {
		pool(server, "realms", stats)
	}
	ctx, cancel := context.WithTimeout(context.Background(), backlogTimeout)
	defer cancel()
	due, _ := store.Backlog(ctx) // an outage shows in registry_age_seconds
	gauge("due_work", "Background work that is due and that no node has started.", float64(due))
}

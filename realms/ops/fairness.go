package ops

import (
	"github.com/prometheus/client_golang/prometheus"

	"realmgate/internal/password"
	"realmgate/tenancy"
)

// AddFairness adds the figures of the queues in which realms take turns, and of the connection budget.
func (m *Metrics) AddFairness(store *tenancy.Store, hasher *password.Hasher) {
	describe := func(name, help, label string) *prometheus.Desc {
		return prometheus.NewDesc("realmgate_"+name, help, []string{label}, nil)
	}
	waiting := describe("turns_waiting", "Requests and jobs that wait for their realm's turn.", "queue")
	refused := describe("turns_refused_total", "Those that found their realm's line full, or gave up waiting.", "queue")
	swaps := describe("db_connections_replaced_total", "Connections closed while in demand, because the budget is too small.", "server")
	m.Add(func(out chan<- prometheus.Metric) {
		queues := store.Turns().Stats()
		queues["hashing"] = hasher.Stats()
		for name, stats := range queues {
			out <- prometheus.MustNewConstMetric(waiting, prometheus.GaugeValue, float64(stats.Waiting), name)
			out <- prometheus.MustNewConstMetric(refused, prometheus.CounterValue, float64(stats.Refused), name)
		}
		for server, count := range store.Swaps() {
			out <- prometheus.MustNewConstMetric(swaps, prometheus.CounterValue, float64(count), server)
		}
	})
}

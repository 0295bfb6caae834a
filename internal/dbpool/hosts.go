package dbpool

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// hosts is the hosts of one URL, of which one at a time is the primary. The driver
// would always begin with the first, and let it use up the time of all.
type hosts struct {
	configs []*pgx.ConnConfig
	// primary is the host that answered last, and next the one to try first.
	primary, next atomic.Int32
}

func splitHosts(config *pgx.ConnConfig) *hosts {
	h := &hosts{}
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	for _, way := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		// A host comes twice if it may be tried with and without TLS.
		if i := slices.IndexFunc(h.configs, func(c *pgx.ConnConfig) bool { return c.Host == way.Host && c.Port == way.Port }); i >= 0 {
			h.configs[i].Fallbacks = append(h.configs[i].Fallbacks, way)
			continue
		}
		one := config.Copy()
		one.Host, one.Port, one.TLSConfig, one.Fallbacks = way.Host, way.Port, way.TLSConfig, nil
		h.configs = append(h.configs, one)
	}
	for _, one := range h.configs {
		if len(h.configs) > 1 && one.ValidateConnect == nil { // a standby would serve stale rows, and take no write
			one.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
		}
	}
	return h
}

// dial gives each host an equal part of the time that is left.
func (h *hosts) dial(ctx context.Context, connect func(context.Context, *pgx.ConnConfig) (postgresConn, error)) (postgresConn, error) {
	var failures error
	count, start := int32(len(h.configs)), h.next.Load() //nolint:gosec // a URL names a few hosts
	for i := range count {
		host, attempt, cancel := (start+i)%count, ctx, context.CancelFunc(func() {})
		if deadline, ok := ctx.Deadline(); ok {
			attempt, cancel = context.WithTimeout(ctx, time.Until(deadline)/time.Duration(count-i))
		}
		conn, err := connect(attempt, h.configs[host].Copy())
		cancel()
		if err == nil {
			h.primary.Store(host)
			h.next.Store(host)
			conn.deposed = func() bool { return h.primary.Load() != host }
			return conn, nil
		}
		if hasCode(err, unknownDatabase) && host == h.primary.Load() {
			return postgresConn{}, err
		}
		if failures = errors.Join(failures, err); timedOut(err) {
			h.next.CompareAndSwap(host, (host+1)%count)
		}
	}
	return postgresConn{}, failures
}

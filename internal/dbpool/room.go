package dbpool

import (
	"context"
	"errors"
)

// Room is what a PostgreSQL server has to offer.
type Room struct {
	// Connections is what its limits leave after the sessions of other programs.
	Connections int
	// Listeners counts the sessions of this product that wait for notifications: one for each running node.
	Listeners int
}

// Room asks the pool's server. It tells this product's sessions from others by their application name.
func (p *Pool) Room(ctx context.Context) (room Room, err error) {
	if p.engine.Dialect() != Postgres {
		return room, errors.New("only PostgreSQL limits connections")
	}
	home := p.Database(p.engine.Home())
	err = home.QueryRowContext(ctx, `SELECT
			LEAST(current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int
				- COALESCE(current_setting('reserved_connections', true)::int, 0) - COUNT(*) FILTER (WHERE NOT ours),
				(SELECT NULLIF(rolconnlimit, -1) FROM pg_roles WHERE rolname = session_user)),
			COUNT(*) FILTER (WHERE ours AND query LIKE 'LISTEN %')
		FROM (SELECT application_name = current_setting('application_name') AS ours, query FROM pg_stat_activity
			WHERE datid IS NOT NULL AND usesysid IS NOT NULL) AS sessions`).Scan(&room.Connections, &room.Listeners)
	return room, err
}

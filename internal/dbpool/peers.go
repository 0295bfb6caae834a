package dbpool

import (
	"context"

	"github.com/jackc/pgx/v5"
	"gorm.io/gorm"
)

// introduction is the first statement of each direct session on the home database. Its
// lock tells the session from one of release 1.0. It also keeps the views of widen.go
// out of the search path, where the path is PostgreSQL's own and the user has no schema.
const introduction = `SELECT pg_advisory_lock_shared(7265616, 2),
	CASE WHEN current_setting('search_path') = ` + defaultPath + ` AND NOT EXISTS (` + userSchema + ` AND NOT ` + isFormer + `)
	THEN set_config('search_path', 'public', false) END`

// Strangers counts the sessions on a home database that may belong to a node of release 1.0.
type Strangers struct {
	// Listening wait for our notifications, so each is such a node.
	Listening int
	// Others have our application name. They may also be a newer node's, behind a pooler.
	Others int
}

// FindStrangers looks at the sessions of a PostgreSQL server's home, given as a Database or a transaction.
func FindStrangers(ctx context.Context, home gorm.ConnPool, channel string) (found Strangers, err error) {
	err = home.QueryRowContext(ctx, `SELECT count(*) FILTER (WHERE query = $1),
			count(*) FILTER (WHERE query <> $1 AND application_name = current_setting('application_name'))
		FROM pg_stat_activity a WHERE datname = current_database() AND query <> '' AND query NOT LIKE 'SELECT pg\_%'
			AND NOT EXISTS (SELECT FROM pg_locks l WHERE l.pid = a.pid AND locktype = 'advisory' AND classid = 7265616 AND objid = 2)`,
		listenTo(channel)).Scan(&found.Listening, &found.Others)
	return found, err
}

func listenTo(channel string) string { return "LISTEN " + pgx.Identifier{channel}.Sanitize() }

package doctor

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/migrations"
)

// maxClockOffset is well below the shortest lease that nodes hold against each other.
const maxClockOffset = 5 * time.Second

// checkServers reports whether the registry can be read without being made or upgraded.
func (e *examination) checkServers(ctx context.Context) (readable bool) {
	if e.settings.DatabaseURL == "" {
		return e.checkFolder(ctx)
	}
	nodes, budgets := 1, map[string]int{}
	for _, named := range slices.Concat([]configs.DatabaseServer{{Name: configs.DefaultServer, URL: e.settings.DatabaseURL}},
		e.settings.DatabaseServers) {
		check := "server " + named.Name
		engine, _ := dbpool.NewPostgres(named.URL) // the settings have been checked
		pool := dbpool.New(engine, 1, 1)
		pool.Timeout = cmp.Or(e.settings.DBTimeout, pool.Timeout)
		defer pool.Close()
		server, err := pool.Server(ctx)
		if err != nil {
			e.fault(check, "It does not answer: "+err.Error(),
				"Check that it runs, and its URL. If it is lost, see \"When something is lost\" in the manual.")
			continue
		}
		if usable := e.checkServer(check, server); named.Name == configs.DefaultServer {
			home := pool.Database(engine.Home())
			readable = e.checkGrant(ctx, check, home, engine.Home()) && usable && e.checkSchema(ctx, home)
			nodes = max(server.Listeners, 1)
		}
		budgets[server.Instance] += e.settings.DBMaxConns
		e.checkBudget(named.Name, server, nodes, budgets[server.Instance])
		e.checkClock(named.Name, server.ClockOffset)
	}
	return readable
}

func (e *examination) checkServer(check string, server dbpool.Server) (writable bool) {
	switch {
	case server.Standby:
		e.fault(check, "It is a standby, and takes no writes.", "Promote it, or name the primary in its URL. A URL may list both hosts.")
	case !server.CreatesDatabases:
		e.fault(check, "The user "+server.User+" may not create databases.", "Have a superuser run: "+dbpool.GrantCreateDB(server.User))
	default:
		e.ok(check, "PostgreSQL %d, on which %s may create databases.", server.Version, server.User)
	}
	return !server.Standby
}

func (e *examination) checkGrant(ctx context.Context, check string, home dbpool.Database, name string) bool {
	grant, err := home.MissingGrant(ctx)
	if err != nil {
		e.fault(check, "Its grants can't be read: "+err.Error(), "Check the server's log.")
	} else if grant != "" {
		e.fault(check, "The user may not make the registry's tables.",
			fmt.Sprintf("Have the owner of the database %s run this in it: %s", name, grant))
	}
	return err == nil && grant == ""
}

func (e *examination) checkBudget(name string, server dbpool.Server, nodes, each int) {
	const check = "connections"
	if e.settings.DBMaxConnsAuto {
		e.ok(check, "The server %s allows %d, and the nodes size their budgets from that.", name, server.Connections)
		return
	}
	detail := fmt.Sprintf("The server %s allows %d, and the nodes may open %d (%d × %d).", name, server.Connections, nodes*each, nodes, each)
	if nodes*each > server.Connections {
		e.fault(check, detail, fmt.Sprintf("Raise its max_connections, or set REALMGATE_DB_MAX_CONNS to at most %d.",
			server.Connections*e.settings.DBMaxConns/(nodes*each)))
		return
	}
	e.ok(check, "%s", detail)
}

func (e *examination) checkClock(name string, offset time.Duration) {
	if offset.Abs() > maxClockOffset {
		e.fault("clock", fmt.Sprintf("The server %s and this machine are %s apart.", name, offset.Abs().Round(time.Second)),
			"Keep every node and server in step with NTP. Codes, tokens and leases all go by the clock.")
		return
	}
	e.ok("clock", "The server %s and this machine agree.", name)
}

func (e *examination) checkFolder(ctx context.Context) bool {
	const check = "data folder"
	probe, err := os.CreateTemp(e.settings.DataDir, ".probe-*")
	if err == nil {
		defer os.Remove(probe.Name())
		defer probe.Close()
		if _, err = probe.Write(make([]byte, 1<<20)); err == nil {
			err = probe.Sync()
		}
	}
	if err != nil {
		e.fault(check, "It can't be written to: "+err.Error(),
			"Check REALMGATE_DATA_DIR, its owner and the free space. For a new deployment, `realmgate serve` makes it.")
		return false
	}
	e.ok(check, "%s can be written to.", e.settings.DataDir)
	engine, err := dbpool.NewSQLite(e.settings.DataDir)
	if err != nil {
		e.fault(check, err.Error(), "Check REALMGATE_DATA_DIR.")
		return false
	}
	pool := dbpool.New(engine, 1, 1)
	defer pool.Close()
	return e.checkSchema(ctx, pool.Database("registry"))
}

func (e *examination) checkSchema(ctx context.Context, registry dbpool.Database) bool {
	const check = "registry"
	found, err := registry.Exists(ctx)
	var version, revision int64
	if found {
		version, err = migrations.Version(ctx, registry)
	}
	if err == nil && found {
		err = migrations.Registry.CheckReadable(ctx, registry, version)
	}
	switch {
	case dbpool.Undefined(err), err == nil && !found:
		e.fault(check, "There is none.", "If it was lost, run `realmgate recover adopt`. For a new deployment, `realmgate serve` makes it.")
	case err != nil:
		e.fault(check, "It can't be read: "+err.Error(), "If it is damaged, set it aside and run `realmgate recover adopt`.")
	case version < migrations.Registry.Latest():
		e.warn(check, "It is of an earlier release, so the realms were not checked.", "Start a node of this release, or run `realmgate migrate`.")
	default:
		// Revisions follow the clock of whichever machine took them.
		_ = registry.QueryRowContext(ctx, "SELECT revision FROM registry").Scan(&revision) // the next check reports a failure
		if ahead := time.Until(time.UnixMicro(revision)); ahead > maxClockOffset {
			e.fault("clock", fmt.Sprintf("The registry's last change lies %s in this machine's future.", ahead.Round(time.Second)),
				"Keep every node in step with NTP. If a node's clock was ahead and is mended, this ends by itself.")
		} else if registry.Dialect() == dbpool.SQLite {
			e.ok("clock", "It has not gone back since the last change.")
		}
		return true
	}
	return false
}

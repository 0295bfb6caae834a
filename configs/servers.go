package configs

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"realmgate/internal/dbpool"
)

// DefaultServer names the database server that holds the registry.
const DefaultServer = "default"

// DatabaseServer is a further PostgreSQL server for realms.
type DatabaseServer struct {
	Name string
	// URL names a database that exists, from which others are created.
	URL string
}

var (
	// serverStart finds where entries begin, since a URL may itself hold commas.
	serverStart = regexp.MustCompile(`(?:^|[,\s]+)([^,\s=]+)=postgres(?:ql)?://`)
	serverName  = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,39}$`)
)

func parseServers(value string) ([]DatabaseServer, error) {
	starts := serverStart.FindAllStringSubmatchIndex(value, -1)
	if len(starts) == 0 || starts[0][0] != 0 {
		return nil, errors.New("expected entries like eu2=postgres://user:password@host:5432/postgres, separated by commas")
	}
	var servers []DatabaseServer
	for i, start := range starts {
		end := len(value)
		if i+1 < len(starts) {
			end = starts[i+1][0]
		}
		server := DatabaseServer{Name: value[start[2]:start[3]], URL: strings.TrimRight(value[start[3]+1:end], ", ")}
		switch _, err := dbpool.NewPostgres(server.URL); {
		case !serverName.MatchString(server.Name):
			return nil, fmt.Errorf("entry %d: a name is a letter and up to 39 letters, digits, hyphens or underscores, in lower case", i+1)
		case server.Name == DefaultServer:
			return nil, fmt.Errorf("the name %q belongs to the server of DATABASE_URL", DefaultServer)
		case slices.ContainsFunc(servers, func(other DatabaseServer) bool { return other.Name == server.Name }):
			return nil, fmt.Errorf("the server %s is named twice", server.Name)
		case strings.Count(server.URL, "://") > 1:
			return nil, fmt.Errorf("the entry after %s needs the form name=postgres://…", server.Name)
		case err != nil:
			return nil, fmt.Errorf("server %s: %w", server.Name, err)
		}
		servers = append(servers, server)
	}
	return servers, nil
}

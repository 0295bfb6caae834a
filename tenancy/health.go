package tenancy

import (
	"context"
	"slices"
	"sync"

	"realmgate/internal/dbpool"
	"realmgate/migrations"
)

// Health sums up the state of a realm's database.
type Health string

// The states, from the best to the worst.
const (
	Healthy Health = "healthy"
	// Outdated is a database that will be upgraded on first use.
	Outdated Health = "outdated"
	Moving   Health = "moving"
	// Failing is a database that exists but could not be opened.
	Failing     Health = "failing"
	Missing     Health = "missing"
	Unreachable Health = "unreachable"
)

// Condition is what is known of a realm's database.
type Condition struct {
	Health Health
	// Cause explains Failing, Missing and Unreachable.
	Cause     string
	SizeBytes int64
}

// Conditions returns the condition of each of some realms that were just read
// from the registry. It asks each server one question, and opens only databases
// whose last opening failed.
func (s *Store) Conditions(ctx context.Context, realms []*Realm) ([]Condition, error) {
	var moving []string
	if err := s.Registry(ctx).Model(&provision{}).Where("fenced_database <> '' AND NOT abandoned").Pluck("realm_id", &moving).Error; err != nil {
		return nil, err
	}
	databases := map[string][]string{}
	for _, realm := range realms {
		databases[realm.Server] = append(databases[realm.Server], realm.DatabaseName)
	}
	conditions := make([]Condition, len(realms))
	var asking sync.WaitGroup
	for server, names := range databases {
		asking.Go(func() {
			sizes, err := s.sizes(ctx, server, names)
			ctx, cancel := context.WithTimeout(ctx, inquiryTimeout)
			defer cancel()
			for i, realm := range realms {
				switch size, found := sizes[realm.DatabaseName]; {
				case realm.Server != server:
				case err != nil:
					conditions[i] = Condition{Health: Unreachable, Cause: err.Error()}
				case !found:
					conditions[i] = Condition{Health: Missing, Cause: "the server has no such database; " + missingAdvice}
				case slices.Contains(moving, realm.ID):
					conditions[i] = Condition{Health: Moving, SizeBytes: size}
				default:
					conditions[i] = s.examine(ctx, realm)
					conditions[i].SizeBytes = size
				}
			}
		})
	}
	asking.Wait()
	return conditions, nil
}

func (s *Store) examine(ctx context.Context, realm *Realm) Condition {
	db := s.servers[realm.Server].Database(realm.DatabaseName)
	switch {
	case db.Silent():
		return Condition{Health: Unreachable, Cause: "the database has stopped answering"}
	case realm.Fault != "" && !s.recovered(ctx, realm, db):
		return Condition{Health: Failing, Cause: realm.Fault}
	case realm.SchemaVersion < migrations.Realm.Latest():
		return Condition{Health: Outdated}
	}
	return Condition{Health: Healthy}
}

// recovered tries a database again, unless that would start an upgrade.
func (s *Store) recovered(ctx context.Context, realm *Realm, db dbpool.Database) bool {
	if version, err := migrations.Version(ctx, db); err != nil || version < migrations.Realm.Latest() {
		return false
	}
	_, err := s.openRealm(ctx, realm)
	return err == nil
}

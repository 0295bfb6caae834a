package realms

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Database is the state of a realm's database.
type Database struct {
	Name          string
	SchemaVersion int64
	SizeBytes     int64          `doc:"0 when it is not known."`
	Health        tenancy.Health `enum:"healthy,outdated,moving,failing,missing,unreachable"`
	Cause         string         `json:",omitempty" doc:"Why it is failing or unreachable."`
	Replaced      []string       `json:",omitempty" doc:"Former databases that a restore has kept. Not given in lists."`
}

// Purge confirms an act that can't be undone.
type Purge struct {
	Confirm       string `required:"true" doc:"The realm's slug, once more."`
	DeleteBackups bool   `doc:"Also delete the realm's stored backups, which are otherwise kept. Not for purge-replaced."`
}

// Inspect is Get with the state of the database. Call it outside transactions.
func (s *Service) Inspect(ctx context.Context, slug string) (Realm, error) {
	realm, err := s.store.Find(ctx, slug)
	if err != nil {
		return Realm{}, err
	}
	described, err := s.describeDatabases(ctx, []*tenancy.Realm{realm})
	if err != nil {
		return Realm{}, err
	}
	replaced, err := s.store.Replaced(ctx, realm)
	for _, old := range replaced {
		described[0].Database.Replaced = append(described[0].Database.Replaced, old.DatabaseName)
	}
	return described[0], err
}

func (s *Service) describeDatabases(ctx context.Context, list []*tenancy.Realm) ([]Realm, error) {
	conditions, err := s.store.Conditions(ctx, list)
	if err != nil {
		return nil, err
	}
	described := make([]Realm, len(list))
	for i, realm := range list {
		c := conditions[i]
		described[i] = describe(realm)
		described[i].Database = &Database{
			Name: realm.DatabaseName, SchemaVersion: realm.SchemaVersion, SizeBytes: c.SizeBytes, Health: c.Health, Cause: c.Cause,
		}
	}
	return described, s.describeBackups(ctx, list, described)
}

// Purge drops a deactivated realm's databases and destroys its key.
func (s *Service) Purge(ctx context.Context, slug string, in Purge) error {
	return s.purge(ctx, slug, in, "realm.purge", func(ctx context.Context, slug string) error {
		return s.purgeWithBackups(ctx, slug, in.DeleteBackups)
	})
}

// PurgeReplaced drops the databases that restores of a realm have kept.
func (s *Service) PurgeReplaced(ctx context.Context, slug string, in Purge) error {
	if in.DeleteBackups {
		return problem.Invalid("Request.Invalid", "Stored backups are deleted only together with their realm.").On("DeleteBackups")
	}
	return s.purge(ctx, slug, in, "realm.purge_replaced", s.store.PurgeReplaced)
}

func (s *Service) purge(ctx context.Context, slug string, in Purge, action string, drop func(context.Context, string) error) error {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return err
	}
	if err := s.store.CheckCurrent(ctx, slug); err != nil {
		return err
	}
	if _, err := s.store.Orphans(ctx); err != nil { // a former database that the registry has lost holds the key too
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := audit.Hold(ctx); err != nil {
			return err
		}
		realm, err := s.store.Find(ctx, slug)
		if err != nil {
			return err
		}
		if text.Clean(in.Confirm) != realm.Slug {
			return problem.Invalid("Realm.NotConfirmed", "This can't be undone. Confirm it by giving the slug %q once more.", realm.Slug).On("Confirm")
		}
		if err := drop(ctx, slug); err != nil {
			return err
		}
		if err := rbac.RequireRecentSignIn(ctx); err != nil {
			return err
		}
		var changes []audit.Change
		if in.DeleteBackups {
			changes = audit.Diff(nil, &struct{ DeleteBackups bool }{true})
		}
		return audit.Record(ctx, audit.Entry{Action: action, Target: target(realm), Changes: changes})
	})
}

// BeforeMove adds work to do in a realm before its writes pause. It is for a read
// that writes when it is first asked for, and should go on during the move.
func (s *Service) BeforeMove(work func(context.Context) error) { s.pausing = append(s.pausing, work) }

// Move takes a live realm to another database server.
func (s *Service) Move(ctx context.Context, slug, server string, begins func(tenancy.MoveStep)) (Realm, error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return Realm{}, err
	}
	realm, err := s.store.Find(ctx, slug)
	if err != nil {
		return Realm{}, err
	}
	for _, work := range s.pausing {
		if err := work(rbac.AsOperator(s.store.Enter(ctx, realm))); err != nil {
			return Realm{}, err
		}
	}
	if err := s.store.Move(ctx, realm, server, begins); err != nil {
		return Realm{}, err
	}
	before, after := describe(realm), describe(realm)
	after.Server = server
	s.Note(ctx, "realm.move", realm, audit.Diff(&before, &after))
	return after, nil
}

// RotateMasterKey wraps every realm's key under next, and returns their number.
func (s *Service) RotateMasterKey(ctx context.Context, next seal.Key) (int, error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return 0, err
	}
	count, err := s.store.RotateMasterKey(ctx, next)
	if err == nil {
		s.Note(ctx, "master_key.rotate", tenancy.Current(ctx), nil)
	}
	return count, err
}

// Note audits an operator's work that is done and that no transaction could
// span. Such work must be possible while the system realm's database is lost, so
// a failure is only logged.
func (s *Service) Note(ctx context.Context, action string, realm *tenancy.Realm, changes []audit.Change) {
	if err := audit.Record(context.WithoutCancel(ctx), audit.Entry{Action: action, Target: target(realm), Changes: changes}); err != nil {
		s.store.Log.Error("the work is done, but could not be audited", "action", action, "realm", realm.Slug, "error", err)
	}
}

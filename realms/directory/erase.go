package directory

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"realmgate/rbac"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// maxLogins bounds the search of the log, since people can change their email at will.
const maxLogins = 20

// Erase deletes a user and removes what identifies them from the audit log, whose
// chain stays verifiable. It also takes the ID of a user who was deleted earlier.
func (s *Service) Erase(ctx context.Context, id string) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	past, err := readPast(ctx, id)
	if err != nil {
		return err
	}
	err = s.Users.Remove(ctx, id, func(ctx context.Context, user *users.User) error {
		if err := mayEraseActsOf(ctx, id); err != nil {
			return err
		}
		past.note(user.UserName, user.Email)
		return s.forget(ctx, id, past.logins)
	})
	if !errors.Is(err, users.ErrNotFound) || !past.deleted {
		return err
	}
	// Nobody can tell any more how much the account held.
	if err := rbac.Require(ctx, rbac.AuditWrite); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error { return s.forget(ctx, id, past.logins) })
}

// mayEraseActsOf asks for the right to manage the log if the user ever managed
// the directory. Their present roles don't tell, as they can be demoted first.
func mayEraseActsOf(ctx context.Context, id string) error {
	managed, err := audit.ActedOnOthers(ctx, id, "user", "role", "group")
	if err != nil || !managed {
		return err
	}
	return rbac.Require(ctx, rbac.AuditWrite)
}

// past is what the log knows of an account.
type past struct {
	// logins are its latest user names and emails, oldest first.
	logins  []string
	deleted bool
}

func (p *past) note(logins ...string) {
	for _, login := range logins {
		if login != "" {
			p.logins = append(slices.DeleteFunc(p.logins, func(known string) bool { return known == login }), login)
		}
	}
	p.logins = p.logins[max(0, len(p.logins)-maxLogins):]
}

func readPast(ctx context.Context, id string) (p past, err error) {
	err = audit.Each(ctx, audit.Filter{Involving: id, Outcome: audit.Success}, func(e audit.Event) error {
		if e.Target.Type != "user" || e.Target.ID != id {
			return nil
		}
		p.deleted = p.deleted || e.Action == "user.delete"
		for _, change := range e.Changes {
			if slices.Contains([]string{"UserName", "Email", "PendingEmail"}, change.Field) {
				var before, after string
				_, _ = json.Unmarshal(change.Before, &before), json.Unmarshal(change.After, &after) // a side may be absent
				p.note(before, after)
			}
		}
		return nil
	})
	return p, err
}

func (s *Service) forget(ctx context.Context, id string, logins []string) error {
	person := users.Erased{ID: id}
	for _, login := range logins {
		// A name or an email that somebody else has by now is theirs.
		if _, err := s.Users.ByLogin(ctx, login); errors.Is(err, users.ErrNotFound) {
			person.Logins = append(person.Logins, login)
		} else if err != nil {
			return err
		}
	}
	if err := s.Users.EraseTraces(ctx, person); err != nil {
		return err
	}
	if err := audit.Record(ctx, audit.Entry{Action: "user.erase", Target: audit.Target{Type: "user", ID: id}}); err != nil {
		return err
	}
	return audit.Erase(ctx, id, person.Logins...)
}

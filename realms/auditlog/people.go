package auditlog

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// KnowPeople lets filters find a person's events by what their account is called now.
// Call it before serving.
func (s *Service) KnowPeople(accounts *users.Service) { s.users = accounts }

// account returns the user with this ID, user name or email, or nil.
func (s *Service) account(ctx context.Context, ref string) (*users.User, error) {
	if ref == "" || s.users == nil {
		return nil, nil
	}
	user, err := s.users.Get(ctx, ref)
	if errors.Is(err, users.ErrNotFound) {
		user, err = s.users.ByLogin(ctx, ref)
	}
	if errors.Is(err, users.ErrNotFound) {
		return nil, nil
	}
	return user, err
}

// findPerson prefers who has a login now, then who had it, and then who has this full name.
func (s *Service) findPerson(ctx context.Context, ref string) (*audit.Person, error) {
	user, err := s.account(ctx, ref)
	if err != nil {
		return nil, err
	}
	if user != nil {
		return personOf(user.ID, user.Profile), nil
	}
	former, err := audit.FormerOwners(ctx, ref)
	if err != nil {
		return nil, err
	}
	if len(former) > 0 || s.users == nil {
		return &audit.Person{IDs: append(former, ref), Logins: []string{ref}}, nil
	}
	found, err := s.users.List(ctx, paging.Query{Q: ref, Limit: paging.MaxLimit})
	if err != nil {
		return nil, err
	}
	wanted := slices.Sorted(slices.Values(text.Words(ref)))
	namesakes := slices.DeleteFunc(found.Items, func(a users.Account) bool {
		return len(wanted) == 0 || !slices.Equal(wanted, slices.Sorted(slices.Values(text.Words(a.FullName()))))
	})
	switch len(namesakes) {
	case 0: // it may be the ID of a deleted user, or the name on an invite
		return &audit.Person{IDs: []string{ref}, Logins: []string{ref}}, nil
	case 1:
		return personOf(namesakes[0].ID, namesakes[0].Profile), nil
	}
	return nil, problem.Invalid("Audit.PersonUnclear", "%d people have this name. Give a user name or an email.", len(namesakes)).On("person")
}

func personOf(id string, p users.Profile) *audit.Person {
	return &audit.Person{IDs: []string{id}, Logins: text.CleanList([]string{p.UserName, p.Email})}
}

// resolve turns a query into a filter. An actor or target that is somebody's login
// also finds their events from before they had it.
func (s *Service) resolve(ctx context.Context, q Query, search string) (audit.Filter, error) {
	filter, err := q.filter(search)
	if err != nil {
		return filter, err
	}
	actor, actorErr := s.account(ctx, text.Clean(q.Actor))
	target, targetErr := s.account(ctx, text.Clean(q.Target))
	if err := errors.Join(actorErr, targetErr); err != nil {
		return filter, err
	}
	if actor != nil {
		filter.ActorAlias = actor.ID
	}
	if target != nil {
		filter.TargetAlias = target.ID
	}
	if ref := text.Clean(q.Person); ref != "" {
		filter.Person, err = s.findPerson(ctx, ref)
	}
	return filter, err
}

// shownEvent is an event with names for the users whom it lists by ID.
type shownEvent struct {
	audit.Event
	Members []member
	// MoreMembers counts those that Members leaves out.
	MoreMembers int
}

type member struct{ ID, UserName string }

// withMembers names up to most users of each event, for a caller who may see users.
func withMembers(ctx context.Context, events []audit.Event, most int) ([]shownEvent, error) {
	shown := make([]shownEvent, len(events))
	var ids []string
	for i, e := range events {
		listed := listedUsers(e)
		shown[i] = shownEvent{Event: e, MoreMembers: max(len(listed)-most, 0)}
		for _, id := range listed[:min(len(listed), most)] {
			shown[i].Members, ids = append(shown[i].Members, member{ID: id}), append(ids, id)
		}
	}
	if len(ids) == 0 || !rbac.Can(ctx, rbac.UserRead) {
		return shown, nil
	}
	var known []member
	err := tenancy.DB(ctx).Table("users").Select("id", "user_name").Where("id IN ?", ids).Find(&known).Error
	names := make(map[string]string, len(known))
	for _, m := range known {
		names[m.ID] = m.UserName
	}
	for _, e := range shown {
		for i, m := range e.Members {
			e.Members[i].UserName = names[m.ID]
		}
	}
	return shown, err
}

func listedUsers(e audit.Event) (ids []string) {
	for _, change := range e.Changes {
		if change.Field == "Users" && (e.Target.Type == "group" || e.Target.Type == "role") {
			var before, after []string
			_, _ = json.Unmarshal(change.Before, &before), json.Unmarshal(change.After, &after) // a side is absent
			ids = slices.Concat(ids, before, after)
		}
	}
	return ids
}

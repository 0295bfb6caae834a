package manifest

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const codeLocked = "Object.Locked"

// edits are the verbs of the audit actions that change an entry. The others, such as
// adding a member, use it.
var edits = []string{"create", "update", "delete", "approve", "reject", "rotate_secret", "revoke_secret", "rotate_key", "fix_problem"}

// kind is what locks need to know about a part.
type kind struct {
	field, noun string
	single      bool
	read        rbac.Permission
	// keyField is the audited field that renames an entry, and key gives the spelling under which a name is unique.
	keyField string
	key      func(name string) string
	known
}

// known says how the audit log and the console know the entries of a part.
type known struct {
	// target is the type of their audit target, if it is not the section's kind. For a single part it is the target's ID.
	target string
	// byID is set if the target's ID is the entry's name, and not the target's name.
	byID bool
	// page lists them. Each has its own under it, or under itemsAt.
	page, itemsAt string
	// nameOf returns the name of the entry that an address means. Without it, the address holds the name.
	nameOf func(ctx context.Context, id string) (string, error)
}

func (k kind) owns(target audit.Target) bool {
	if k.single {
		return target.Type == kindSettings && target.ID == k.target
	}
	return target.Type == k.target
}

// Locks is the one owner of what a realm's blueprint has locked. Every change, by whatever
// way it comes, writes an audit record in its own transaction, and Check reads that.
type Locks struct{ kinds []kind }

// Locks returns the locks on all that a manifest can hold.
func (s *Service) Locks() *Locks {
	l := &Locks{}
	for _, p := range s.parts() {
		l.kinds = append(l.kinds, p.about())
	}
	return l
}

// Check refuses a change from inside the tenant to a locked entry, or one that takes away what such an entry names.
func (l *Locks) Check(ctx context.Context, e audit.Entry) error {
	if tenancy.Current(ctx).Blueprint == "" || (e.Outcome != "" && e.Outcome != audit.Success) {
		return nil
	}
	_, verb, _ := strings.Cut(e.Action, ".")
	at := slices.IndexFunc(l.kinds, func(k kind) bool { return k.owns(e.Target) })
	if at < 0 || !slices.Contains(edits, verb) || (len(e.Changes) == 0 && verb == "update") || byProvider(ctx) {
		return nil
	}
	k := l.kinds[at]
	if k.single {
		return k.checkFields(ctx, e.Changes)
	}
	name, renamed := k.nameBefore(e)
	row, err := findManaged(ctx, ref{k.field, k.key(name)})
	switch {
	case err != nil:
		return err
	case row.Locked:
		return problem.Forbidden(codeLocked, "The %s %q is managed by your provider, so it can't be changed or deleted here.", k.noun, name)
	case row.NeededBy != "" && (verb == "delete" || renamed):
		return errNeeded(k.noun, name, row.NeededBy)
	case row.NeededBy != "" && k.field == rolesField && slices.ContainsFunc(e.Changes, takesRights):
		return problem.Forbidden(codeLocked,
			"The role %q must keep its permissions and the roles that it includes, since the %s has it and is managed by your provider.",
			name, row.NeededBy)
	case k.field == appsField && (verb == "delete" || verb == "approve"):
		return checkAppsRoles(ctx, name)
	}
	return nil
}

func takesRights(change audit.Change) bool {
	var before, after []string
	if change.Field != "Permissions" && change.Field != "Includes" {
		return false
	}
	_, _ = json.Unmarshal(change.Before, &before), json.Unmarshal(change.After, &after) // an empty list may be left out
	return slices.ContainsFunc(before, func(right string) bool { return !slices.Contains(after, right) })
}

// byProvider reports whether the operator acts, or the product itself.
func byProvider(ctx context.Context) bool {
	if p := rbac.From(ctx); p != nil {
		return p.Credential == rbac.Operator
	}
	return audit.ActorOf(ctx).Type == audit.Service
}

func errNeeded(noun, name, neededBy string) error {
	return problem.Forbidden(codeLocked, "The %s %q must stay, since the %s needs it and is managed by your provider.", noun, name, neededBy)
}

func (k kind) nameBefore(e audit.Entry) (name string, renamed bool) {
	if k.byID {
		return e.Target.ID, false
	}
	for _, change := range e.Changes {
		if change.Field == k.keyField && json.Unmarshal(change.Before, &name) == nil && name != "" {
			return name, true
		}
	}
	return e.Target.Name, false
}

func (k kind) checkFields(ctx context.Context, changes []audit.Change) error {
	row, err := findManaged(ctx, ref{section: k.field})
	for _, change := range changes {
		field := topField(change.Field)
		if field == "LogoUrl" {
			field = "Logo"
		}
		if slices.Contains(row.lockedFields(), field) {
			return problem.Forbidden(codeLocked, "The setting %s is managed by your provider, so it can't be changed here.", field).On(change.Field)
		}
	}
	return err
}

func (m managed) lockedFields() []string {
	return strings.FieldsFunc(m.Fields, func(r rune) bool { return r == ',' })
}

// checkAppsRoles covers the roles and groups that go with an app, which get no record of their own.
func checkAppsRoles(ctx context.Context, slug string) error {
	var lost []managed
	err := tenancy.DB(ctx).Where(`needed_by <> '' AND
		((section = ? AND name_key LIKE ? AND name_key NOT IN (SELECT name_key FROM roles))
		OR (section = ? AND name_key LIKE ? AND name_key NOT IN (SELECT name_key FROM groups)))`,
		rolesField, slug+":%", groupsField, slug+"-%").Limit(1).Find(&lost).Error
	if len(lost) > 0 {
		return errNeeded("role or group", lost[0].Name, lost[0].NeededBy)
	}
	return err
}

// Lock is an entry that the realm's provider manages.
type Lock struct {
	Kind   string
	Name   string
	Fields []string `json:",omitempty" doc:"For settings, those that are locked."`
}

func (k kind) locks(ctx context.Context) (locks []Lock, err error) {
	if tenancy.Current(ctx).Blueprint == "" || !rbac.Can(ctx, k.read) {
		return nil, nil
	}
	var rows []managed
	err = tenancy.DB(ctx).Select("name", "fields").Where("section = ? AND locked", k.field).Order("name_key").Find(&rows).Error
	for _, row := range rows {
		locks = append(locks, Lock{k.noun, row.Name, row.lockedFields()})
	}
	return locks, err
}

func (l *Locks) list(ctx context.Context, q *paging.Query) (paging.List[Lock], error) {
	all, matches := []Lock{}, text.Matcher(q.Q)
	for _, k := range l.kinds {
		locks, err := k.locks(ctx)
		if err != nil {
			return paging.List[Lock]{}, err
		}
		all = append(all, slices.DeleteFunc(locks, func(lock Lock) bool { return !matches(lock.Name) })...)
	}
	key := func(lock Lock) string { return lock.Kind + " " + lock.Name }
	slices.SortFunc(all, func(a, b Lock) int { return strings.Compare(key(a), key(b)) })
	return paging.Slice(all, *q, key)
}

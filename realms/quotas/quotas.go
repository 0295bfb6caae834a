// Package quotas holds a realm to what its operator allows it.
//
// A quota comes from the first of these that names it: the realm's own, its blueprint's, and the
// deployment's default. The first two are part of the realm's entry in the registry, so reading
// them costs no SQL and a tenant can't change them. The system realm has none.
//
// Counts are checked where a row is inserted, so no way in needs code for them. Rates are counted
// in the realm's database, so they hold across nodes.
//
//	GET /api/admin/quotas, /admin/quotas   the tenant's view of its use
package quotas

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"realmgate/configs"
	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// Code is the problem code of every refusal: 409 for a count, and 429 for a rate.
const Code = "Quota.Exceeded"

const (
	mostCounted = 1_000_000_000
	mostBytes   = 1 << 50
)

// Quotas say how much a realm may use. Zero is no limit.
type Quotas = configs.Quotas

// Patch names some quotas. Zero is no limit, and Inherit takes a quota out again.
type Patch struct {
	Users           *int64 `json:",omitempty"`
	Clients         *int64 `json:",omitempty"`
	Groups          *int64 `json:",omitempty"`
	Roles           *int64 `json:",omitempty"`
	Apps            *int64 `json:",omitempty"`
	MailsPerDay     *int64 `json:",omitempty"`
	TokensPerMinute *int64 `json:",omitempty"`
	StorageBytes    *int64 `json:",omitempty"`
}

// Inherit, in a Patch, leaves a quota to the blueprint or the default.
const Inherit = -1

// Name is one quota, as a field of Quotas.
type Name string

const (
	users           Name = "Users"
	clients         Name = "Clients"
	groups          Name = "Groups"
	roles           Name = "Roles"
	apps            Name = "Apps"
	mailsPerDay     Name = "MailsPerDay"
	tokensPerMinute Name = "TokensPerMinute"
	storageBytes    Name = "StorageBytes"
)

// field ties a quota's name to its places in a Quotas and in a Patch.
type field struct {
	name  Name
	label string
	value *int64
	named **int64
}

func fields(q *Quotas, p *Patch) [8]field {
	return [...]field{
		{users, "Users", &q.Users, &p.Users},
		{clients, "Clients", &q.Clients, &p.Clients},
		{groups, "Groups", &q.Groups, &p.Groups},
		{roles, "Roles", &q.Roles, &p.Roles},
		{apps, "Apps", &q.Apps, &p.Apps},
		{mailsPerDay, "Mails a day", &q.MailsPerDay, &p.MailsPerDay},
		{tokensPerMinute, "Tokens a minute", &q.TokensPerMinute, &p.TokensPerMinute},
		{storageBytes, "Storage", &q.StorageBytes, &p.StorageBytes},
	}
}

// layers is what tenancy.Realm.Quotas holds. It keeps the names that a newer release has added.
type layers struct {
	Own       map[Name]int64 `json:",omitempty"`
	Blueprint map[Name]int64 `json:",omitempty"`
}

func layersOf(realm *tenancy.Realm) (l layers, err error) {
	if realm.Quotas == "" {
		return l, nil
	}
	if err := json.Unmarshal([]byte(realm.Quotas), &l); err != nil {
		return l, fmt.Errorf("the quotas of realm %s are damaged: %w", realm.Slug, err)
	}
	return l, nil
}

func (l layers) store(realm *tenancy.Realm) error {
	if len(l.Own)+len(l.Blueprint) == 0 {
		realm.Quotas = ""
		return nil
	}
	encoded, err := json.Marshal(l)
	realm.Quotas = string(encoded)
	return err
}

// over returns q with the quotas that a layer names.
func over(q Quotas, layer map[Name]int64) Quotas {
	for _, f := range fields(&q, &Patch{}) {
		if limit, named := layer[f.name]; named {
			*f.value = limit
		}
	}
	return q
}

// current returns the quotas that hold for the context's realm.
func current(ctx context.Context) (Quotas, error) {
	realm := tenancy.Current(ctx)
	if realm.IsControlPlane() {
		return Quotas{}, nil
	}
	if realm.Quotas == "" {
		return tenancy.DefaultQuotas(ctx), nil
	}
	l, err := layersOf(realm)
	return over(over(tenancy.DefaultQuotas(ctx), l.Blueprint), l.Own), err
}

// Assigned returns the quotas that a realm or its blueprint names. It is only for showing them, and ignores damage.
func Assigned(realm *tenancy.Realm) (p Patch) {
	l, _ := layersOf(realm)
	for _, f := range fields(&Quotas{}, &p) {
		for _, layer := range []map[Name]int64{l.Blueprint, l.Own} {
			if limit, named := layer[f.name]; named {
				*f.named = &limit
			}
		}
	}
	return p
}

// Check refuses a value that no quota can have.
func (p Patch) Check() error {
	var problems []error
	for _, f := range fields(&Quotas{}, &p) {
		most := int64(mostCounted)
		if f.name == storageBytes {
			most = mostBytes
		}
		if limit := *f.named; limit != nil && (*limit < Inherit || *limit > most) {
			problems = append(problems, problem.Invalid("Quota.Invalid",
				"%s: give from 1 to %d, 0 for no limit, or -1 for the default.", f.label, most).On("Quotas."+string(f.name)))
		}
	}
	return problem.Join(problems...)
}

func (p Patch) applyTo(layer map[Name]int64) map[Name]int64 {
	if layer == nil {
		layer = map[Name]int64{}
	}
	for _, f := range fields(&Quotas{}, &p) {
		switch limit := *f.named; {
		case limit == nil:
		case *limit == Inherit:
			delete(layer, f.name)
		default:
			layer[f.name] = *limit
		}
	}
	return layer
}

// Set changes a realm's own quotas, in an entry that the caller then stores. A quota may be set
// below what is in use: nothing is removed, and nothing more can be added.
func Set(realm *tenancy.Realm, p Patch) error {
	return edit(realm, p, func(l *layers) { l.Own = p.applyTo(l.Own) })
}

// SetFromBlueprint is Set for the quotas that a realm's blueprint gives it, and replaces all of those.
func SetFromBlueprint(realm *tenancy.Realm, p Patch) error {
	return edit(realm, p, func(l *layers) { l.Blueprint = p.applyTo(nil) })
}

func edit(realm *tenancy.Realm, p Patch, change func(*layers)) error {
	l, err := layersOf(realm)
	if err := cmp.Or(err, p.Check()); err != nil {
		return err
	}
	change(&l)
	if realm.IsControlPlane() {
		if over(over(Quotas{}, l.Blueprint), l.Own) != (Quotas{}) {
			return problem.Invalid("Realm.SystemProtected", "The system realm has no quotas.").On("Quotas")
		}
		return nil
	}
	return l.store(realm)
}

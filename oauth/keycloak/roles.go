package keycloak

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/text"
	"realmgate/oauth/keycloak/export"
	"realmgate/rbac"
	"realmgate/realms/imports"
)

const kindRole = "role"

// roleRef names a role in Keycloak. A realm role has no client.
type roleRef struct{ client, name string }

// String is the role's name here, which tokens split again at the client's ID.
func (ref roleRef) String() string {
	if ref.client == "" {
		return ref.name
	}
	return ref.client + ":" + ref.name
}

// compareRefs puts clients' roles first, so that they get the names that only they
// can have. Of names that differ only in case, the one in lower case does.
func compareRefs(a, b roleRef) int {
	return cmp.Or(strings.Compare(b.client, a.client), strings.Compare(strings.ToLower(a.name), strings.ToLower(b.name)), strings.Compare(b.name, a.name))
}

type role struct {
	source export.Role
	// planned is empty for a role of Keycloak's own. It becomes name once the role is here.
	planned, name string
	reached       bool
}

func refsOf(g export.Grants) (refs []roleRef) {
	for _, name := range g.RealmRoles {
		refs = append(refs, roleRef{name: name})
	}
	for _, byClient := range []map[string][]string{g.ClientRoles, g.ApplicationRoles} {
		for client, names := range byClient {
			for _, name := range names {
				refs = append(refs, roleRef{client, name})
			}
		}
	}
	return refs
}

func partsOf(r export.Role) []roleRef {
	return refsOf(export.Grants{RealmRoles: r.Composites.Realm, ClientRoles: r.Composites.Client})
}

// namesOf returns, sorted, our names for those of the roles that are here.
func (r *run) namesOf(refs []roleRef) (names []string) {
	for _, ref := range refs {
		if known := r.roles[ref]; known != nil && known.name != "" {
			names = append(names, known.name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// held returns our names for roles that are granted, and whether they or their
// parts gave rights over Keycloak.
func (r *run) held(g export.Grants) (names []string, wasAdmin bool) {
	refs := refsOf(g)
	names = r.namesOf(refs)
	_, wasAdmin = r.expand(refs)
	return names, wasAdmin
}

// expand returns our names for roles and for all that they are composed of, and
// whether any of those gave rights over Keycloak.
func (r *run) expand(refs []roleRef) (names []string, wasAdmin bool) {
	seen := map[roleRef]bool{}
	for i := 0; i < len(refs); i++ {
		ref := refs[i]
		if seen[ref] {
			continue
		}
		seen[ref], wasAdmin = true, wasAdmin || isAdminClient(r.realm, ref.client)
		if known := r.roles[ref]; known != nil {
			refs = append(refs, partsOf(known.source)...)
		}
	}
	return r.namesOf(refs), wasAdmin
}

func (r *run) importRolesAndGroups(ctx context.Context) error {
	creator, err := r.RBAC.NewCreator(ctx)
	if err != nil {
		return err
	}
	r.collectGroups()
	r.collectRoles()
	clientIDs, err := r.clientIDs(ctx)
	if err != nil {
		return err
	}
	refs, claimed := slices.SortedFunc(maps.Keys(r.roles), compareRefs), map[string]bool{}
	for _, ref := range refs {
		if !isKeycloaksOwn(r.realm, ref.client) && !r.isVariable(kindRole, ref.String()) {
			r.roles[ref].planned = r.nameRole(creator.Policy, ref, claimed, clientIDs)
		}
	}
	for _, ref := range refs {
		if err := r.importRole(ctx, creator, r.roles[ref]); err != nil {
			return err
		}
	}
	return r.importGroups(ctx, creator)
}

// collectRoles also takes those that are only named, which Keycloak would create.
func (r *run) collectRoles() {
	r.roles = map[roleRef]*role{}
	named := slices.Collect(maps.Keys(r.granted))
	define := func(client string, sources []export.Role) {
		for _, source := range sources {
			r.roles[roleRef{client, source.Name}], named = &role{source: source}, append(named, partsOf(source)...)
		}
	}
	define("", r.realm.Roles.Realm)
	for client, sources := range r.realm.Roles.Client {
		define(client, sources)
	}
	for _, g := range r.groups {
		named = append(named, refsOf(g.source.Grants)...)
	}
	for _, ref := range named {
		if r.roles[ref] == nil {
			r.roles[ref] = &role{}
		}
	}
}

// clientIDs has every client that the realm will have.
func (r *run) clientIDs(ctx context.Context) (map[string]bool, error) {
	all, err := r.Clients.All(ctx)
	ids := map[string]bool{}
	for _, c := range all {
		ids[c.ClientID] = true
	}
	for _, c := range r.realm.Clients {
		ids[c.ClientID] = ids[c.ClientID] || (speaksOIDC(c.Protocol) && !isKeycloaksOwn(r.realm, c.ClientID))
	}
	return ids, err
}

// nameRole keeps a role's name unless that would make it another role: one of our
// admin roles, an app's, a different client's, or one that differs only in case.
func (r *run) nameRole(policy *rbac.Policy, ref roleRef, claimed, clientIDs map[string]bool) string {
	own := text.Clean(ref.String())
	free := func(name string) bool {
		existing := policy.RoleNamed(name)
		owner := clientOf(name, clientIDs)
		return name != "" && !claimed[text.Fold(name)] && !rbac.Reserved(name) && (owner == "" || owner == ref.client) &&
			(existing == nil || (existing.Includable() && existing.Name == name))
	}
	name := firstFree(own, free)
	if claimed[text.Fold(name)] = true; name != own {
		r.report.Note(imports.Altered, kindRole, own+" → "+name, "Its name is reserved here, or would be taken for another role, so it has a new one. It gives no admin rights.",
			"Have the apps that check this role accept the new name.")
	} else if ref.client != "" && !clientIDs[ref.client] {
		r.report.Note(imports.Altered, kindRole, name, "Its client is no OpenID Connect client here, so tokens list it among the realm's roles.",
			"Delete the role if no app needs it.")
	}
	return name
}

func firstFree(name string, free func(string) bool) string {
	candidate := name
	for n := 1; !free(candidate); n++ {
		if candidate = fmt.Sprintf("keycloak%d-%s", n, name); n == 1 {
			candidate = "keycloak-" + name
		}
	}
	return candidate
}

// clientOf returns the client under which tokens would list a role of this name.
func clientOf(name string, clientIDs map[string]bool) string {
	colon := strings.LastIndexByte(name, ':')
	for colon > 0 && !clientIDs[name[:colon]] {
		colon = strings.LastIndexByte(name[:colon], ':')
	}
	return name[:max(colon, 0)]
}

// importRole imports a role after its parts, unless it has been reached before.
func (r *run) importRole(ctx context.Context, creator rbac.Creator, known *role) error {
	name := known.planned
	if name == "" || known.reached {
		return nil
	}
	known.reached = true
	parts, err := r.importParts(ctx, creator, known)
	if err != nil {
		return err
	}
	if existing := creator.Policy.RoleNamed(name); existing != nil {
		r.report.Add(imports.Keep, kindRole, name)
		if !slices.Equal(slices.Sorted(slices.Values(existing.IncludedNames())), parts) {
			r.report.Note(imports.Altered, kindRole, name, "It is already here, and includes other roles. New holders get what it includes here.", "Check it before people sign in.")
		}
	} else if err := creator.Role(ctx, rbac.RoleSpec{Name: name, Description: label(known.source.Description, 500), Includes: parts}); err != nil {
		return r.refused(kindRole, name, err)
	} else {
		r.report.Add(imports.Create, kindRole, name)
	}
	if known.name = name; len(known.source.Attributes) > 0 {
		r.report.Note(imports.LeftOut, "role attributes", name, "Roles have no attributes here.", "Keep such facts in the app.")
	}
	return nil
}

// importParts returns the sorted names of the parts that a composite can include.
func (r *run) importParts(ctx context.Context, creator rbac.Creator, composite *role) ([]string, error) {
	refs := partsOf(composite.source)
	slices.SortFunc(refs, compareRefs)
	for _, ref := range refs {
		part := r.roles[ref]
		if part == composite || part.planned == "" {
			continue
		}
		if err := r.importRole(ctx, creator, part); err != nil {
			return nil, err
		}
		if part.name == "" {
			r.report.Note(imports.LeftOut, "part of a composite", part.planned+" in "+composite.planned,
				"The part is left out, or contains the composite in turn.", "If the composite's holders need it, give both roles to a group.")
		}
	}
	return r.namesOf(refs), nil
}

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

type role struct {
	source export.Role
	// name is empty for a role that is left out.
	name string
}

func refsOf(g export.Grants) (refs []roleRef) {
	for _, name := range g.RealmRoles {
		refs = append(refs, roleRef{name: name})
	}
	for client, names := range g.ClientRoles {
		for _, name := range names {
			refs = append(refs, roleRef{client, name})
		}
	}
	return refs
}

func partsOf(r export.Role) []roleRef {
	return refsOf(export.Grants{RealmRoles: r.Composites.Realm, ClientRoles: r.Composites.Client})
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
			if refs = append(refs, partsOf(known.source)...); known.name != "" {
				names = append(names, known.name)
			}
		}
	}
	slices.Sort(names)
	return names, wasAdmin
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
	// Clients' roles go first, so that they get the names that only they can have. Of
	// names that differ only in case, the one in lower case does.
	refs := slices.SortedFunc(maps.Keys(r.roles), func(a, b roleRef) int {
		return cmp.Or(strings.Compare(b.client, a.client), strings.Compare(strings.ToLower(a.name), strings.ToLower(b.name)), strings.Compare(b.name, a.name))
	})
	claimed := map[string]bool{}
	for _, ref := range refs {
		if isKeycloaksOwn(r.realm, ref.client) {
			continue
		}
		if err := r.importRole(ctx, creator, ref, r.nameRole(creator.Policy, ref, claimed, clientIDs)); err != nil {
			return err
		}
	}
	return r.importGroups(ctx, creator)
}

func (r *run) collectRoles() {
	r.roles = map[roleRef]*role{}
	undefined := slices.Collect(maps.Keys(r.granted))
	for _, g := range r.groups {
		undefined = append(undefined, refsOf(g.source.Grants)...)
	}
	for _, ref := range undefined {
		r.roles[ref] = &role{}
	}
	for _, source := range r.realm.Roles.Realm {
		r.roles[roleRef{name: source.Name}] = &role{source: source}
	}
	for client, sources := range r.realm.Roles.Client {
		for _, source := range sources {
			r.roles[roleRef{client, source.Name}] = &role{source: source}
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
		return !claimed[text.Fold(name)] && !rbac.Reserved(name) && (owner == "" || owner == ref.client) &&
			(existing == nil || (existing.Owner == "" && len(existing.Permissions) == 0 && existing.Name == name))
	}
	name := firstFree(own, free)
	if claimed[text.Fold(name)] = true; name != own {
		r.report.Note(imports.Altered, kindRole, own+" → "+name, "Its name is reserved here, or would be taken for another role, so it has a new one. It gives no admin rights.",
			"Have the apps that check this role accept the new name.")
	} else if ref.client != "" && !clientIDs[ref.client] {
		r.report.Note(imports.Altered, kindRole, name, "Its client is not imported, so tokens list it among the realm's roles.", "Delete the role if no app needs it.")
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

func (r *run) importRole(ctx context.Context, creator rbac.Creator, ref roleRef, name string) error {
	known := r.roles[ref]
	if creator.Policy.RoleNamed(name) != nil {
		r.report.Add(imports.Keep, kindRole, name)
	} else if err := creator.Role(ctx, rbac.RoleSpec{Name: name, Description: label(known.source.Description, 500)}); err != nil {
		return r.refused(kindRole, name, err)
	} else {
		r.report.Add(imports.Create, kindRole, name)
	}
	if known.name = name; len(partsOf(known.source)) > 0 {
		r.report.Note(imports.Altered, kindRole, name, "It is a composite. Everyone who holds it gets its parts as well, but granting or revoking it later does not affect them.",
			"To grant and revoke a set of roles at once, give them to a group.")
	}
	if len(known.source.Attributes) > 0 {
		r.report.Note(imports.LeftOut, "role attributes", name, "Roles have no attributes here.", "Keep such facts in the app.")
	}
	return nil
}

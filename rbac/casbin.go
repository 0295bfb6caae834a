package rbac

import (
	"slices"
	"sync"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"

	"realmgate/tenancy"
)

// casbinModel is the rule by which every permission is decided. It must be in the
// catalog (p) and exist on the realm's plane, the credential's ceiling must list it,
// and the subject must be the operator or a role that was given it (g).
//
// What a role was given is loaded as its row has it, so the model alone keeps a
// forged row, or a tenant's System Admin, off the control plane. Groups and composite
// roles are resolved before it, since Casbin stops silently at ten levels.
const casbinModel = `
[request_definition]
r = subject, plane, permission, ceiling

[policy_definition]
p = permission, plane

[role_definition]
g = _, _

[policy_effect]
e = some(where (p.eft == allow))

[matchers]
m = r.permission == p.permission \
	&& (p.plane == "tenant" || r.plane == "control") \
	&& listed(r.permission, r.ceiling) \
	&& (r.subject == "operator" || g(r.subject, "may " + r.permission))`

// operatorSubject can't be a role's, and no permission can pass for either: Casbin
// takes every name for a member of itself, so each kind has its own prefix.
const operatorSubject = "operator"

func roleSubject(roleID string) string { return "role " + roleID }

// plane is where a request runs, or the least that a permission needs. The control
// plane is a tenant too.
type plane string

const (
	tenantPlane  plane = "tenant"
	controlPlane plane = "control"
)

func planeOf(realm *tenancy.Realm) plane {
	if realm.IsControlPlane() {
		return controlPlane
	}
	return tenantPlane
}

// rules is Casbin's enforcer for one realm's roles. Its policy is never changed once made.
type rules struct {
	enforcer *casbin.Enforcer
	plane    plane
	// given holds the IDs of the roles that have a row in it. The many that are only
	// labels for apps need not be asked about.
	given map[string]bool
	// answers remembers what Casbin has said, since a page asks it once for each link.
	answers sync.Map // question → bool
}

// question is all that the model can tell apart in a request.
type question struct {
	subject    string
	permission Permission
	listed     bool
}

// newRules takes the permissions that each role was given, by its ID.
func newRules(on plane, given map[string][]Permission) (*rules, error) {
	m, err := model.NewModelFromString(casbinModel)
	if err != nil {
		return nil, err
	}
	r := &rules{plane: on, given: map[string]bool{}}
	var catalog, links [][]string
	for _, permission := range allPermissions {
		catalog = append(catalog, []string{string(permission), string(permission.plane())})
	}
	for id, permissions := range given {
		for _, permission := range permissions {
			links, r.given[id] = append(links, []string{roleSubject(id), "may " + string(permission)}), true
		}
	}
	if err := m.AddPolicies("p", "p", catalog); err != nil {
		return nil, err
	}
	if r.enforcer, err = casbin.NewEnforcer(m); err != nil {
		return nil, err
	}
	r.enforcer.AddFunction("listed", listed)
	for _, link := range links {
		if err := r.enforcer.GetRoleManager().AddLink(link[0], link[1]); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// listed is the model's function of that name.
func listed(args ...any) (any, error) {
	permission, _ := args[0].(string)
	list, _ := args[1].([]Permission)
	return slices.Contains(list, Permission(permission)), nil
}

// allows fails closed.
func (r *rules) allows(subject string, permission Permission, ceiling []Permission) bool {
	asked := question{subject, permission, slices.Contains(ceiling, permission)}
	if answer, known := r.answers.Load(asked); known {
		return answer == true
	}
	allowed, err := r.enforcer.Enforce(subject, string(r.plane), string(permission), ceiling)
	if err == nil && asked.listed { // which bounds the answers by the roles and the catalog
		r.answers.Store(asked, allowed)
	}
	return allowed && err == nil
}

func (r *rules) allowsAny(roles []*Role, permission Permission, ceiling []Permission) bool {
	return slices.ContainsFunc(roles, func(role *Role) bool {
		return r.given[role.ID] && r.allows(roleSubject(role.ID), permission, ceiling)
	})
}

// planeRules is what holds on a plane whatever roles a realm has.
type planeRules struct {
	*rules
	// registry is what Casbin allows the operator there.
	registry []Permission
}

var planes = sync.OnceValue(func() map[plane]planeRules {
	all := map[plane]planeRules{}
	for _, on := range []plane{tenantPlane, controlPlane} {
		r, err := newRules(on, nil)
		if err != nil {
			panic(err) // the model is a constant
		}
		all[on] = planeRules{r, only(allPermissions, func(p Permission) bool { return r.allows(operatorSubject, p, allPermissions) })}
	}
	return all
})

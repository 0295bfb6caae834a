package rbac

import (
	"cmp"
	"slices"
	"strings"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

// Step is one link of the chain by which somebody comes to hold a role.
type Step struct {
	Kind string `enum:"group,role"`
	ID   string `json:"Id"`
	Name string
}

// Path leads from a holder's own group or role to the one that was asked about.
type Path []Step

// String gives the names, with arrows between them.
func (p Path) String() string {
	names := make([]string, len(p))
	for i, step := range p {
		names[i] = step.Name
	}
	return strings.Join(names, " → ")
}

// Reach is every role and group through which something is held: the reverse of Access.
type Reach struct {
	links Links
	// paths has the shortest path from each of them.
	paths  map[Step]Path
	policy *Policy
}

// Reach returns what leads to any of the wanted roles.
func (p *Policy) Reach(wanted func(*Role) bool) Reach {
	var ends []Step
	for _, role := range p.Roles() {
		if wanted(role) {
			ends = append(ends, role.step())
		}
	}
	return p.reach(ends)
}

// ReachOfGroup returns a group and those that are nested in it at any depth.
func (p *Policy) ReachOfGroup(group *Group) Reach { return p.reach([]Step{group.step()}) }

func (r *Role) step() Step  { return Step{Kind: "role", ID: r.ID, Name: r.Name} }
func (g *Group) step() Step { return Step{Kind: "group", ID: g.ID, Name: g.Name} }

func (p *Policy) reach(ends []Step) Reach {
	before := p.givers()
	r := Reach{paths: map[Step]Path{}, policy: p}
	for _, end := range ends {
		r.paths[end] = Path{end}
	}
	for i := 0; i < len(ends); i++ {
		here := ends[i]
		if here.Kind == "role" {
			r.links.RoleIDs = append(r.links.RoleIDs, here.ID)
		} else {
			r.links.GroupIDs = append(r.links.GroupIDs, here.ID)
		}
		for _, step := range before[here] {
			if r.paths[step] == nil && (p.roles[step.ID] != nil || p.groups[step.ID] != nil) {
				r.paths[step], ends = slices.Concat(Path{step}, r.paths[here]), append(ends, step)
			}
		}
	}
	return r
}

// stepsBefore has, for each role and group, those that give it directly.
func (p *Policy) stepsBefore() map[Step][]Step {
	before := map[Step][]Step{}
	for _, role := range p.Roles() {
		for _, part := range role.included {
			before[part.step()] = append(before[part.step()], role.step())
		}
	}
	for _, group := range p.Groups() {
		for _, given := range p.steps(group.Links()) {
			before[given] = append(before[given], group.step())
		}
	}
	return before
}

func (p *Policy) steps(l Links) (steps []Step) {
	for _, id := range l.RoleIDs {
		if role := p.roles[id]; role != nil {
			steps = append(steps, role.step())
		}
	}
	for _, id := range l.GroupIDs {
		if group := p.groups[id]; group != nil {
			steps = append(steps, group.step())
		}
	}
	return steps
}

// Paths returns the shortest path from each of somebody's own links that is within
// reach, shortest first. It never returns nil.
func (r Reach) Paths(own Links) []Path {
	paths := []Path{}
	for _, step := range r.policy.steps(own) {
		if path := r.paths[step]; path != nil {
			paths = append(paths, path)
		}
	}
	slices.SortFunc(paths, func(a, b Path) int { return cmp.Or(len(a)-len(b), strings.Compare(a.String(), b.String())) })
	return paths
}

// Links returns all the roles and groups, nearest first.
func (r Reach) Links() Links { return r.links }

// Users is the condition on a row of users that it holds any of them. It starts from
// the links, so its cost follows the number of holders.
func (r Reach) Users() clause.Expression {
	return gorm.Expr(`users.id IN (SELECT user_id FROM user_roles WHERE role_id IN ?
		UNION ALL SELECT user_id FROM user_groups WHERE group_id IN ?)`, r.links.RoleIDs, r.links.GroupIDs)
}

// ThisUser is Users for a query that has few rows to test, and looks each one up.
func (r Reach) ThisUser() clause.Expression {
	return gorm.Expr(`COALESCE((SELECT 1 FROM user_roles WHERE user_id = users.id AND role_id || '' IN ? LIMIT 1),
		(SELECT 1 FROM user_groups WHERE user_id = users.id AND group_id || '' IN ? LIMIT 1), 0) = 1`, r.links.RoleIDs, r.links.GroupIDs)
}

// Beyond names the permissions that this access gives and another doesn't.
func (a Access) Beyond(other Access) (names []string) {
	for _, permission := range without(a.Permissions(), other.Permissions()) {
		names = append(names, string(permission))
	}
	return names
}

package rbac

import (
	"context"
	"errors"
	"maps"
	"slices"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

// Role is a named set of permissions. One with none is a label for apps.
type Role struct {
	ID          string
	Name        string
	NameKey     string
	Description string
	Permissions []Permission `gorm:"serializer:json"`
	// IncludedIDs are the roles that its holders get too.
	IncludedIDs []string `gorm:"column:included_ids;serializer:json"`
	// Owner is empty for what admins made, and otherwise names what manages it.
	Owner string

	included []*Role
	// later holds the stored permissions that this release does not know, which an edit keeps.
	later []Permission
}

// Group gives its members its roles and those of the groups that it is in.
type Group struct {
	ID          string
	Name        string
	NameKey     string
	Description string
	Owner       string
	RoleIDs     []string `gorm:"-"`
	ParentIDs   []string `gorm:"-"`
}

type groupRole struct{ GroupID, RoleID string }

type groupParent struct{ GroupID, ParentID string }

// Policy is a realm's roles and groups at one moment. It is shared, so neither
// it nor what it returns may be changed.
type Policy struct {
	revision     int64
	registry     []Permission
	roles        map[string]*Role
	groups       map[string]*Group
	rolesByName  map[string]*Role
	groupsByName map[string]*Group
	rules        *rules
	// batched is set on the private copy of a Batch, which alone fills before.
	batched bool
	before  map[Step][]Step
}

// Service manages the current realm's roles, groups and memberships.
type Service struct {
	// CanSignIn reports whether any of these admins can sign in with all of their rights.
	// Set it before serving; without it KeepAdmin holds on to an active admin only.
	CanSignIn func(ctx context.Context, adminIDs []string) (bool, error)
	// BreakGlassAdmins, if set, names the admins whom KeepAdmin holds on to one by one.
	BreakGlassAdmins func(ctx context.Context) ([]string, error)

	policy    *tenancy.Slot[*Policy]
	followers []RoleFollower
}

// NewService returns a Service.
func NewService() *Service { return &Service{policy: tenancy.NewSlot(loadPolicy)} }

// Policy returns the current realm's policy, as the database has it now.
func (s *Service) Policy(ctx context.Context) (*Policy, error) {
	if b := batchIn(ctx); b != nil {
		return b.current(ctx)
	}
	revision, err := policyRevision(ctx)
	if err != nil {
		return nil, err
	}
	return s.policyAt(ctx, revision)
}

// policyAt reads past the cache while this node has not heard of a change, so
// that the change applies to the very next request on every node.
func (s *Service) policyAt(ctx context.Context, revision int64) (*Policy, error) {
	if b := batchIn(ctx); b != nil {
		return b.current(ctx)
	}
	cached, err := s.policy.Get(ctx)
	if err != nil || cached.revision == revision {
		return cached, err
	}
	return loadPolicy(ctx)
}

func policyRevision(ctx context.Context) (revision int64, err error) {
	err = tenancy.DB(ctx).Raw("SELECT policy_revision FROM directory_tally").Scan(&revision).Error
	return revision, err
}

// Roles returns all roles, sorted by name.
func (p *Policy) Roles() []*Role { return byName(p.rolesByName) }

// AdminRoles returns the roles that give any permission, sorted by name.
func (p *Policy) AdminRoles() []*Role {
	return slices.DeleteFunc(p.Roles(), func(role *Role) bool { return len(role.Permissions) == 0 })
}

// Groups returns all groups, sorted by name.
func (p *Policy) Groups() []*Group { return byName(p.groupsByName) }

func byName[T any](named map[string]T) []T {
	sorted := make([]T, 0, len(named))
	for _, key := range slices.Sorted(maps.Keys(named)) {
		sorted = append(sorted, named[key])
	}
	return sorted
}

// Role returns the role with this ID, or nil.
func (p *Policy) Role(id string) *Role { return p.roles[id] }

// Group returns the group with this ID, or nil.
func (p *Policy) Group(id string) *Group { return p.groups[id] }

// RoleNamed returns the role with this name in any letter case, or nil.
func (p *Policy) RoleNamed(name string) *Role { return p.rolesByName[text.Fold(name)] }

// GroupNamed returns the group with this name in any letter case, or nil.
func (p *Policy) GroupNamed(name string) *Group { return p.groupsByName[text.Fold(name)] }

func loadPolicy(ctx context.Context) (*Policy, error) {
	var (
		roles   []*Role
		groups  []*Group
		grants  []groupRole
		parents []groupParent
	)
	// The revision comes first: a change between the reads then makes the result out of date.
	revision, err := policyRevision(ctx)
	if err != nil {
		return nil, err
	}
	db := tenancy.DB(ctx)
	if err := errors.Join(db.Find(&roles).Error, db.Find(&groups).Error, db.Find(&grants).Error, db.Find(&parents).Error); err != nil {
		return nil, err
	}
	p := &Policy{
		revision: revision, registry: Registered(tenancy.Current(ctx)),
		roles: map[string]*Role{}, rolesByName: map[string]*Role{},
		groups: map[string]*Group{}, groupsByName: map[string]*Group{},
	}
	given := map[string][]Permission{}
	for _, role := range roles {
		given[role.ID], role.later = role.given(), without(role.Permissions, allPermissions)
		role.Permissions = only(p.registry, func(permission Permission) bool { return slices.Contains(given[role.ID], permission) })
		p.roles[role.ID], p.rolesByName[role.NameKey] = role, role
	}
	for _, role := range roles {
		p.linkIncluded(role)
	}
	for _, group := range groups {
		p.groups[group.ID], p.groupsByName[group.NameKey] = group, group
	}
	for _, grant := range grants {
		if group := p.groups[grant.GroupID]; group != nil {
			group.RoleIDs = append(group.RoleIDs, grant.RoleID)
		}
	}
	for _, link := range parents {
		if group := p.groups[link.GroupID]; group != nil {
			group.ParentIDs = append(group.ParentIDs, link.ParentID)
		}
	}
	p.rules, err = newRules(planeOf(tenancy.Current(ctx)), given)
	return p, err
}

// given returns what a role's row, or for a built-in role the code, gives it on any plane.
func (r *Role) given() []Permission {
	if r.Owner == BuiltIn {
		for _, known := range builtInRoles() {
			if known.name == r.Name {
				return only(allPermissions, known.holds)
			}
		}
	}
	return r.Permissions
}

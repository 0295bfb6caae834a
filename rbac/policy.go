package rbac

import (
	"context"
	"errors"
	"slices"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

// casbinModel matches exactly, on role IDs: no name or wildcard has a meaning.
// Groups are resolved outside it, since Casbin stops silently at ten levels.
const casbinModel = `
[request_definition]
r = role, permission
[policy_definition]
p = role, permission
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.role == p.role && r.permission == p.permission`

// Role is a named set of permissions. One with none is a label for apps.
type Role struct {
	ID          string
	Name        string
	NameKey     string
	Description string
	Permissions []Permission `gorm:"serializer:json"`
	// Owner is empty for what admins made, and otherwise names what manages it.
	Owner string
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
	registry     []Permission
	roles        map[string]*Role
	groups       map[string]*Group
	rolesByName  map[string]*Role
	groupsByName map[string]*Group
	enforcer     *casbin.Enforcer
}

// Service reads the current realm's policy and memberships.
type Service struct {
	policy *tenancy.Slot[*Policy]
}

// NewService returns a Service.
func NewService() *Service { return &Service{policy: tenancy.NewSlot(loadPolicy)} }

// Policy returns the current realm's policy.
func (s *Service) Policy(ctx context.Context) (*Policy, error) { return s.policy.Get(ctx) }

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
	if err := tenancy.DB(ctx).Find(&roles).Error; err != nil {
		return nil, err
	}
	if err := errors.Join(tenancy.DB(ctx).Find(&groups).Error, tenancy.DB(ctx).Find(&grants).Error, tenancy.DB(ctx).Find(&parents).Error); err != nil {
		return nil, err
	}
	p := &Policy{
		registry: Registered(tenancy.Current(ctx)),
		roles:    map[string]*Role{}, rolesByName: map[string]*Role{},
		groups: map[string]*Group{}, groupsByName: map[string]*Group{},
	}
	for _, role := range roles {
		role.Permissions = p.permissionsOf(role)
		p.roles[role.ID], p.rolesByName[role.NameKey] = role, role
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
	var err error
	p.enforcer, err = newEnforcer(roles)
	return p, err
}

// permissionsOf filters by the registry, so a forged row grants nothing new.
func (p *Policy) permissionsOf(role *Role) []Permission {
	if role.Owner == BuiltIn {
		for _, known := range builtInRoles() {
			if known.name == role.Name {
				return only(p.registry, known.holds)
			}
		}
	}
	return only(p.registry, func(permission Permission) bool { return slices.Contains(role.Permissions, permission) })
}

func newEnforcer(roles []*Role) (*casbin.Enforcer, error) {
	m, err := model.NewModelFromString(casbinModel)
	if err != nil {
		return nil, err
	}
	var rules [][]string
	for _, role := range roles {
		for _, permission := range role.Permissions {
			rules = append(rules, []string{role.ID, string(permission)})
		}
	}
	if err := m.AddPolicies("p", "p", rules); err != nil {
		return nil, err
	}
	return casbin.NewEnforcer(m)
}

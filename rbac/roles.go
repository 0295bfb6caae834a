package rbac

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxNameLength        = 255
	maxDescriptionLength = 1000
)

// RoleSpec is what an admin says about a role.
type RoleSpec struct {
	Name        string `required:"true"`
	Description string
	Permissions []Permission `doc:"None makes a role that only apps act on."`
	Includes    []string     `doc:"Roles without permissions that its holders get too."`
}

// RolePatch changes the fields that are set.
type RolePatch struct {
	Name        *string
	Description *string
	Permissions *[]Permission `doc:"Replaces the list."`
	Includes    *[]string     `doc:"Replaces the list."`
}

// Spec returns the role's own fields.
func (r *Role) Spec() RoleSpec {
	return RoleSpec{Name: r.Name, Description: r.Description, Permissions: r.Permissions, Includes: r.IncludedNames()}
}

// Patch returns the change that sets every field as the spec has it.
func (spec *RoleSpec) Patch() RolePatch {
	return RolePatch{Name: &spec.Name, Description: &spec.Description, Permissions: &spec.Permissions, Includes: &spec.Includes}
}

func (r *Role) target() audit.Target { return audit.Target{Type: "role", ID: r.ID, Name: r.Name} }

// FindRole returns the role with this ID or name.
func (p *Policy) FindRole(ref string) (*Role, error) {
	if role := cmp.Or(p.Role(ref), p.RoleNamed(ref)); role != nil {
		return role, nil
	}
	return nil, problem.NotFound("Role.NotFound", "There is no such role in this realm.")
}

func errUnknownRole(name string) *problem.Error {
	return problem.Invalid("Role.Unknown", "There is no role %q. Create it first, or check the name.", text.Clip(name, maxNameLength))
}

// Reserved reports whether a role name has a prefix that only built-in roles may have.
func Reserved(name string) bool {
	prefix, _, found := strings.Cut(text.Fold(name), ":")
	return found && slices.Contains([]string{"global", "auth", "idp", "control-plane"}, strings.TrimSpace(prefix))
}

// Clean trims the spec and reports everything that is wrong with it.
func (spec *RoleSpec) Clean(ctx context.Context) error {
	name := text.RequiredLine("Name", "Name", &spec.Name, maxNameLength)
	if name == nil && Reserved(spec.Name) {
		name = problem.Invalid("Role.NameReserved", "Names that start with global:, auth:, idp: or control-plane: are kept for built-in roles.").On("Name")
	}
	return problem.Join(name, text.Line("Description", "Description", &spec.Description, maxDescriptionLength), CleanPermissions(ctx, &spec.Permissions))
}

// CreateRole adds a custom role.
func (s *Service) CreateRole(ctx context.Context, spec RoleSpec) (*Role, error) {
	role := &Role{ID: uuid.NewString()}
	return role, s.editPolicy(ctx, RoleWrite, "", func(ctx context.Context, policy *Policy) error {
		err := policy.addRole(ctx, role, spec)
		if err == nil {
			policy.putRole(*role)
		}
		return err
	})
}

// UpdateRole changes a custom role, for all who hold it.
func (s *Service) UpdateRole(ctx context.Context, ref string, patch RolePatch) (*Role, error) {
	role := &Role{}
	return role, s.editPolicy(ctx, RoleWrite, "", func(ctx context.Context, policy *Policy) error {
		old, err := policy.editableRole(ctx, ref)
		if err != nil {
			return err
		}
		role.ID = old.ID
		err = policy.fillRole(ctx, role, RoleSpec{
			Name: *cmp.Or(patch.Name, &old.Name), Description: *cmp.Or(patch.Description, &old.Description),
			Permissions: *cmp.Or(patch.Permissions, &old.Permissions), Includes: *cmp.Or(patch.Includes, new(old.IncludedNames())),
		})
		if err == nil {
			err = requireRenamable(ctx, old.Name, role.Name)
		}
		if err == nil && len(without(role.Permissions, old.Permissions)) > 0 {
			err = cmp.Or(RequireRecentSignIn(ctx), tenancy.Publish(ctx, Gain{RoleID: role.ID}))
		}
		if err != nil {
			return err
		}
		stored := *role
		stored.Permissions = append(slices.Clip(role.Permissions), old.later...)
		if err := tenancy.DB(ctx).Select("*").Updates(&stored).Error; err != nil {
			return err
		}
		if err := s.tellFollowers(ctx, old.Name, role.Name); err != nil {
			return err
		}
		changes := audit.Diff(new(old.Spec()), new(role.Spec()))
		if err = audit.Record(ctx, audit.Entry{Action: "role.update", Target: role.target(), Changes: changes}); err == nil {
			policy.putRole(*role)
		}
		return err
	})
}

// DeleteRole removes a custom role from the realm and from all who hold it.
func (s *Service) DeleteRole(ctx context.Context, ref string) error {
	return s.editPolicy(ctx, RoleWrite, "", func(ctx context.Context, policy *Policy) error {
		role, err := policy.editableRole(ctx, ref)
		if err != nil {
			return err
		}
		lost, err := policy.recordLoss(ctx, role.step())
		if err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Delete(&Role{ID: role.ID}).Error; err != nil {
			return err
		}
		if err := s.tellFollowers(ctx, role.Name, ""); err != nil {
			return err
		}
		changes := append(audit.Diff(new(role.Spec()), nil), lost...)
		if err = audit.Record(ctx, audit.Entry{Action: "role.delete", Target: role.target(), Changes: changes}); err == nil {
			policy.dropRole(role)
		}
		return err
	})
}

// RoleFollower runs in the transaction that renames a role, or that deletes it,
// in which case newName is empty.
type RoleFollower func(ctx context.Context, oldName, newName string) error

// OnRoleGone is for whatever refers to roles by name, so that a later role of
// the same name does not fall to it. Call it before serving.
func (s *Service) OnRoleGone(follow RoleFollower) { s.followers = append(s.followers, follow) }

func (s *Service) tellFollowers(ctx context.Context, oldName, newName string) error {
	if oldName == newName {
		return nil
	}
	for _, follow := range s.followers {
		if err := follow(ctx, oldName, newName); err != nil {
			return err
		}
	}
	return nil
}

// editPolicy takes the group that the edit changes or deletes, or "".
func (s *Service) editPolicy(ctx context.Context, needed Permission, groupRef string, edit func(context.Context, *Policy) error) error {
	if err := Require(ctx, needed); err != nil {
		return err
	}
	if b := batchIn(ctx); b != nil {
		tenancy.Changed(ctx)
		return b.edit(ctx, s, groupRef, edit)
	}
	return s.KeepAdmin(ctx, func(ctx context.Context, policy *Policy) error {
		tenancy.Changed(ctx)
		return edit(ctx, policy)
	})
}

func (p *Policy) editableRole(ctx context.Context, ref string) (*Role, error) {
	role, err := p.FindRole(ref)
	if err != nil {
		return nil, err
	}
	return role, cmp.Or(RequireHeld(ctx, role.Permissions), requireUnowned("Role", role.Name, role.Owner))
}

func (p *Policy) fillRole(ctx context.Context, role *Role, spec RoleSpec) error {
	if err := cmp.Or(spec.Clean(ctx), RequireHeld(ctx, spec.Permissions)); err != nil {
		return err
	}
	if other := p.RoleNamed(spec.Name); other != nil && other.ID != role.ID {
		return problem.Conflict("Role.NameTaken", "There already is a role named %q. Choose another name.", other.Name).On("Name")
	}
	role.Name, role.NameKey, role.Description, role.Permissions = spec.Name, text.Fold(spec.Name), spec.Description, spec.Permissions
	return cmp.Or(p.requireNotIncluded(role), p.fillIncluded(ctx, role, spec.Includes))
}

func requireUnowned(kind, name, owner string) error {
	switch owner {
	case "":
		return nil
	case BuiltIn:
		return problem.Conflict(kind+".BuiltIn", "%s is built in, so it can't be changed or deleted. Create your own instead.", name)
	}
	return problem.Conflict(kind+".Managed", "%s belongs to an app. Change or delete the app instead.", name)
}

// requireRenamable treats a new name as a grant to every holder; see CheckGrantable.
func requireRenamable(ctx context.Context, old, name string) error {
	if old == name || Can(ctx, UserWrite) {
		return nil
	}
	return problem.Forbidden("Auth.Escalation", "Apps trust the names of roles and groups, so renaming one needs the permission %s.", UserWrite).On("Name")
}

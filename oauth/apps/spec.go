package apps

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
)

const (
	maxNameLength        = 100
	maxDescriptionLength = 500
	maxIconLength        = 32
	maxIdentityLength    = 254
	maxRolesOrGroups     = 100
	maxDefaults          = 500
)

var (
	slugPattern   = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)
	suffixPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:-]{0,99}$`)
	// reservedSlugs start the names of built-in roles and permissions.
	reservedSlugs = []string{"global", "auth", "idp", "control-plane"}
)

// Type says which networks an app may be on.
type Type string

// The types of app.
const (
	External Type = "external"
	Internal Type = "internal"
)

// Spec is what an app's owner says about it.
type Spec struct {
	Name               string              `json:"name"`
	Slug               string              `json:"slug" doc:"Unique in the realm. It starts the names of the app's roles and groups, and never changes."`
	Description        string              `json:"description"`
	URL                string              `json:"url"`
	Icon               string              `json:"icon" doc:"An emoji."`
	Type               Type                `json:"app_type" doc:"external (the default), or internal for an app on a private network."`
	Roles              []Role              `json:"roles"`
	Groups             []Group             `json:"groups"`
	DefaultPermissions []DefaultPermission `json:"default_permissions"`
}

// Role is one of an app's roles.
type Role struct {
	Name        string `json:"name" stored:"key" doc:"Starts with <slug>:"`
	Description string `json:"description"`
}

// Group gives its members some of an app's roles.
type Group struct {
	Name        string   `json:"name" stored:"key" doc:"Starts with <slug>-"`
	Description string   `json:"description"`
	Roles       []string `json:"roles"`
}

// DefaultPermission gives a user some of an app's roles when it is approved.
type DefaultPermission struct {
	IdentityName string   `json:"identity_name" stored:"key" doc:"A user name or an email address."`
	Roles        []string `json:"roles"`
}

// Patch is a change to a Spec. A list replaces the whole of the old one.
type Patch struct {
	Name               *string              `json:"name"`
	Slug               *string              `json:"slug" doc:"Must be the app's own."`
	Description        *string              `json:"description"`
	URL                *string              `json:"url"`
	Icon               *string              `json:"icon"`
	Type               *Type                `json:"app_type"`
	Roles              *[]Role              `json:"roles"`
	Groups             *[]Group             `json:"groups"`
	DefaultPermissions *[]DefaultPermission `json:"default_permissions"`
}

// Patch returns the change that turns any spec into this one.
func (s Spec) Patch() Patch {
	return Patch{&s.Name, &s.Slug, &s.Description, &s.URL, &s.Icon, &s.Type, &s.Roles, &s.Groups, &s.DefaultPermissions}
}

func (p Patch) appliedTo(s Spec) Spec {
	return Spec{
		Name: *cmp.Or(p.Name, &s.Name), Slug: *cmp.Or(p.Slug, &s.Slug), Description: *cmp.Or(p.Description, &s.Description),
		URL: *cmp.Or(p.URL, &s.URL), Icon: *cmp.Or(p.Icon, &s.Icon), Type: *cmp.Or(p.Type, &s.Type),
		Roles: *cmp.Or(p.Roles, &s.Roles), Groups: *cmp.Or(p.Groups, &s.Groups),
		DefaultPermissions: *cmp.Or(p.DefaultPermissions, &s.DefaultPermissions),
	}
}

// clean tidies all but the URL and reports every mistake. It copies the lists.
func (s *Spec) clean() error {
	s.Slug, s.Type = text.Clean(s.Slug), cmp.Or(s.Type, External)
	basics := problem.Join(
		text.RequiredLine("name", "The name", &s.Name, maxNameLength),
		text.Line("description", "The description", &s.Description, maxDescriptionLength),
		text.Line("icon", "The icon", &s.Icon, maxIconLength),
	)
	if s.Type != External && s.Type != Internal {
		basics = problem.Join(basics, invalid("app_type", "The type must be external or internal."))
	}
	switch {
	case !slugPattern.MatchString(s.Slug):
		return problem.Join(basics, invalid("slug", "The slug must be 1 to 63 lower-case letters, digits and inner hyphens."))
	case slices.Contains(reservedSlugs, s.Slug):
		return problem.Join(basics, invalid("slug", "The slug %s is reserved. Choose another.", s.Slug))
	case len(s.Roles) > maxRolesOrGroups || len(s.Groups) > maxRolesOrGroups || len(s.DefaultPermissions) > maxDefaults:
		return problem.Join(basics, invalid("roles", "An app can have %d roles, as many groups, and %d default permissions.",
			maxRolesOrGroups, maxDefaults))
	}
	return problem.Join(basics, s.cleanRoles(), s.cleanGroups(), s.cleanDefaults())
}

func (s *Spec) cleanRoles() error {
	s.Roles = append([]Role{}, s.Roles...)
	seen := map[string]bool{}
	for i := range s.Roles {
		role, field := &s.Roles[i], fmt.Sprintf("roles[%d]", i)
		if err := cleanNamed(field, s.Slug+":", &role.Name, &role.Description, seen); err != nil {
			return err
		}
	}
	return nil
}

func (s *Spec) cleanGroups() error {
	s.Groups = append([]Group{}, s.Groups...)
	seen := map[string]bool{}
	for i := range s.Groups {
		group, field := &s.Groups[i], fmt.Sprintf("groups[%d]", i)
		if err := problem.Join(cleanNamed(field, s.Slug+"-", &group.Name, &group.Description, seen), s.ownRoles(field, &group.Roles)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Spec) cleanDefaults() error {
	s.DefaultPermissions = append([]DefaultPermission{}, s.DefaultPermissions...)
	for i := range s.DefaultPermissions {
		grant, field := &s.DefaultPermissions[i], fmt.Sprintf("default_permissions[%d]", i)
		if err := problem.Join(text.RequiredLine(field, "The user's name", &grant.IdentityName, maxIdentityLength), s.ownRoles(field, &grant.Roles)); err != nil {
			return err
		}
	}
	return nil
}

func cleanNamed(field, prefix string, name, description *string, seen map[string]bool) error {
	*name = text.Clean(*name)
	if suffix, ok := strings.CutPrefix(*name, prefix); !ok || !suffixPattern.MatchString(suffix) {
		return invalid(field, "The name %q must start with %q, and go on with up to 100 letters, digits, dots, colons, hyphens or underscores.",
			text.Clip(*name, maxNameLength), prefix)
	}
	if seen[text.Fold(*name)] {
		return invalid(field, "The name %s is listed twice.", *name)
	}
	seen[text.Fold(*name)] = true
	return text.Line(field, "The description of "+*name, description, maxDescriptionLength)
}

func (s *Spec) ownRoles(field string, names *[]string) error {
	*names = text.CleanList(*names)
	for _, name := range *names {
		if !slices.ContainsFunc(s.Roles, func(role Role) bool { return role.Name == name }) {
			return invalid(field, "%q is not one of this app's roles.", text.Clip(name, maxNameLength))
		}
	}
	return nil
}

func (s *Spec) managed(appID string) rbac.Managed {
	m := rbac.Managed{Owner: rbac.AppOwner + appID}
	for _, role := range s.Roles {
		m.Roles = append(m.Roles, rbac.ManagedRole(role))
	}
	for _, group := range s.Groups {
		m.Groups = append(m.Groups, rbac.ManagedGroup(group))
	}
	return m
}

func invalid(field, format string, args ...any) error {
	return problem.Invalid("Request.Invalid", format, args...).On(field)
}

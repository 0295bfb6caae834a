package clients

import (
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/grants"
)

// ScopeRole keeps a scope for the holders of certain roles.
type ScopeRole struct {
	Scope string   `stored:"key"`
	Roles []string `doc:"Any one will do. A service needs it among its ServiceRoles. With none, nobody gets the scope."`
}

// ScopesFor returns those of the scopes that the holder of some roles may have.
func (c *Config) ScopesFor(scopes, roles []string) []string {
	if len(c.ScopeRoles) == 0 {
		return scopes
	}
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool {
		return slices.ContainsFunc(c.ScopeRoles, func(rule ScopeRole) bool {
			return rule.Scope == scope && len(among(roles, rule.Roles)) == 0
		})
	})
}

// RolesShown returns those of a person's roles that the client's tokens may name.
func (c *Config) RolesShown(held []string) []string {
	if !c.LimitRoles {
		return held
	}
	return among(held, c.VisibleRoles)
}

// among returns the roles that names lists, in any case. It never returns nil.
func among(roles, names []string) []string {
	listed := make(map[string]bool, len(names))
	for _, name := range names {
		listed[text.Fold(name)] = true
	}
	return slices.DeleteFunc(append([]string{}, roles...), func(role string) bool { return !listed[text.Fold(role)] })
}

func (c *Config) checkScopeRoles() error {
	const field = "ScopeRoles"
	if len(c.ScopeRoles) > maxListLength {
		return refuse(true, field, "A client can tie at most %d scopes to roles.", maxListLength)
	}
	errs := []error{each("VisibleRoles", "role", c.VisibleRoles, checkRoleName)}
	seen := map[string]bool{}
	for i := range c.ScopeRoles {
		rule := &c.ScopeRoles[i]
		rule.Scope, rule.Roles = text.Clean(rule.Scope), text.CleanList(rule.Roles)
		errs = append(errs, each(field, "role", rule.Roles, checkRoleName),
			refuse(!wordPattern.MatchString(rule.Scope), field, "The scope %q must be one word.", text.Clip(rule.Scope, 100)),
			refuse(rule.Scope == "openid" || rule.Scope == grants.OfflineScope, field, "The scope %s can't be tied to a role.", rule.Scope),
			refuse(seen[rule.Scope], field, "The scope %q is listed twice.", text.Clip(rule.Scope, 100)))
		seen[rule.Scope] = true
	}
	return problem.Join(errs...)
}

func checkRoleName(name string) error { return text.Line("", "it", &name, 255) }

// parseScopeRoles reads lines of a scope, a space and a role. A role's name can hold any separator, so each has its own line.
func parseScopeRoles(lines []string) (rules []ScopeRole) {
	for _, line := range lines {
		scope, role, _ := strings.Cut(line, " ")
		if i := slices.IndexFunc(rules, func(rule ScopeRole) bool { return rule.Scope == scope }); i >= 0 {
			rules[i].Roles = append(rules[i].Roles, role)
		} else {
			rules = append(rules, ScopeRole{scope, []string{role}})
		}
	}
	return rules
}

func scopeRoleLines(rules []ScopeRole) []string {
	lines := []string{}
	for _, rule := range rules {
		if len(rule.Roles) == 0 {
			lines = append(lines, rule.Scope)
		}
		for _, role := range rule.Roles {
			lines = append(lines, rule.Scope+" "+role)
		}
	}
	return lines
}

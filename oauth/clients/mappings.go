package clients

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// Source is where a mapped claim's value comes from. The zero value is a user attribute.
type Source string

// The other sources.
const (
	FromGroups Source = "groups"
	FromRoles  Source = "roles"
	// FromRealmRoles and FromClientRoles are the lists of realm_access and resource_access.
	FromRealmRoles  Source = "realm-roles"
	FromClientRoles Source = "client-roles"
	FromValue       Source = "value"
)

// Shape is the JSON type that a mapped claim is given. With the zero value it keeps its own.
type Shape string

// The other shapes. A value that can't take its shape is left out.
const (
	AsList    Shape = "list"
	AsNumber  Shape = "number"
	AsBoolean Shape = "boolean"
)

// ClaimMapping adds a claim to the ID token and userinfo.
type ClaimMapping struct {
	Attribute     string `doc:"An attribute, or Id, UserName, Email, Firstname or Lastname. For client-roles the client; for value the value."`
	Claim         string `stored:"key"`
	InAccessToken bool

	Source           Source `json:",omitempty" doc:"Left out for an attribute."`
	Scope            string `json:",omitempty" doc:"The claim is sent only with this scope."`
	As               Shape  `json:",omitempty" doc:"Left out, the value keeps its type, and an attribute's list of one gives that one."`
	OmitFromIDToken  bool   `json:"OmitFromIdToken,omitempty"`
	OmitFromUserinfo bool   `json:",omitempty"`
}

// ListsAccess reports whether the claim is a list of the person's roles or groups.
func (m ClaimMapping) ListsAccess() bool { return m.Source != "" && m.Source != FromValue }

// IsReserved reports whether the mapping names a claim that it may not set. The claims
// roles and groups can be filled from roles and groups, but never from text that somebody typed.
func (m ClaimMapping) IsReserved() bool {
	return IsReservedClaim(m.Claim) && (!m.ListsAccess() || (m.Claim != "roles" && m.Claim != "groups"))
}

func (c *Config) checkMappings() error {
	const field = "ClaimMappings"
	if len(c.ClaimMappings) > maxListLength {
		return refuse(true, field, "A client can have at most %d claim mappings.", maxListLength)
	}
	var errs []error
	seen := map[string]bool{}
	for i := range c.ClaimMappings {
		m := &c.ClaimMappings[i]
		if m.ListsAccess() && m.Source != FromClientRoles {
			m.Attribute = ""
		} else {
			errs = append(errs, text.RequiredLine(field, "The attribute", &m.Attribute, 255))
		}
		errs = append(errs, text.RequiredLine(field, "The claim", &m.Claim, 255))
		errs = append(errs,
			refuse(m.IsReserved(), field, "The claim %q is set by Realmgate and can't be mapped.", m.Claim),
			refuse(seen[m.Claim], field, "The claim %q is mapped twice.", m.Claim),
			refuse(!slices.Contains([]Source{"", FromGroups, FromRoles, FromRealmRoles, FromClientRoles, FromValue}, m.Source), field,
				"The source of %q must be groups, roles, realm-roles, client-roles or value, or be left out for an attribute.", m.Claim),
			refuse(!slices.Contains([]Shape{"", AsList, AsNumber, AsBoolean}, m.As), field,
				"The claim %q can be sent as a list, a number or a boolean.", m.Claim),
			refuse(m.ListsAccess() && m.As != "" && m.As != AsList, field, "The claim %q is always a list.", m.Claim),
			refuse(m.Scope != "" && !wordPattern.MatchString(m.Scope), field, "The scope of %q must be one word.", m.Claim))
		seen[m.Claim] = true
	}
	return problem.Join(errs...)
}

// On the form a mapping is one line: claim = attribute or source(argument), then its marks.
var (
	markPattern   = regexp.MustCompile(`(?:\s*\+(access)|\s+\+(no-id-token|no-userinfo|list|number|boolean|scope:\S+))$`)
	sourcePattern = regexp.MustCompile(`^(groups|roles|realm-roles|client-roles|value)\((.*)\)$`)
)

func parseMappings(lines []string) ([]ClaimMapping, error) {
	var mappings []ClaimMapping
	for _, line := range lines {
		var m ClaimMapping
		claim, rest, ok := strings.Cut(line, "=")
		if !ok {
			return nil, refuse(true, "ClaimMappings", "Write each mapping as claim = attribute. %q has no equals sign.", line)
		}
		for found := markPattern.FindStringSubmatch(rest); found != nil; found = markPattern.FindStringSubmatch(rest) {
			m.mark(found[1] + found[2])
			rest = strings.TrimSuffix(rest, found[0])
		}
		m.Claim, m.Attribute = claim, strings.TrimSpace(rest)
		if found := sourcePattern.FindStringSubmatch(m.Attribute); found != nil {
			m.Source, m.Attribute = Source(found[1]), found[2]
		}
		mappings = append(mappings, m)
	}
	return mappings, nil
}

func (m *ClaimMapping) mark(mark string) {
	switch scope, isScope := strings.CutPrefix(mark, "scope:"); {
	case isScope:
		m.Scope = scope
	case mark == "access":
		m.InAccessToken = true
	case mark == "no-id-token":
		m.OmitFromIDToken = true
	case mark == "no-userinfo":
		m.OmitFromUserinfo = true
	default:
		m.As = Shape(mark)
	}
}

func mappingLines(mappings []ClaimMapping) []string {
	lines := make([]string, len(mappings))
	for i, m := range mappings {
		if lines[i] = m.Claim + " = " + m.Attribute; m.Source != "" {
			lines[i] = fmt.Sprintf("%s = %s(%s)", m.Claim, m.Source, m.Attribute)
		}
		mark := func(on bool, mark string) {
			if on {
				lines[i] += " +" + mark
			}
		}
		mark(m.As != "", string(m.As))
		mark(m.InAccessToken, "access")
		mark(m.OmitFromIDToken, "no-id-token")
		mark(m.OmitFromUserinfo, "no-userinfo")
		mark(m.Scope != "", "scope:"+m.Scope)
	}
	return lines
}

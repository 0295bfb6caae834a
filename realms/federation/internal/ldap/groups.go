package ldap

import (
	"slices"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"

	"realmgate/realms/federation/internal/connector"
)

const (
	// maxGroups is Active Directory's own limit on the rows of one answer.
	maxGroups       = 1000
	groupsPerSearch = 50

	// groupNames is the claim that holds each group's cn, in place of its DN.
	groupNames = "groupNames"
)

// readsGroups reports whether a claim is the person's groups. Any other is an attribute of their entry.
func readsGroups(claim string) bool {
	return slices.ContainsFunc([]string{"groups", "roles", "memberOf", groupNames},
		func(name string) bool { return strings.EqualFold(name, claim) })
}

// group is an entry that has members. sid is empty outside Active Directory.
type group struct{ dn, name, sid string }

func groupOf(entry *goldap.Entry) *group {
	return &group{entry.DN, entry.GetEqualFoldAttributeValue("cn"), string(entry.GetEqualFoldRawAttributeValue("objectSid"))}
}

func (g *group) valueIn(claim string) string {
	if strings.EqualFold(claim, groupNames) {
		return g.name
	}
	return g.dn
}

func claimOf(claim string, person *goldap.Entry, groups []*group) (values connector.Values) {
	if !readsGroups(claim) {
		return connector.Values{List: person.GetEqualFoldAttributeValues(claim)}
	}
	for _, g := range groups {
		values.List = append(values.List, g.valueIn(claim))
	}
	return values
}

func (c Connector) claimValues(session *session, person *goldap.Entry) (roles, groups connector.Values, err error) {
	var (
		found    []*group
		complete bool
	)
	if readsGroups(c.Claims.Roles) || readsGroups(c.Claims.Groups) {
		if found, complete, err = c.groupsOf(session, person); err != nil {
			return roles, groups, err
		}
	}
	roles, groups = claimOf(c.Claims.Roles, person, found), claimOf(c.Claims.Groups, person, found)
	roles.Unknown, groups.Unknown = !complete && readsGroups(c.Claims.Roles), !complete && readsGroups(c.Claims.Groups)
	return roles, groups, nil
}

// groupsOf follows nested groups level by level, which every server can answer.
func (c Connector) groupsOf(session *session, person *goldap.Entry) (groups []*group, complete bool, err error) {
	members := []string{"member", "uniqueMember"}
	direct := anyOf(members, person.DN)
	if uid := person.GetEqualFoldAttributeValue("uid"); uid != "" {
		direct += anyOf([]string{"memberUid"}, uid)
	}
	if sid := primaryGroupSID(person); sid != "" {
		direct += anyOf([]string{"objectSid"}, sid)
	}
	seen := map[string]bool{}
	for filters := []string{"(|" + direct + ")"}; len(filters) > 0; filters = filters[1:] {
		found, more, err := session.search(c.groupBase(), filters[0], []string{"cn"}, maxGroups)
		if err != nil || more || len(groups) > maxGroups {
			return groups, false, err
		}
		var fresh []string
		for _, entry := range found {
			if !seen[entry.DN] {
				seen[entry.DN], groups, fresh = true, append(groups, groupOf(entry)), append(fresh, entry.DN)
			}
		}
		for batch := range slices.Chunk(fresh, groupsPerSearch) {
			filters = append(filters, anyOf(members, batch...))
		}
	}
	return groups, true, nil
}

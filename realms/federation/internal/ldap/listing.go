package ldap

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"realmgate/realms/federation/internal/connector"
)

// The bounds of what a listing holds in memory.
const (
	pageSize        = 500
	maxListed       = 500_000
	maxListedGroups = 100_000
	maxMemberships  = 2_000_000
)

var errTooMany = errors.New("the directory is larger than a sync can hold")

// Person is an entry as a listing has it. Its groups are only those that were asked for.
type Person struct {
	connector.Identity
	Disabled bool
}

// Mapped holds the values of the two claims that have a mapping.
type Mapped struct{ Roles, Groups []string }

// List calls each with everybody who passes the filter, a page at a time. It fails unless it
// has read all of them, with all of their mapped groups. goOn is called before each request, so
// at least every pageTimeout, and its error ends the listing.
func (c Connector) List(ctx context.Context, mapped Mapped, goOn func() error, each func([]Person) error) error {
	// The listing may take long, but a handshake may not.
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	connecting := time.AfterFunc(pageTimeout, hangUp)
	session, err := c.connectAsService(ctx)
	if connecting.Stop(); err != nil {
		return err
	}
	defer session.close()
	session.goOn = goOn
	index, err := c.indexGroups(session, mapped)
	if err != nil {
		return err
	}
	listed := 0
	err = session.pages(c.BaseDN, c.userFilter(), c.attributes(), func(entries []*goldap.Entry) error {
		people := make([]Person, 0, len(entries))
		for _, entry := range entries {
			if isNoPerson(entry) {
				continue
			}
			person := Person{c.identity(entry), disabled(entry) || expired(entry, c.Now)}
			if person.Subject == "" { // they would be taken for somebody who has left
				return connector.Fail(connector.NoStableID, nil)
			}
			groups := index.groupsOf(entry)
			person.Roles, person.Groups = claimOf(c.Claims.Roles, entry, groups), claimOf(c.Claims.Groups, entry, groups)
			people = append(people, person)
		}
		if listed += len(people); listed > maxListed {
			return connector.Fail(connector.IncompleteRead, errTooMany)
		}
		return each(people)
	})
	if err == nil && listed == 0 {
		return connector.Fail(connector.BadSearch, nil)
	}
	return err
}

// memberKey stands for what a group lists a member as: a DN, a uid, or the group's own SID.
type memberKey [16]byte

func keyOf(kind, value string) memberKey {
	sum := sha256.Sum256([]byte(kind + " " + value))
	return memberKey(sum[:len(memberKey{})])
}

func keyOfDN(dn string) memberKey {
	if parsed, err := goldap.ParseDN(dn); err == nil {
		dn = parsed.String()
	}
	return keyOf("dn", strings.ToLower(dn))
}

// groupIndex has the mapped groups that each member is in, at any depth.
type groupIndex map[memberKey][]*group

func (index groupIndex) groupsOf(person *goldap.Entry) (groups []*group) {
	if len(index) == 0 {
		return nil
	}
	keys := []memberKey{keyOfDN(person.DN), keyOf("uid", person.GetEqualFoldAttributeValue("uid")), keyOf("sid", primaryGroupSID(person))}
	for _, key := range keys {
		for _, g := range index[key] {
			if !slices.Contains(groups, g) {
				groups = append(groups, g)
			}
		}
	}
	return groups
}

// indexGroups lists the groups without their members, and then reads those of the mapped
// groups and of the groups inside them. That takes no search for each person.
func (c Connector) indexGroups(session *session, mapped Mapped) (groupIndex, error) {
	if !readsGroups(c.Claims.Roles) && !readsGroups(c.Claims.Groups) {
		return nil, nil
	}
	wanted := func(claim string, values []string, g *group) bool {
		return readsGroups(claim) && slices.Contains(values, g.valueIn(claim))
	}
	walk := groupWalk{session: session, all: map[memberKey]*group{}, members: map[*group][]memberKey{}, index: groupIndex{}}
	var roots []*group
	const anyGroup = "(|(objectClass=group)(objectClass=posixGroup)(member=*)(uniqueMember=*)(memberUid=*))"
	err := session.pages(c.groupBase(), anyGroup, []string{"cn", "objectSid"}, func(entries []*goldap.Entry) error {
		for _, entry := range entries {
			g := groupOf(entry)
			if walk.all[keyOfDN(g.dn)] = g; wanted(c.Claims.Roles, mapped.Roles, g) || wanted(c.Claims.Groups, mapped.Groups, g) {
				roots = append(roots, g)
			}
		}
		if len(walk.all) > maxListedGroups {
			return connector.Fail(connector.IncompleteRead, errTooMany)
		}
		return nil
	})
	if err == nil && len(walk.all) == 0 { // more likely a lost right to read than the end of all groups
		err = connector.Fail(connector.IncompleteRead, errors.New("no group was found"))
	}
	for _, root := range roots {
		if err == nil {
			err = walk.from(root)
		}
	}
	return walk.index, err
}

type groupWalk struct {
	session *session
	// all has every group by its DN, and members the direct members of those that were read.
	all     map[memberKey]*group
	members map[*group][]memberKey
	index   groupIndex
	size    int
}

func (w *groupWalk) from(root *group) (err error) {
	seen := map[*group]bool{root: true}
	for queue := []*group{root}; len(queue) > 0; queue = queue[1:] {
		if _, read := w.members[queue[0]]; !read {
			if w.members[queue[0]], err = w.session.membersOf(queue[0]); err != nil {
				return err
			}
		}
		for _, key := range w.members[queue[0]] {
			if inner := w.all[key]; inner == nil && !slices.Contains(w.index[key], root) {
				w.index[key] = append(w.index[key], root)
			} else if inner != nil && !seen[inner] {
				seen[inner], queue = true, append(queue, inner)
			}
		}
		if w.size += len(w.members[queue[0]]); w.size > maxMemberships {
			return connector.Fail(connector.IncompleteRead, errTooMany)
		}
	}
	return nil
}

func (s *session) membersOf(g *group) (keys []memberKey, err error) {
	if g.sid != "" {
		keys = append(keys, keyOf("sid", g.sid))
	}
	read := func(attributes []string) (*goldap.Entry, error) { return s.entry(g.dn, attributes) }
	err = readRanges(read, []string{"member", "uniqueMember", "memberUid"}, func(attribute, value string) {
		if !strings.EqualFold(attribute, "memberUid") {
			keys = append(keys, keyOfDN(value))
		} else if value != "" {
			keys = append(keys, keyOf("uid", value))
		}
	})
	return keys, err
}

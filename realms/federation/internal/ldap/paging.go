package ldap

import (
	"errors"
	"strconv"
	"strings"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"realmgate/realms/federation/internal/connector"
)

// pageTimeout is how long a server may take for one page, or for one range of values.
const pageTimeout = 20 * time.Second

// whole returns an answer that the server has not cut short. Each answer has its own allowance of bytes.
func (s *session) whole(base string, scope int, filter string, attributes []string, controls ...goldap.Control) (*goldap.SearchResult,
	error) {
	if err := s.goOn(); err != nil {
		return nil, err
	}
	s.socket.left.Store(maxSessionBytes)
	s.conn.SetTimeout(pageTimeout)
	result, err := s.conn.Search(goldap.NewSearchRequest(base, scope, goldap.NeverDerefAliases, 0, 0, false, filter, attributes, controls))
	switch {
	case err == nil:
		return result, nil
	case findsNothing(err):
		return nil, connector.Fail(connector.BadSearch, err)
	}
	return nil, connector.Fail(connector.IncompleteRead, err)
}

// pages pages by hand: the library would keep every page, and return a part beside an error.
func (s *session) pages(base, filter string, attributes []string, each func([]*goldap.Entry) error) error {
	for paging := goldap.NewControlPaging(pageSize); ; {
		result, err := s.whole(base, goldap.ScopeWholeSubtree, filter, attributes, paging)
		if err != nil {
			return err
		}
		if err := each(result.Entries); err != nil {
			return err
		}
		next, ok := goldap.FindControl(result.Controls, goldap.ControlTypePaging).(*goldap.ControlPaging)
		if !ok || len(next.Cookie) == 0 {
			return nil
		}
		paging.SetCookie(next.Cookie)
	}
}

func (s *session) entry(dn string, attributes []string) (*goldap.Entry, error) {
	result, err := s.whole(dn, goldap.ScopeBaseObject, "(objectClass=*)", attributes)
	if err != nil {
		return nil, err
	}
	if len(result.Entries) != 1 {
		return nil, connector.Fail(connector.IncompleteRead, errors.New("a group has gone"))
	}
	return result.Entries[0], nil
}

// readRanges visits every value of some attributes. Active Directory answers for a long list
// with a name such as member;range=0-1499, and ends the last range with a star.
func readRanges(read func(attributes []string) (*goldap.Entry, error), attributes []string, visit func(attribute, value string)) error {
	broken := connector.Fail(connector.IncompleteRead, errors.New("the ranges of an attribute don't add up"))
	for from := map[string]int{}; len(attributes) > 0; {
		entry, err := read(attributes)
		if err != nil {
			return err
		}
		attributes = nil
		next := map[string]int{}
		for _, attribute := range entry.Attributes {
			name, span, ranged := strings.Cut(strings.ToLower(attribute.Name), ";range=")
			for _, value := range attribute.Values {
				visit(name, value)
			}
			if !ranged {
				continue
			}
			low, high, _ := strings.Cut(span, "-")
			last, err := strconv.Atoi(high)
			if low != strconv.Itoa(from[name]) || (high != "*" && (err != nil || last < from[name] || last > maxMemberships)) {
				return broken
			}
			if delete(from, name); high != "*" {
				next[name], attributes = last+1, append(attributes, name+";range="+strconv.Itoa(last+1)+"-*")
			}
		}
		if len(from) > 0 { // a range that was asked for did not come
			return broken
		}
		from = next
	}
	return nil
}

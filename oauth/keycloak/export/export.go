// Package export reads the realm exports of Keycloak 10 to 26: one file with one
// or several realms, or a realm file with its user files.
//
// Open reads the configuration and counts the users. Users then streams them, so
// that memory does not grow with their number.
package export

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

// Export is one realm of an export.
type Export struct {
	Realm Realm
	// UserCount includes service accounts.
	UserCount int
	// FederatedUserCount is how many users live in an external store, such as LDAP.
	FederatedUserCount int
	// OtherRealms are in the files too, and are not read.
	OtherRealms []string
	// Unread are the keys that Realm and User have no field for, and that Matters does not rule out. Variables
	// are the keys whose value HasVariable. Both are sorted paths, such as clients[web].adminUrl.
	Unread, Variables []string

	parts []part
}

// part is one realm object in one file.
type part struct {
	text  *textfile.Text
	index int
	realm Realm
	// configured tells a realm file from a file that only holds users.
	configured       bool
	users, federated int
	found            *findings
}

// Open reads the files, which must stay open while Users runs. Where they hold
// several realms, name picks one. If name is empty, preferred does when it matches.
func Open(files []*textfile.File, name, preferred string) (*Export, error) {
	var size int64
	for _, f := range files {
		if size += f.Size; size > textfile.MaxBytes {
			return nil, textfile.ErrTooLarge
		}
	}
	byRealm, allowed := map[string][]part{}, configAllowance()
	for _, f := range files {
		text, err := f.Decode()
		if err != nil {
			return nil, inFile(f, err)
		}
		parts, err := newScanner(text).parts(allowed)
		if err != nil {
			return nil, inFile(f, err)
		}
		for _, p := range parts {
			byRealm[p.realm.Realm] = append(byRealm[p.realm.Realm], p)
		}
	}
	names := slices.Sorted(maps.Keys(byRealm))
	chosen, err := choose(names, name, preferred)
	if err != nil {
		return nil, err
	}
	e := &Export{parts: byRealm[chosen], OtherRealms: slices.DeleteFunc(names, func(n string) bool { return n == chosen })}
	return e, e.join(chosen)
}

func choose(names []string, name, preferred string) (string, error) {
	switch {
	case len(names) == 0:
		return "", problem.Invalid("Keycloak.NoRealm", "No realm was given. Add the JSON files that kc.sh export wrote.")
	case name == "" && len(names) == 1:
		return names[0], nil
	case name == "" && slices.Contains(names, preferred):
		return preferred, nil
	case slices.Contains(names, name):
		return name, nil
	}
	return "", problem.Invalid("Keycloak.WhichRealm", "Name the Keycloak realm to import. The files hold: %.500s.", strings.Join(names, ", "))
}

func (e *Export) join(name string) error {
	var first *part
	found := newFindings()
	for _, p := range e.parts {
		found.take(p.found)
		e.UserCount, e.FederatedUserCount = e.UserCount+p.users, e.FederatedUserCount+p.federated
		if !p.configured {
			continue
		}
		if first != nil {
			return problem.Invalid("Keycloak.RealmTwice", "%s and %s both describe the realm %q. Give one realm file, and its user files.", first.text.Name, p.text.Name, name)
		}
		first, e.Realm = &p, p.realm
	}
	if first == nil {
		return problem.Invalid("Keycloak.NoRealm", "The files hold only the users of %q. Add the realm file, usually %s-realm.json, which defines their roles and groups.", name, name)
	}
	e.Unread, e.Variables = slices.Sorted(maps.Keys(found.unread)), slices.Sorted(maps.Keys(found.variables))
	if found.overflowed {
		e.Unread = append(e.Unread, "and more than these 5,000")
	}
	e.Realm.addOldClients()
	return nil
}

// addOldClients reads them as Keycloak does: the name is the ID, and an OAuth client is a third party's.
func (r *Realm) addOldClients() {
	for i, c := range slices.Concat(r.Applications, r.OAuthClients) {
		if c.ClientID = cmp.Or(c.ClientID, c.Name); i >= len(r.Applications) {
			c.ConsentRequired, c.FullScopeAllowed = true, new(false)
		}
		r.Clients = append(r.Clients, c)
	}
}

// Users calls fn for each user in the order of the files, until it returns an error.
func (e *Export) Users(fn func(*User) error) error {
	for _, p := range e.parts {
		if p.users == 0 {
			continue
		}
		var stopped error
		err := newScanner(p.text).users(p.index, func(u *User) error {
			stopped = fn(u)
			return stopped
		})
		if stopped != nil {
			return stopped
		}
		if err != nil {
			return inFile(p.text.File, err)
		}
	}
	return nil
}

func inFile(f *textfile.File, err error) error {
	e := problem.From(err)
	if !e.CallerFault() {
		return fmt.Errorf("read %s: %w", f.Name, err)
	}
	return problem.New(e.Status, e.Code, "%s: %s", f.Name, e.Detail)
}

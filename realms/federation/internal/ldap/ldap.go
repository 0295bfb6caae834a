// Package ldap is the connector for LDAP and Active Directory. It finds a person with
// the service account, binds as them on a connection of its own, and then reads their
// groups. It follows no referral, so credentials go to the configured server alone.
package ldap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"realmgate/internal/outbound"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// Settings say where a directory is and who in it may sign in. The defaults fit both
// OpenLDAP and Active Directory.
type Settings struct {
	URL            string `json:"Url" doc:"ldaps://host, or ldap://host for StartTLS."`
	CACertificate  string `json:"CaCertificate" doc:"PEM. If set, it is trusted in place of the public authorities."`
	BindDN         string `json:"BindDn" doc:"The account that searches. Empty searches anonymously."`
	BaseDN         string `json:"BaseDn" doc:"People are searched below it."`
	UserFilter     string `doc:"Who may sign in. Defaults to (objectClass=person)."`
	LoginAttribute string `doc:"What people type. Defaults to any of uid, sAMAccountName, userPrincipalName and mail."`
	IDAttribute    string `json:"IdAttribute" doc:"What never changes about a person. Defaults to objectGUID, or else entryUUID."`
	GroupBaseDN    string `json:"GroupBaseDn" doc:"Groups are searched below it. Defaults to BaseDn."`
	SyncMinutes    int    `doc:"The time between two syncs, from 15 minutes to a week. 0 syncs only when asked."`
}

// Connector is one directory.
type Connector struct {
	Settings
	BindPassword string
	Claims       connector.Claims
	Guard        *outbound.Guard
	Now          time.Time
}

// Check implements connector.Connector. It needs one person who could sign in.
func (c Connector) Check(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, upstream.Timeout)
	defer cancel()
	session, err := c.connectAsService(ctx)
	if err != nil {
		return "", err
	}
	defer session.close()
	people, _, err := session.search(c.BaseDN, c.userFilter(), c.attributes(), 1)
	switch {
	case err != nil:
		return "", err
	case len(people) == 0:
		return "", connector.Fail(connector.BadSearch, nil)
	case c.subject(people[0]) == "":
		return "", connector.Fail(connector.NoStableID, nil)
	}
	_, _, err = session.search(c.groupBase(), "(objectClass=*)", []string{"cn"}, 1)
	return "", err
}

// Authenticate implements connector.Password.
func (c Connector) Authenticate(ctx context.Context, name, password string) (connector.Identity, error) {
	// A bind without a password is anonymous, and succeeds for any name.
	if name = strings.TrimSpace(name); name == "" || password == "" {
		return connector.Identity{}, connector.Fail(connector.UnknownName, nil)
	}
	ctx, cancel := context.WithTimeout(ctx, upstream.Timeout)
	defer cancel()
	session, err := c.connectAsService(ctx)
	if err != nil {
		return connector.Identity{}, err
	}
	defer session.close()
	person, err := c.find(session, name)
	if err != nil {
		return connector.Identity{}, err
	}
	who := c.identity(person)
	if err := c.checkPassword(ctx, person, password); err != nil {
		return connector.Identity{UserName: who.UserName}, err
	}
	if who.Subject == "" {
		return connector.Identity{}, connector.Fail(connector.NoStableID, nil)
	}
	who.Roles, who.Groups, err = c.claimValues(session, person)
	return who, err
}

func (c Connector) userFilter() string { return cmp.Or(c.UserFilter, "(objectClass=person)") }

func (c Connector) groupBase() string { return cmp.Or(c.GroupBaseDN, c.BaseDN) }

func (c Connector) attributes() []string {
	names := []string{
		"objectClass", "objectGUID", "entryUUID", "objectSid", "primaryGroupID", "userAccountControl", "accountExpires",
		"sAMAccountName", "uid", "givenName", "sn", "displayName", "cn", "mail",
	}
	for _, name := range []string{c.LoginAttribute, c.IDAttribute, c.Claims.Roles, c.Claims.Groups} {
		if attributeName.MatchString(name) && !readsGroups(name) {
			names = append(names, name)
		}
	}
	return names
}

func (c Connector) find(session *session, name string) (*goldap.Entry, error) {
	logins := []string{"uid", "sAMAccountName", "userPrincipalName", "mail"}
	if c.LoginAttribute != "" {
		logins = []string{c.LoginAttribute}
	}
	filter := "(&" + c.userFilter() + anyOf(logins, name) + ")"
	found, more, err := session.search(c.BaseDN, filter, c.attributes(), 2)
	found = slices.DeleteFunc(found, isNoPerson)
	switch {
	case err != nil:
		return nil, err
	case more || len(found) > 1:
		return nil, connector.Fail(connector.AmbiguousName, nil)
	case len(found) == 0 || found[0].DN == "":
		return nil, connector.Fail(connector.UnknownName, nil)
	}
	return found[0], nil
}

// anyOf returns the filter that one of the attributes has one of the values.
func anyOf(attributes []string, values ...string) string {
	var filter strings.Builder
	for _, attribute := range attributes {
		for _, value := range values {
			fmt.Fprintf(&filter, "(%s=%s)", attribute, goldap.EscapeFilter(value))
		}
	}
	return "(|" + filter.String() + ")"
}

// mustChangePassword matches Active Directory's answers to a right password that has run out.
var mustChangePassword = regexp.MustCompile(`\bdata (532|773)\b`)

func (c Connector) checkPassword(ctx context.Context, person *goldap.Entry, password string) error {
	session, err := c.connect(ctx)
	if err != nil {
		return err
	}
	defer session.close()
	switch err := session.conn.Bind(person.DN, password); {
	case err == nil && (disabled(person) || expired(person, c.Now)):
		return connector.Fail(connector.WrongPassword, nil)
	case err == nil:
		return nil
	case !refusesBind(err):
		return session.failure(err)
	case mustChangePassword.MatchString(err.Error()):
		return connector.Fail(connector.PasswordExpired, nil)
	}
	return connector.Fail(connector.WrongPassword, nil)
}

// refusesBind includes the codes with which some servers answer for a locked or disabled account.
func refusesBind(err error) bool {
	return goldap.IsErrorAnyOf(err, goldap.LDAPResultInvalidCredentials, goldap.LDAPResultInappropriateAuthentication,
		goldap.LDAPResultUnwillingToPerform, goldap.LDAPResultConstraintViolation, goldap.LDAPResultInvalidDNSyntax, goldap.ErrorEmptyPassword)
}

var attributeName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]{0,63}$`)

// CheckAttribute says whether a name can stand in a filter. An empty one passes.
func CheckAttribute(name string) error {
	if name != "" && !attributeName.MatchString(name) {
		return errors.New("an attribute's name has only letters, digits and hyphens")
	}
	return nil
}

// CheckFilter says whether a search filter is well formed. An empty one passes.
func CheckFilter(filter string) error {
	if _, err := goldap.CompileFilter(filter); filter != "" && err != nil {
		return errors.New("write it in parentheses, like (&(objectClass=person)(department=Sales))")
	}
	return nil
}

// CheckDN says whether a distinguished name is well formed. An empty one passes.
func CheckDN(dn string) error {
	if _, err := goldap.ParseDN(dn); err != nil {
		return errors.New("write it like ou=people,dc=example,dc=com")
	}
	return nil
}

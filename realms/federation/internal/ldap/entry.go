package ldap

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/google/uuid"

	"realmgate/internal/text"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// subject returns "" for an entry without an ID. The DN is none: it changes with a
// move, and is given to the next person of that name.
func (c Connector) subject(entry *goldap.Entry) string {
	attributes := []string{"objectGUID", "entryUUID"}
	if c.IDAttribute != "" {
		attributes = []string{c.IDAttribute}
	}
	for _, attribute := range attributes {
		raw := entry.GetEqualFoldRawAttributeValue(attribute)
		subject := string(raw)
		switch {
		case strings.EqualFold(attribute, "objectGUID") && len(raw) == len(uuid.UUID{}):
			// Windows keeps the first three fields little-endian.
			guid := uuid.UUID(raw)
			slices.Reverse(guid[0:4])
			slices.Reverse(guid[4:6])
			slices.Reverse(guid[6:8])
			subject = guid.String()
		case !text.Storable(subject):
			subject = hex.EncodeToString(raw)
		}
		if upstream.ValidSubject(subject) {
			return subject
		}
	}
	return ""
}

// disabled reads Active Directory's flags. Flags that can't be read count as disabled.
func disabled(entry *goldap.Entry) bool {
	const accountDisabled = 0x2
	value := entry.GetEqualFoldAttributeValue("userAccountControl")
	flags, err := strconv.ParseInt(value, 10, 64)
	return value != "" && (err != nil || flags&accountDisabled != 0)
}

// expired reads Active Directory's accountExpires, which counts tenths of microseconds from 1601. 0 is never.
func expired(entry *goldap.Entry, now time.Time) bool {
	const secondsBefore1970, ticksPerSecond = 11_644_473_600, 10_000_000
	ticks, err := strconv.ParseInt(entry.GetEqualFoldAttributeValue("accountExpires"), 10, 64)
	return err == nil && ticks > 0 && ticks/ticksPerSecond-secondsBefore1970 < now.Unix()
}

// isNoPerson reports what Active Directory counts as a kind of person: computers and address-book contacts.
func isNoPerson(entry *goldap.Entry) bool {
	return slices.ContainsFunc(entry.GetEqualFoldAttributeValues("objectClass"), func(class string) bool {
		return strings.EqualFold(class, "computer") || strings.EqualFold(class, "contact")
	})
}

// identity has no roles or groups yet.
func (c Connector) identity(person *goldap.Entry) connector.Identity {
	first := person.GetEqualFoldAttributeValue
	return connector.Identity{
		Subject: c.subject(person), UserName: cmp.Or(first("sAMAccountName"), first("uid"), first(c.LoginAttribute)),
		GivenName: first("givenName"), FamilyName: first("sn"), FullName: cmp.Or(first("displayName"), first("cn")), Email: first("mail"),
		IssuedAt: c.Now, AuthTime: c.Now,
	}
}

// primaryGroupSID returns "" outside Active Directory. That group doesn't list its
// members. Its SID is the person's, with another last part.
func primaryGroupSID(person *goldap.Entry) string {
	const header, part = 8, 4
	sid := person.GetEqualFoldRawAttributeValue("objectSid")
	id, err := strconv.ParseUint(person.GetEqualFoldAttributeValue("primaryGroupID"), 10, 32)
	if err != nil || len(sid) < header+part {
		return ""
	}
	return string(binary.LittleEndian.AppendUint32(slices.Clone(sid[:len(sid)-part]), uint32(id)))
}

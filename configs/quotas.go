package configs

import (
	"fmt"
	"strconv"
	"strings"
)

// Quotas say how much a realm may use. Zero is no limit.
type Quotas struct {
	Users, Clients, Groups, Roles, Apps        int64
	MailsPerDay, TokensPerMinute, StorageBytes int64
}

// parseQuotas reads a list such as "Users=1000, MailsPerDay=500".
func parseQuotas(value string) (q Quotas, err error) {
	fields := map[string]*int64{
		"users": &q.Users, "clients": &q.Clients, "groups": &q.Groups, "roles": &q.Roles, "apps": &q.Apps,
		"mailsperday": &q.MailsPerDay, "tokensperminute": &q.TokensPerMinute, "storagebytes": &q.StorageBytes,
	}
	for entry := range strings.FieldsSeq(strings.ReplaceAll(value, ",", " ")) {
		name, amount, _ := strings.Cut(entry, "=")
		field := fields[strings.ToLower(name)]
		if field == nil {
			return q, fmt.Errorf("%q is not one of: Users, Clients, Groups, Roles, Apps, MailsPerDay, TokensPerMinute, StorageBytes", name)
		}
		if *field, err = strconv.ParseInt(amount, 10, 64); err != nil || *field < 0 {
			return q, fmt.Errorf("%q needs a whole number of 0 or more, as in %s=1000", entry, name)
		}
	}
	return q, nil
}

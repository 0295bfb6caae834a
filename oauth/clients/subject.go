package clients

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/google/uuid"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// checkSubject keeps a client's own tokens from passing for a user's.
func checkSubject(ctx context.Context, before, after *Config) error {
	if after == nil || sameTokens(before, after) {
		return nil
	}
	var namesakes int64
	if err := tenancy.DB(ctx).Table("users").Where("id IN ?", spellings(after.Subject())).Count(&namesakes).Error; err != nil || namesakes == 0 {
		return err
	}
	return problem.Conflict("Client.SubjectTaken", "%q is the ID of a user, so it can't be the subject of a client's tokens.", after.Subject())
}

// sameTokens reports whether a change leaves alone which tokens a client gets, in whose name and for whom.
func sameTokens(before, after *Config) bool {
	return before != nil && before.IsActive == after.IsActive && before.Subject() == after.Subject() &&
		slices.Equal(before.GrantTypes, after.GrantTypes) && slices.Equal(before.Audiences, after.Audiences)
}

// spellings returns the IDs that a service could take a subject for. Listing them
// lets the query use the index of users.
func spellings(subject string) []string {
	all := []string{subject, strings.ToLower(subject), strings.ToUpper(subject)}
	if id, err := uuid.Parse(subject); err == nil {
		for _, form := range []string{id.String(), strings.ReplaceAll(id.String(), "-", "")} {
			all = append(all, form, strings.ToUpper(form))
		}
	}
	return all
}

// checkSharedSubject keeps a client's own tokens from passing for another client's.
func checkSharedSubject(ctx context.Context, before, after *Config) error {
	if after == nil || (before != nil && before.Subject() == after.Subject()) {
		return nil
	}
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	quoted, err := json.Marshal(after.Subject())
	if err != nil {
		return err
	}
	// These are the expressions of the index clients_subject. PostgreSQL's can match too much, which REPLACE makes up for.
	indexed, key := "json_extract(config, '$.ServiceSubject')", after.Subject()
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		indexed = `split_part(split_part(config, '"ServiceSubject":"', 2), '"', 1)`
		key, _, _ = strings.Cut(string(quoted[1:]), `"`)
	}
	var namesakes int64
	err = tenancy.DB(ctx).Raw(`SELECT COUNT(*) FROM (SELECT client_id FROM clients WHERE client_id = ?
		UNION ALL SELECT client_id FROM clients WHERE `+indexed+` = ? AND REPLACE(config, ?, '') <> config) AS found WHERE client_id <> ?`,
		after.Subject(), key, `"ServiceSubject":`+string(quoted), after.ClientID).Scan(&namesakes).Error
	if err != nil || namesakes == 0 {
		return err
	}
	return problem.Conflict("Client.SubjectTaken", "%q is the ID or subject of another client, so it can't be the subject of this one's tokens.", after.Subject())
}

package clients

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// checkSubject keeps a client's own tokens from passing for a user's.
func checkSubject(ctx context.Context, _, after *Config) error {
	if after == nil {
		return nil
	}
	var namesakes int64
	if err := tenancy.DB(ctx).Table("users").Where("id IN ?", spellings(after.Subject())).Count(&namesakes).Error; err != nil || namesakes == 0 {
		return err
	}
	return problem.Conflict("Client.SubjectTaken", "%q is the ID of a user, so it can't be the subject of a client's tokens.", after.Subject())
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
	// REPLACE finds the field in the stored JSON on both engines, without decoding every client.
	var namesakes int64
	err = tenancy.DB(ctx).Table("clients").Where("client_id <> ? AND (client_id = ? OR REPLACE(config, ?, '') <> config)",
		after.ClientID, after.Subject(), `"ServiceSubject":`+string(quoted)).Count(&namesakes).Error
	if err != nil || namesakes == 0 {
		return err
	}
	return problem.Conflict("Client.SubjectTaken", "%q is the ID or subject of another client, so it can't be the subject of this one's tokens.", after.Subject())
}

package audit

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"unicode"

	"gorm.io/gorm"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

// withoutID is the condition for an event that names a person who had no account to point to.
const withoutID = `(target_type IN ('invite', 'session', 'email') OR (target_type = 'user' AND target_id = ''))`

// Person selects all that somebody did, and all that was done to them.
type Person struct {
	// IDs are those of their accounts.
	IDs []string
	// Logins are their user names and emails, for events that had no ID to go by.
	Logins []string
}

func (p *Person) condition(ctx context.Context) *gorm.DB {
	db := tenancy.DB(ctx).Where("actor_id IN ? OR target_id IN ?", p.IDs, p.IDs)
	for _, id := range p.IDs {
		// Changes of membership and large imports list their users.
		db = db.Or(`target_type IN ('group', 'role', 'import') AND target_details LIKE ? ESCAPE '\'`, valuePattern(id))
	}
	for _, login := range p.Logins {
		db = db.Or(withoutID+` AND LOWER(target_details) LIKE LOWER(?) ESCAPE '\'`, namePattern(login))
	}
	return db
}

// valuePattern matches encoded details that hold this string as a whole.
func valuePattern(value string) string {
	encoded, _ := json.Marshal(value)
	return "%" + escapeLike(string(encoded)) + "%"
}

// FormerOwners returns the IDs of the accounts that the log knows to have had a user name or email.
func FormerOwners(ctx context.Context, login string) ([]string, error) {
	// SQLite lowers only ASCII, so the query lets any other letter pass.
	loose := strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII {
			return '_'
		}
		return r
	}, valuePattern(login))
	events, err := find(ctx, tenancy.DB(ctx).Where("target_type = 'user' AND target_id <> '' AND outcome = ?", Success).
		Where(`LOWER(target_details) LIKE LOWER(?) ESCAPE '\'`, loose).Order("seq DESC").Limit(batchSize))
	is := func(encoded json.RawMessage) bool {
		var value string
		return json.Unmarshal(encoded, &value) == nil && text.Fold(value) == text.Fold(login)
	}
	var ids []string
	for _, e := range events {
		had := text.Fold(e.Target.Name) == text.Fold(login) || slices.ContainsFunc(e.Changes, func(c Change) bool {
			return (c.Field == "UserName" || c.Field == "Email") && (is(c.Before) || is(c.After))
		})
		if had && !slices.Contains(ids, e.Target.ID) {
			ids = append(ids, e.Target.ID)
		}
	}
	return ids, err
}

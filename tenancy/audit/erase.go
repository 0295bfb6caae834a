package audit

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"strings"

	"gorm.io/gorm"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

// erasedPrefix starts the mark that replaces erased details. The triggers on the
// table let nothing else replace them.
const erasedPrefix = "erased:"

// The two erasable columns.
const (
	actorColumn  = "actor_details"
	targetColumn = "target_details"
)

func erased(details string) bool { return strings.HasPrefix(details, erasedPrefix) }

// erasureMark is keyed, so that Verify can tell an erasure from a cover-up. It
// is short enough to fall within the part of the details that a search skips.
func erasureMark(key seal.Key, column string, hash []byte) string {
	const markBytes = 18
	return erasedPrefix + base64.RawURLEncoding.EncodeToString(key.MAC("audit-erasure:"+column, hash)[:markBytes])
}

// Erase removes what identifies a user from every event: names, addresses,
// browsers and the changes to their account. Their opaque ID stays, and so does
// the chain. names are their user names and emails, for events that had no ID to go
// by. It runs at commit, so it covers what the transaction has recorded so far.
func Erase(ctx context.Context, userID string, names ...string) error {
	return tenancy.BeforeCommit(ctx, func(ctx context.Context) error {
		about := tenancy.DB(ctx).Where("target_id = ? AND target_id <> ''", userID)
		for _, name := range names {
			if name == "" {
				continue
			}
			// A name can be chosen freely, so it must not reach what was done to other users, roles or clients.
			about = about.Or(withoutID+` AND LOWER(target_details) LIKE LOWER(?) ESCAPE '\'`, namePattern(name))
			// An export records its filter, which may be the name.
			about = about.Or(`action = 'audit.export' AND LOWER(target_details) LIKE LOWER(?) ESCAPE '\'`, `%"After":`+valuePattern(name)[1:])
			for _, pattern := range mentionPatterns(name) {
				about = about.Or(`outcome = ? AND LOWER(target_details) LIKE LOWER(?) ESCAPE '\'`, Failure, pattern)
			}
		}
		// Whoever tried to sign in as the user, or followed their link, was most likely the user.
		by := tenancy.DB(ctx).Where("actor_id = ? AND actor_id <> ''", userID).
			Or(tenancy.DB(ctx).Where("actor_type = ?", Anonymous).Where(about))
		if err := eraseColumn(ctx, actorColumn, by); err != nil {
			return err
		}
		return eraseColumn(ctx, targetColumn, about)
	})
}

// ActedOnOthers reports whether the log holds a success of a user on a target of
// one of these types, other than themselves.
func ActedOnOthers(ctx context.Context, userID string, targetTypes ...string) (bool, error) {
	var found bool
	err := tenancy.DB(ctx).Raw(`SELECT EXISTS (SELECT 1 FROM audit_events
		WHERE actor_id = ? AND actor_id <> '' AND outcome = ? AND target_id <> actor_id AND target_type IN ?)`,
		userID, Success, targetTypes).Scan(&found).Error
	return found, err
}

// mentionPatterns match the details of a rejected change whose message quotes a
// name, or gives an address as a whole word. A part of a word may be somebody else's.
func mentionPatterns(name string) []string {
	encoded, _ := json.Marshal(name)
	inner := string(encoded[1 : len(encoded)-1])
	pattern := func(before, after string) string {
		return `{"Salt":"` + strings.Repeat("_", saltLength) + `","Validation":%` + escapeLike(before+inner+after) + "%"
	}
	patterns := []string{pattern(`\"`, `\"`)}
	if local, domain, _ := strings.Cut(name, "@"); local == "" || domain == "" || strings.Contains(name, " ") {
		return patterns
	}
	// A bare quote is the start or the end of the message.
	for _, before := range []string{`"`, " "} {
		for _, after := range []string{`"`, " ", ",", `."`, ". "} {
			patterns = append(patterns, pattern(before, after))
		}
	}
	return patterns
}

func eraseColumn(ctx context.Context, column string, condition *gorm.DB) error {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	for after := int64(0); ; {
		var records []record
		err := tenancy.DB(ctx).Select("seq", "hash").Where(condition).Where("seq > ?", after).Order("seq").Limit(batchSize).Find(&records).Error
		if err != nil || len(records) == 0 {
			return err
		}
		marks := make([]any, 0, 2*len(records))
		for _, r := range records {
			marks, after = append(marks, r.Seq, erasureMark(key, column, r.Hash)), r.Seq
		}
		rows := strings.Repeat(", (CAST(? AS BIGINT), ?)", len(records))[2:]
		err = tenancy.DB(ctx).Exec("UPDATE audit_events SET "+column+" = marks.column2 FROM (VALUES "+rows+") AS marks WHERE seq = marks.column1", marks...).Error
		if err != nil {
			return err
		}
	}
}

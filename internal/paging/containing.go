package paging

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/text"
)

// maxTerm keeps a pattern within what SQLite accepts. A longer term is looked for in pieces.
const maxTerm = 100

// Containing narrows db to rows that have each word of the search somewhere in one of the
// columns, without regard to case or accents. It scans, so keep it to small tables.
func Containing(db *gorm.DB, search string, columns ...string) *gorm.DB {
	for word := range strings.FieldsSeq(text.Clean(search)) {
		for term := range slices.Chunk([]rune(word), maxTerm) {
			operator, pattern := anySpelling(db.Name(), term)
			folded := cmp.Or(text.Plain(string(term)), string(term)) // an accent alone must not match every row
			plain := "%" + strings.NewReplacer(`\`, `\\`, "%", `\%`, "_", `\_`).Replace(folded) + "%"
			matches := make([]clause.Expression, len(columns))
			for i, name := range columns {
				// Neither engine folds more than ASCII. The pattern is slow, and so is kept for the other values.
				column := clause.Column{Name: name}
				matches[i] = gorm.Expr(`(LOWER(?) LIKE ? ESCAPE '\' OR OCTET_LENGTH(?) > LENGTH(?) AND ? `+operator+` ?)`,
					column, plain, column, column, column, pattern)
			}
			db = db.Where(clause.And(clause.Or(matches...)))
		}
	}
	return db
}

// anySpelling returns an engine's pattern for a term in any case and with any accents.
func anySpelling(engine string, term []rune) (operator, pattern string) {
	for _, r := range term {
		switch {
		case unicode.IsLetter(r):
			pattern += "[" + text.Spellings(r) + "]"
		case engine == "postgres":
			pattern += regexp.QuoteMeta(string(r))
		case strings.ContainsRune("*?[", r):
			pattern += "[" + string(r) + "]"
		default:
			pattern += string(r)
		}
	}
	if engine == "postgres" {
		return "~", pattern
	}
	return "GLOB", "*" + pattern + "*"
}

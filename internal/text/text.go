// Package text cleans and checks the short strings that people type.
package text

import (
	"net/mail"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"realmgate/internal/problem"
)

const maxEmailLength = 254

// Clean trims a value and composes it (NFC). Never use it on a password.
func Clean(s string) string { return norm.NFC.String(strings.TrimSpace(s)) }

// Fold returns the key under which an identifier is unique and looked up:
// spellings that differ only in case, width or composition share it.
func Fold(s string) string {
	return norm.NFKC.String(cases.Fold().String(norm.NFKC.String(strings.TrimSpace(s))))
}

// CleanList cleans each entry and drops blanks and repeats. It never returns nil.
func CleanList(list []string) []string {
	cleaned, seen := make([]string, 0, len(list)), make(map[string]bool, len(list))
	for _, s := range list {
		if s = Clean(s); s != "" && !seen[s] {
			seen[s] = true
			cleaned = append(cleaned, s)
		}
	}
	return slices.Clip(cleaned)
}

// Storable reports whether every database engine can hold s as text.
func Storable(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }

// Clip makes untrusted text storable and cuts it to at most limit characters.
func Clip(s string, limit int) string {
	s = strings.ReplaceAll(strings.ToValidUTF8(s, "\uFFFD"), "\x00", "\uFFFD")
	for i := range s {
		if limit--; limit < 0 {
			return s[:i]
		}
	}
	return s
}

// Line cleans *value and checks that it is one line of at most limit characters.
func Line(field, label string, value *string, limit int) error {
	*value = Clean(*value)
	switch {
	case !utf8.ValidString(*value) || strings.ContainsFunc(*value, isControl):
		return invalid(field, "%s can't contain line breaks or control characters.", label)
	case utf8.RuneCountInString(*value) > limit:
		return invalid(field, "%s can have at most %d characters.", label, limit)
	}
	return nil
}

// RequiredLine is Line for a value that can't be blank.
func RequiredLine(field, label string, value *string, limit int) error {
	if err := Line(field, label, value, limit); err != nil {
		return err
	}
	if *value == "" {
		return invalid(field, "%s is required.", label)
	}
	return nil
}

// Email cleans *value and checks that it is one bare address.
func Email(field string, value *string) error {
	if err := RequiredLine(field, "Email", value, maxEmailLength); err != nil {
		return err
	}
	if parsed, err := mail.ParseAddress(*value); err != nil || parsed.Address != *value {
		return invalid(field, "%q is not an email address. Write it like name@example.com.", *value)
	}
	return nil
}

// isControl includes the direction overrides, which can disguise a name.
func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp) || (r >= 0x202A && r <= 0x202E) || (r >= 0x2066 && r <= 0x2069)
}

func invalid(field, format string, args ...any) error {
	return problem.Invalid("Request.Invalid", format, args...).On(field)
}

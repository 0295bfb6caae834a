package locales

import (
	"cmp"
	"fmt"
	"html"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// countName is the placeholder whose number picks the plural form.
const countName = "count"

// Words is a language together with a realm's own wording in it. The zero value is plain English.
type Words struct {
	language Language
	own      map[string]string
	mail     string // what the keys start with, in the words for one mail
}

// Values fills placeholders, by name.
type Values map[string]string

// For returns the words of the language with this tag, or of English if there is none.
// own holds the texts that replace the catalog's, by key.
func For(tag string, own map[string]string) Words {
	for _, l := range available() {
		if l.Tag == tag {
			return Words{language: l, own: own}
		}
	}
	return Words{}
}

// Language returns the language that w speaks.
func (w Words) Language() Language { return cmp.Or(w.language, known[0]) }

// Text returns a message as plain text. It fails on an unknown key and on a missing value.
func (w Words) Text(key string, values Values) (string, error) {
	return w.compose(key, values, func(text string) string { return text })
}

// Markup is Text for values that are HTML already. The message itself is escaped.
func (w Words) Markup(key string, values Values) (string, error) {
	return w.compose(key, values, html.EscapeString)
}

func (w Words) compose(key string, values Values, escape func(string) string) (string, error) {
	if !english().has(key) {
		return "", fmt.Errorf("the catalog has no text %q", key)
	}
	for _, name := range placeholdersOf(key) {
		if _, given := values[name]; !given {
			return "", fmt.Errorf("the text %s needs a value for {%s}", key, name)
		}
	}
	number, counted := values[countName]
	message := w.message(key, number)
	if counted {
		values = maps.Clone(values)
		values[countName] = w.Number(number)
	}
	var out strings.Builder
	for _, p := range split(message) {
		value, given := values[p.name]
		switch out.WriteString(escape(p.text)); {
		case p.name == "":
		case !given:
			out.WriteString("{" + p.name + "}")
		case w.language.RightToLeft && w.mail == "" && p.name != countName:
			out.WriteString("\u2068" + value + "\u2069") // or a Latin name would take the punctuation beside it along
		default:
			out.WriteString(value)
		}
	}
	return out.String(), nil
}

// message picks the realm's wording, else the translation, else the English.
func (w Words) message(key, number string) string {
	c := catalogs[w.Language().Tag]()
	if !english().counted[key] {
		return cmp.Or(w.own[key], c.texts[key], english().texts[key])
	}
	form, other := key+"."+c.form(number), key+".other"
	return cmp.Or(w.own[form], c.texts[form], w.own[other], c.texts[other],
		english().texts[key+"."+english().form(number)], english().texts[other])
}

// Number groups the digits of a whole number, and leaves other text alone.
func (w Words) Number(digits string) string {
	if _, err := strconv.ParseUint(digits, 10, 64); err != nil {
		return digits
	}
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + w.Language().thousands + digits[i:]
	}
	return digits
}

// Day writes the date of t in UTC.
func (w Words) Day(t time.Time) string { return t.UTC().Format(w.Language().day) }

// Time writes the date and time of t in UTC.
func (w Words) Time(t time.Time) string {
	return w.Day(t) + t.UTC().Format(w.Language().clock) + " UTC"
}

// Under returns the messages whose keys start with prefix, by the rest of the key, with their placeholders unfilled.
func (w Words) Under(prefix string) map[string]string {
	found := map[string]string{}
	for _, key := range english().keys {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			found[rest] = w.message(key, "")
		}
	}
	return found
}

// part is some text, and the placeholder that follows it if there is one.
type part struct{ text, name string }

// split cuts a message at its placeholders, which are lower-case letters in single
// braces. Any other brace is text. The last part has no placeholder.
func split(message string) []part {
	var parts []part
	start := 0
	for i := 0; i < len(message); i++ {
		if message[i] != '{' || (i > 0 && message[i-1] == '{') {
			continue
		}
		rest := strings.TrimLeft(message[i+1:], "abcdefghijklmnopqrstuvwxyz")
		if end := len(message) - len(rest); end > i+1 && strings.HasPrefix(rest, "}") {
			parts = append(parts, part{message[start:i], message[i+1 : end]})
			start, i = end+1, end
		}
	}
	return append(parts, part{text: message[start:]})
}

func placeholders(message string) []string {
	names := []string{}
	for _, p := range split(message) {
		if p.name != "" && !slices.Contains(names, p.name) {
			names = append(names, p.name)
		}
	}
	return names
}

func placeholdersOf(key string) []string {
	return placeholders(cmp.Or(english().texts[key], english().texts[key+".other"]))
}

package locales

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Message is one text that a realm can reword. A counted message is listed once for each plural form of the language.
type Message struct {
	Key          string
	Default      string   `doc:"The catalog's text in this language."`
	Own          string   `doc:"The realm's text, or empty."`
	Placeholders []string `doc:"The names that may stand in braces."`
}

// Messages lists every text in w's language.
func (w Words) Messages() []Message {
	c := catalogs[w.Language().Tag]()
	var all []Message
	for _, key := range english().keys {
		entries := []string{key}
		if english().counted[key] {
			entries = nil
			for _, form := range pluralForms {
				if form == "other" || c.texts[key+"."+form] != "" {
					entries = append(entries, key+"."+form)
				}
			}
		}
		for _, entry := range entries {
			all = append(all, Message{entry, cmp.Or(c.texts[entry], english().texts[entry]), w.own[entry], placeholdersOf(key)})
		}
	}
	return all
}

// Check says what is wrong with a realm's text for a key, in a sentence, or returns "".
// A text may leave a placeholder out.
func Check(key, text string) string {
	if at := strings.LastIndexByte(key, '.'); at > 0 && english().counted[key[:at]] && slices.Contains(pluralForms, key[at+1:]) {
		key = key[:at]
	} else if english().counted[key] {
		return fmt.Sprintf("This text has a form for each kind of number. Reword %s.other and its like.", key)
	}
	if !english().has(key) {
		return "There is no text with this key."
	}
	allowed := placeholdersOf(key)
	for _, name := range placeholders(text) {
		switch {
		case len(allowed) == 0:
			return fmt.Sprintf("This text has no placeholders, so {%s} can't be filled.", name)
		case !slices.Contains(allowed, name):
			return fmt.Sprintf("This text has no placeholder {%s}. It has {%s}.", name, strings.Join(allowed, "} and {"))
		}
	}
	return ""
}

// Fill puts values into the placeholders of any text, and leaves those that it has no value for.
func Fill(text string, values Values) string {
	var out strings.Builder
	for _, p := range split(text) {
		if out.WriteString(p.text); p.name != "" {
			out.WriteString(cmp.Or(values[p.name], "{"+p.name+"}"))
		}
	}
	return out.String()
}

// With returns a copy in which one text is replaced.
func (t Texts) With(tag, key, text string) Texts {
	changed, own := Texts{}, map[string]string{}
	maps.Copy(changed, t)
	maps.Copy(own, t[tag])
	own[key], changed[tag] = text, own
	return changed
}

// Package locales holds every text that an end user reads, in each language.
//
// English is the files of en/, and a translation is <tag>.yaml with the same keys.
// A page names a text by its key. Go code writes plain English, which the API and
// the log keep, and Words.Say finds that English in the catalog when a page or a
// mail shows it. No text is ever run as a template: only {placeholders} are filled.
package locales

import (
	"cmp"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"golang.org/x/text/language"
)

// English is the tag of the language in which the product is written.
const English = "en"

// Language is one that the product speaks.
type Language struct {
	Tag         string
	Name        string // in the language itself
	RightToLeft bool

	day, clock string // layouts for time.Format
	thousands  string
	unspaced   bool // no space between sentences
}

var known = []Language{
	{Tag: English, Name: "English", day: "2 Jan 2006", clock: ", 15:04", thousands: ","},
	{Tag: "de", Name: "Deutsch", day: "02.01.2006", clock: ", 15:04", thousands: "."},
	{Tag: "fr", Name: "Français", day: "02/01/2006", clock: " 15:04", thousands: "\u202f"},
	{Tag: "es", Name: "Español", day: "2/1/2006", clock: ", 15:04", thousands: "."},
	{Tag: "it", Name: "Italiano", day: "02/01/2006", clock: ", 15:04", thousands: "."},
	{Tag: "nl", Name: "Nederlands", day: "02-01-2006", clock: ", 15:04", thousands: "."},
	{Tag: "pl", Name: "Polski", day: "2.01.2006", clock: ", 15:04", thousands: "\u00a0"},
	{Tag: "pt-BR", Name: "Português (Brasil)", day: "02/01/2006", clock: ", 15:04", thousands: "."},
	{Tag: "ja", Name: "日本語", day: "2006年1月2日", clock: " 15:04", thousands: ",", unspaced: true},
	{Tag: "zh-Hans", Name: "简体中文", day: "2006年1月2日", clock: " 15:04", thousands: ",", unspaced: true},
	{Tag: "ar", Name: "العربية", RightToLeft: true, day: "2\u200f/1\u200f/2006", clock: "، 15:04", thousands: ","},
}

var available = sync.OnceValue(func() []Language {
	return slices.DeleteFunc(slices.Clone(known), func(l Language) bool {
		_, err := fs.Stat(files, l.Tag+".yaml")
		return err != nil && l.Tag != English
	})
})

// All lists the languages that have a catalog, English first.
func All() []Language { return slices.Clone(available()) }

// Find returns the language that serves a tag: de for de-AT, pt-BR for pt, and zh-Hans
// for zh_CN. Another script is another language, so zh-TW finds none.
func Find(tag string) (Language, bool) {
	wanted, err := language.Parse(strings.TrimSpace(tag))
	base, sure := wanted.Base()
	if err != nil || sure != language.Exact {
		return Language{}, false
	}
	script, _ := wanted.Script()
	for _, l := range available() {
		if own, _, _ := strings.Cut(l.Tag, "-"); own == base.String() {
			written, _ := language.Make(l.Tag).Script()
			return l, written == script
		}
	}
	return Language{}, false
}

// Offer is what a realm speaks. The zero value is plain English.
type Offer struct {
	Default string
	Locales []string
	Texts   Texts
}

// Texts is a realm's own wording, by language and then by key.
type Texts map[string]map[string]string

// Everything offers each language in the catalog's wording.
func Everything() Offer {
	o := Offer{Default: English}
	for _, l := range available() {
		o.Locales = append(o.Locales, l.Tag)
	}
	return o
}

// Match returns the first offered language that serves one of the wanted tags, or "".
func (o Offer) Match(wanted ...string) string {
	for _, tag := range wanted {
		if l, ok := Find(tag); ok && slices.Contains(o.Locales, l.Tag) {
			return l.Tag
		}
	}
	return ""
}

// Words returns the words of the language that Match finds, or else of the default.
func (o Offer) Words(wanted ...string) Words {
	tag := cmp.Or(o.Match(wanted...), o.Default)
	return For(tag, o.Texts[tag])
}

// Languages lists what is offered, in the order of All.
func (o Offer) Languages() []Language {
	return slices.DeleteFunc(All(), func(l Language) bool { return !slices.Contains(o.Locales, l.Tag) })
}

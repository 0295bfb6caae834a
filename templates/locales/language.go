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

// mostWishes bounds the work that one request can ask for.
const mostWishes = 20

// Match returns the first offered language that serves one of the wanted tags, or "".
func Match(offered []string, wanted ...string) string {
	for _, tag := range wanted[:min(len(wanted), mostWishes)] {
		if l, ok := Find(tag); ok && slices.Contains(offered, l.Tag) {
			return l.Tag
		}
	}
	return ""
}

// Accepted lists the tags of an Accept-Language header, the most wanted first.
// An entry that is malformed or has the weight 0 is left out.
func Accepted(header string) []string {
	type wish struct {
		tag    string
		weight float32
	}
	var wishes []wish
	entries := strings.SplitN(header, ",", mostWishes+1)
	for _, entry := range entries[:min(len(entries), mostWishes)] {
		if tags, weights, err := language.ParseAcceptLanguage(entry); err == nil && len(tags) == 1 {
			wishes = append(wishes, wish{tags[0].String(), weights[0]})
		}
	}
	slices.SortStableFunc(wishes, func(a, b wish) int { return cmp.Compare(b.weight, a.weight) })
	tags := make([]string, len(wishes))
	for i, w := range wishes {
		tags[i] = w.tag
	}
	return tags
}

package text

import (
	"sync"
	"unicode"
)

// lastAccented ends the Latin, Greek and Cyrillic letters that have accents.
const lastAccented = 0x1FFF

var spellingsByPlain = sync.OnceValue(func() map[string]string {
	spellings := map[string]string{}
	for r := range rune(lastAccented + 1) {
		if unicode.In(r, unicode.Latin, unicode.Greek, unicode.Cyrillic) && unicode.IsLetter(r) {
			spellings[Plain(string(r))] += string(r)
		}
	}
	return spellings
})

// Spellings returns a letter and those that differ from it only in case or accents.
func Spellings(letter rune) string {
	spellings := spellingsByPlain()[Plain(string(letter))] + string(letter)
	for other := unicode.SimpleFold(letter); other != letter; other = unicode.SimpleFold(other) {
		spellings += string(other)
	}
	return spellings
}

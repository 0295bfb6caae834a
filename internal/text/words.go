package text

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// plainLetters spells the Latin letters whose stroke or ligature Unicode does not take for an accent.
var plainLetters = strings.NewReplacer("ø", "o", "ł", "l", "đ", "d", "ð", "d", "ħ", "h", "ı", "i", "þ", "th", "æ", "ae", "œ", "oe")

// Words splits s into what a search compares: runs of letters and digits, without
// case or accents.
func Words(s string) []string {
	return strings.FieldsFunc(Plain(s), func(r rune) bool { return !unicode.In(r, unicode.L, unicode.N, unicode.M) })
}

// Plain returns s without case or accents.
func Plain(s string) string {
	if strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return plainLetters.Replace(strings.Map(dropAccent, norm.NFD.String(Fold(s))))
	}
	return strings.ToLower(s)
}

// dropAccent leaves the marks of scripts in which they are part of the spelling, such as
// the vowel signs of Devanagari. Hebrew and Arabic are mostly typed without theirs.
func dropAccent(r rune) rune {
	if r >= 0x0300 && r <= 0x06FF && unicode.Is(unicode.Mn, r) {
		return -1
	}
	return r
}

// Matcher returns a test of whether some texts answer a search: one of them contains
// it in any letter case, or each of its Words starts one of theirs.
func Matcher(search string) func(texts ...string) bool {
	whole, wanted := Fold(search), Words(search)
	return func(texts ...string) bool {
		if whole == "" || slices.ContainsFunc(texts, func(s string) bool { return strings.Contains(Fold(s), whole) }) {
			return true
		}
		words := " " + strings.Join(Words(strings.Join(texts, " ")), " ")
		return len(wanted) > 0 && !slices.ContainsFunc(wanted, func(word string) bool { return !strings.Contains(words, " "+word) })
	}
}

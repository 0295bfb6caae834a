package users

import (
	"cmp"
	"slices"
	"strings"

	"gorm.io/gorm"

	"realmgate/internal/text"
)

const (
	// maxWordLength keeps a word within an index entry.
	maxWordLength = 100
	// joiners hold an address together. A search that has one looks for that very sequence.
	joiners = "@._"
)

// spell writes text as a search compares it: a space before each word, and of the
// punctuation only the joiners. K.Kowalski@Contoso.test is " k. kowalski@ contoso. test".
func spell(s string) string {
	var spelt strings.Builder
	for s = text.Fold(s); s != ""; {
		part, joiner := s, ""
		if at := strings.IndexAny(s, joiners); at >= 0 {
			part, joiner = s[:at], s[at:at+1]
		}
		for _, word := range text.Words(part) {
			spelt.WriteString(" " + word)
		}
		spelt.WriteString(joiner)
		s = s[len(part)+len(joiner):]
	}
	return spelt.String()
}

// spelling is all that a user is found by. O'Brien is also found as obrien.
func (p Profile) spelling() string {
	spelt := spell(p.UserName + " " + p.Email + " " + p.FullName())
	if joined := strings.NewReplacer("'", "", "’", "").Replace(p.FullName()); joined != p.FullName() {
		spelt += spell(joined)
	}
	return spelt
}

// wordsIn returns the distinct words of a spelling, sorted, as the index has them.
func wordsIn(spelt string) []string {
	words := strings.FieldsFunc(spelt, func(r rune) bool { return r == ' ' || strings.ContainsRune(joiners, r) })
	for i, word := range words {
		words[i] = text.Clip(word, maxWordLength)
	}
	slices.Sort(words)
	return slices.Compact(words)
}

// terms is a search as the index of words answers it.
type terms struct {
	// phrases must all be in a user's spelling.
	phrases []string
	// words are those of the phrases, longest first.
	words []string
}

func termsOf(search string) (t terms) {
	for term := range strings.FieldsSeq(text.Fold(search)) {
		// The dot of an initial joins nothing.
		if spelt := strings.TrimRight(spell(term), "."); strings.ContainsAny(spelt, joiners) {
			t.phrases = append(t.phrases, spelt)
		} else {
			for word := range strings.FieldsSeq(spelt) {
				t.phrases = append(t.phrases, " "+word)
			}
		}
	}
	t.words = wordsIn(strings.Join(t.phrases, " "))
	slices.SortStableFunc(t.words, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return t
}

func (t terms) match(spelt string) bool {
	return !slices.ContainsFunc(t.phrases, func(phrase string) bool { return !strings.Contains(spelt, phrase) })
}

// narrow is match for rows of user_words.
func (t terms) narrow(db *gorm.DB) *gorm.DB {
	for _, phrase := range t.phrases {
		db = db.Where(`all_words LIKE ? ESCAPE '\'`, "%"+strings.ReplaceAll(phrase, "_", `\_`)+"%")
	}
	return db
}

package locales

import (
	"slices"
	"strconv"
	"strings"
	"sync"
)

// Longer English than this is shown as it is, which bounds the cost of a message that quotes its input.
const (
	mostBytes     = 2000
	mostSentences = 16
	mostDepth     = 6
)

// phraseKind starts the keys of what is only ever part of a sentence.
const phraseKind = "phrase."

// saidKinds start the keys of what Go code says. Only these are found with their placeholders filled.
var saidKinds = []string{"error.", "notice.", "label.", "mail.", phraseKind}

func isSaid(key string) bool {
	return slices.ContainsFunc(saidKinds, func(kind string) bool { return strings.HasPrefix(key, kind) })
}

// phraseNames are the placeholders that hold more English. All others hold data, which is never translated.
var phraseNames = []string{"field", "duration", "rule", "rules", "page"}

// pattern is one English form of a message.
type pattern struct {
	key   string
	parts []part
	said  bool
}

type patterns struct {
	fixed  map[string][]pattern
	filled []pattern
}

var englishPatterns = sync.OnceValue(func() patterns {
	all := patterns{fixed: map[string][]pattern{}}
	for _, key := range english().keys {
		said := isSaid(key)
		for _, suffix := range []string{"", ".one", ".other"} {
			text, ok := english().texts[key+suffix]
			switch p := (pattern{key, split(text), said}); {
			case ok && len(p.parts) == 1:
				all.fixed[text] = append(all.fixed[text], p)
			case ok && said:
				all.filled = append(all.filled, p)
			}
		}
	}
	return all
})

// Say translates English that Go code wrote: an error's detail, a notice or a label.
// It may be several messages in a row. What the catalog lacks stays English.
func (w Words) Say(text string) string {
	if w.unchanged() {
		return text
	}
	return w.read(text, w.mail).text
}

// SayAs translates English only if it is one of these messages. It is for a value
// that may as well be something that a person typed.
func (w Words) SayAs(text string, keys ...string) string {
	for _, key := range keys {
		if r, ok := w.apply(pattern{key: key, parts: split(english().texts[key])}, text, "", 0); ok {
			return r.text
		}
	}
	return text
}

// ForMail returns the words for the mail with this English subject. Their Say prefers that mail's
// own keys, and adds no invisible marks to a name that its reader may copy. A mail that the
// catalog lacks gets plain English.
func (w Words) ForMail(subject string) Words {
	if w.unchanged() {
		return w
	}
	key := w.find(subject, "mail.", 0).key
	if !strings.HasPrefix(key, "mail.") {
		return Words{}
	}
	w.mail = key[:strings.LastIndexByte(key, '.')+1]
	return w
}

func (w Words) unchanged() bool { return w.Language().Tag == English && len(w.own) == 0 }

// reading is one way to understand some English. The best leaves the least of it to placeholders.
type reading struct {
	key, text string
	score     int
	whole     bool
}

func (w Words) read(text, scope string) reading {
	sentences := sentencesOf(text)
	if len(text) > mostBytes || len(sentences) > mostSentences {
		return reading{text: text}
	}
	best := []reading{{whole: true}} // best[n] covers the first n sentences
	for end := 1; end <= len(sentences); end++ {
		top := reading{score: -1}
		for start := range end {
			next, before := w.find(strings.Join(sentences[start:end], " "), scope, 0), best[start]
			if before.score+next.score <= top.score {
				continue
			}
			gap := " "
			if start == 0 || (w.language.unspaced && before.whole) {
				gap = ""
			}
			top = reading{text: before.text + gap + next.text, score: before.score + next.score, whole: before.whole && next.whole}
		}
		best = append(best, top)
	}
	return best[len(sentences)]
}

func sentencesOf(text string) []string {
	var sentences []string
	start := 0
	for i := 1; i < len(text); i++ {
		if text[i] == ' ' && strings.IndexByte(".?!", text[i-1]) >= 0 {
			sentences, start = append(sentences, text[start:i]), i+1
		}
	}
	return append(sentences, text[start:])
}

// find reads text as one message. Among equals, a key under scope wins, then one that Go code says outside mails.
func (w Words) find(text, scope string, depth int) reading {
	best, bestRank := reading{text: text}, 0
	for _, list := range [][]pattern{englishPatterns().fixed[text], englishPatterns().filled} {
		for _, p := range list {
			if depth == 0 && strings.HasPrefix(p.key, phraseKind) {
				continue
			}
			r, ok := w.apply(p, text, scope, depth)
			if rank := p.rank(scope); ok && (r.score > best.score || (r.score == best.score && rank > bestRank)) {
				best, bestRank = r, rank
			}
		}
	}
	return best
}

func (p pattern) rank(scope string) int {
	switch {
	case scope != "" && strings.HasPrefix(p.key, scope):
		return 3
	case strings.HasPrefix(p.key, "mail.") != (scope != ""):
		return 0
	case p.said:
		return 2
	}
	return 1
}

func (w Words) apply(p pattern, text, scope string, depth int) (reading, bool) {
	values, ok := p.match(text)
	if !ok {
		return reading{}, false
	}
	r := reading{key: p.key, score: len(text), whole: true}
	for name, value := range values {
		if r.score -= len(value); !slices.Contains(phraseNames, name) {
			continue
		}
		if depth == mostDepth {
			return reading{}, false
		}
		phrase := w.find(value, scope, depth+1)
		if !phrase.whole {
			return reading{}, false // better all in English than half
		}
		values[name], r.score = phrase.text, r.score+phrase.score
	}
	var err error
	r.text, err = w.Text(p.key, values)
	return r, err == nil
}

// match returns the values with which the pattern gives text.
func (p pattern) match(text string) (Values, bool) {
	rest, ok := strings.CutPrefix(text, p.parts[0].text)
	if !ok {
		return nil, false
	}
	last := len(p.parts) - 1
	if last == 0 {
		return nil, rest == ""
	}
	if rest, ok = strings.CutSuffix(rest, p.parts[last].text); !ok {
		return nil, false
	}
	values := Values{}
	for i := range last - 1 {
		if values[p.parts[i].name], rest, ok = strings.Cut(rest, p.parts[i+1].text); !ok {
			return nil, false
		}
	}
	values[p.parts[last-1].name] = rest
	if number, counted := values[countName]; counted {
		if _, err := strconv.ParseUint(number, 10, 64); err != nil {
			return nil, false
		}
	}
	return values, true
}

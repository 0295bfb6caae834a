package web

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/language"
)

const (
	chosenCookie = "realmgate_language"
	askedCookie  = "realmgate_ui_locales"
	chosenFor    = 365 * 24 * time.Hour
	// askedFor outlasts a sign-in that waits for a mailed link.
	askedFor = time.Hour
	// mostTags bounds the work that one list of languages can cause.
	mostTags = 20
)

var tagPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{2,35}$`)

// Languages lists the tags that the visitor wants, best first: what was chosen in the
// browser, what SpeakTo was given, what the app asked for, then the browser's Accept-Language.
func (r *Request) Languages() []string {
	return slices.Concat(tagsOf(r.kept(chosenCookie)), tagsOf(r.accountLanguage), tagsOf(r.kept(askedCookie)),
		accepted(r.incoming.Header.Get("Accept-Language")))
}

// SpeakTo takes the language of an account whose first factor or mailed link the visitor has shown.
func (r *Request) SpeakTo(accountLanguage string) { r.accountLanguage = accountLanguage }

// ChooseLanguage remembers a person's choice in this browser. "" forgets it.
func (r *Request) ChooseLanguage(tag string) { r.keep(chosenCookie, tag, chosenFor) }

// AskLanguages remembers an app's ui_locales for the pages of one sign-in. "" forgets them.
func (r *Request) AskLanguages(uiLocales string) { r.keep(askedCookie, uiLocales, askedFor) }

// EndSignInLanguages has the browser forget the app's ui_locales. They still count for this request.
func (r *Request) EndSignInLanguages() {
	if r.kept(askedCookie) != "" {
		r.ClearCookie(askedCookie)
	}
}

// Path returns the path that was requested, or "" outside a request.
func (r *Request) Path() string {
	if r.incoming.URL == nil {
		return ""
	}
	return r.incoming.URL.Path
}

// keep sets a cookie of tags, which counts from this request on.
func (r *Request) keep(cookie, tags string, lifetime time.Duration) {
	value := strings.Join(tagsOf(tags), ".")
	if value == r.kept(cookie) {
		return
	}
	if r.languages == nil {
		r.languages = map[string]string{}
	}
	if r.languages[cookie] = value; value == "" {
		r.ClearCookie(cookie)
		return
	}
	r.SetCookie(cookie, value, lifetime)
}

func (r *Request) kept(cookie string) string {
	if value, changed := r.languages[cookie]; changed {
		return value
	}
	return r.Cookie(cookie)
}

func tagsOf(list string) []string {
	var tags []string
	for tag := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ' ' || r == '.' || r == ',' }) {
		if tagPattern.MatchString(tag) && len(tags) < mostTags {
			tags = append(tags, tag)
		}
	}
	return tags
}

// accepted sorts an Accept-Language header. An entry that is malformed or has the weight 0 is left out.
func accepted(header string) []string {
	type wish struct {
		tag    string
		weight float32
	}
	var wishes []wish
	entries := strings.SplitN(header, ",", mostTags+1)
	for _, entry := range entries[:min(len(entries), mostTags)] {
		if tags, weights, err := language.ParseAcceptLanguage(entry[:min(len(entry), 64)]); err == nil && len(tags) == 1 {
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

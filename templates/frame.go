package templates

import (
	"net/url"
	"strings"
	"time"
	"unicode"

	"realmgate/internal/formstate"
	"realmgate/internal/problem"
	"realmgate/templates/locales"
)

// CSRFField is the name of the hidden field that carries Frame.CSRF.
const CSRFField = "csrf_token"

// Frame is what every page needs besides its own data.
type Frame struct {
	Brand     Brand
	Viewer    *Viewer  // nil when signed out
	Support   *Support // nil unless the viewer is the provider's support staff
	Nav       []NavItem
	CSRF      string
	Flash     string // good news from the last request
	Warning   string // bad news from it
	Managed   Managed
	RequestID string
	URL       *url.URL // where a GET shows this page; the pager and the search box link to it
	Form      Form
	Steps     []NavItem         // the ways on from an error page, the best one first
	Stamper   formstate.Stamper // nil leaves forms without an ID and a version
	Words     locales.Words     // the page's language
	Languages []LanguageLink    // the others in which this page can be opened
}

// Brand is how a realm presents itself.
type Brand struct {
	Name    string
	Color   string // "#rrggbb", or empty for the default
	LogoURL string // empty shows a monogram

	TermsURL, PrivacyURL string // linked from every page, unless empty
}

// LanguageLink opens the page in another language.
type LanguageLink struct{ Tag, Name, Href string }

// Viewer is the person who is signed in.
type Viewer struct{ Name, Email string }

// Support is why a support session was opened, and when it ends.
type Support struct {
	Reason    string
	ExpiresAt time.Time
}

// NavItem is a link in the sidebar. Items are grouped by Section, in the order
// in which sections first appear; the empty section has no heading.
type NavItem struct{ Section, Label, Path, Icon string }

// Form is the post that a page is answering.
type Form struct {
	Values  url.Values     // nil on GET
	Action  string         // the path that was posted to
	Problem *problem.Error // its Fields blame inputs
	Unsent  bool           // a step-up interrupted the post, and this GET brings it back
	// Conflict is set if the form was out of date. Values then holds both sides.
	Conflict *formstate.Conflict
}

// postedTo reports whether this post came from a form with the given action.
func (f Form) postedTo(action string) bool {
	u, err := url.Parse(action)
	return err == nil && f.Action != "" && (f.Action == u.Path || f.Action == u.EscapedPath())
}

// blame returns the messages about one input, its elements included.
func (f Form) blame(words locales.Words, input string) string {
	if f.Problem == nil {
		return ""
	}
	var messages []string
	for _, field := range f.Problem.Fields {
		list, _, _ := strings.Cut(field.Name, "[")
		if strings.EqualFold(field.Name, input) || strings.EqualFold(list, input) {
			messages = append(messages, words.Say(field.Detail))
		}
	}
	return strings.Join(messages, " ")
}

type navLink struct {
	NavItem
	Current bool
	Foreign bool // it is English on a page that is not
}

type navSection struct {
	Heading string
	Foreign bool
	Links   []navLink
}

func (v *view) navigation() []navSection {
	current := longestPrefix(v.frame.URL.Path, v.frame.Nav, func(item NavItem) string { return item.Path })
	var sections []navSection
	position := map[string]int{}
	for i, item := range v.frame.Nav {
		foreign := IsAdminPath(item.Path) && v.frame.Words.Language().Tag != locales.English
		if !IsAdminPath(item.Path) {
			item.Section, item.Label = v.frame.Words.Say(item.Section), v.frame.Words.Say(item.Label)
		}
		at, ok := position[item.Section]
		if !ok {
			at, position[item.Section] = len(sections), len(sections)
			sections = append(sections, navSection{Heading: item.Section, Foreign: foreign})
		}
		sections[at].Links = append(sections[at].Links, navLink{item, i == current, foreign})
	}
	return sections
}

// IsAdminPath reports whether a path is for admins, whose pages are in English only: the console,
// the set-up link for an organisation's IT staff, and the way in for support staff.
func IsAdminPath(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return first == "admin" || first == "setup" || first == "support"
}

// longestPrefix returns the index of the item whose path covers most of
// current in whole segments, or -1.
func longestPrefix[T any](current string, items []T, path func(T) string) int {
	best, length := -1, 0
	for i, item := range items {
		prefix := strings.TrimSuffix(path(item), "/") + "/"
		if len(prefix) > length && strings.HasPrefix(current+"/", prefix) {
			best, length = i, len(prefix)
		}
	}
	return best
}

// monogram returns the first letter or digit of a name.
func monogram(name string) string {
	for _, r := range name {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return string(unicode.ToUpper(r))
		}
	}
	return "•"
}

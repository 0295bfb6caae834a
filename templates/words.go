package templates

import (
	"errors"
	"html"
	"html/template"
	"slices"

	"realmgate/templates/locales"
)

func (v *view) wordFunctions() template.FuncMap {
	inline := func(name string) func(any) (template.HTML, error) {
		return func(text any) (template.HTML, error) { return v.render(name, content(text)) }
	}
	return template.FuncMap{
		"t":      func(key string, pairs ...any) (any, error) { return translate(v.frame.Words, key, pairs) },
		"say":    func(english any) string { return v.frame.Words.Say(plain(english)) },
		"strong": inline("strong"), "bold": inline("bold"), "verbatim": verbatim,
		"sayAs": func(english any, keys ...string) string { return v.frame.Words.SayAs(plain(english), keys...) },
		"link": func(href string, label any) (template.HTML, error) {
			return v.render("link", spec{Href: href, Label: content(label)})
		},
	}
}

// speaker gives the catalog to the markup of components, which all views share.
type speaker struct{ words locales.Words }

func (v *view) speaker() speaker { return speaker{v.frame.Words} }

// T is the function t of pages.
func (s speaker) T(key string, pairs ...any) (any, error) { return translate(s.words, key, pairs) }

func verbatim(text any) template.HTML {
	return template.HTML("<code>" + html.EscapeString(plain(text)) + "</code>") //nolint:gosec // it is escaped
}

// translate fills a message with pairs of name and value. The result is a string,
// unless a value is a component: then it is markup, in which all else is escaped.
func translate(words locales.Words, key string, pairs []any) (any, error) {
	if len(pairs)%2 != 0 {
		return nil, errors.New("want pairs of name and value")
	}
	isMarkup := func(value any) bool { _, ok := value.(template.HTML); return ok }
	rich, values := slices.ContainsFunc(pairs, isMarkup), locales.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		value := plain(pair[1])
		if rich && !isMarkup(pair[1]) {
			value = html.EscapeString(value)
		}
		values[plain(pair[0])] = value
	}
	if !rich {
		return words.Text(key, values)
	}
	markup, err := words.Markup(key, values)
	return template.HTML(markup), err //nolint:gosec // the message and its plain values are escaped
}

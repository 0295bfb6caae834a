package templates

import (
	"html/template"
	"maps"
	"net/url"
	"slices"
)

func (v *view) listFunctions() template.FuncMap {
	return template.FuncMap{
		"table":    func(headings ...string) (template.HTML, error) { return v.begin("table", spec{Value: headings}) },
		"endtable": v.end("table"),
		"search":   v.search, "pager": v.pager, "tabs": v.tabs,
		"searching": func() string { return v.frame.URL.Query().Get("q") },
		"tab": func(href string, label any, options ...option) *spec {
			return spec{Href: href, Label: content(label)}.with(options)
		},
	}
}

// search is a box for the parameter q. It keeps the other parameters, and goes
// back to the first page.
func (v *view) search(label string) (template.HTML, error) {
	query := v.frame.URL.Query()
	s := spec{Href: v.frame.URL.EscapedPath(), Label: label, Text: query.Get("q")}
	query.Del("q")
	toFirstPage(query)
	for _, name := range slices.Sorted(maps.Keys(query)) {
		for _, value := range query[name] {
			s.Params = append(s.Params, param{name, value})
		}
	}
	return v.render("search", s)
}

// tabs marks the tab that the page calls current, or else the one with this
// very address, or else the one whose path is the longest prefix.
func (v *view) tabs(all ...*spec) (template.HTML, error) {
	all = slices.DeleteFunc(all, func(tab *spec) bool { return tab.Disabled })
	current := slices.IndexFunc(all, func(tab *spec) bool { return tab.Current })
	if current < 0 {
		current = slices.IndexFunc(all, func(tab *spec) bool { return v.showsQueryOf(tab.Href) })
	}
	if current < 0 {
		current = longestPrefix(v.frame.URL.EscapedPath(), all, func(tab *spec) string { return tab.Href })
	}
	for i, tab := range all {
		tab.Current = i == current
	}
	return v.render("tabs", spec{Value: all})
}

// showsQueryOf reports whether href is this page with some of its parameters.
func (v *view) showsQueryOf(href string) bool {
	u, err := url.Parse(href)
	if err != nil || u.RawQuery == "" || u.Path != v.frame.URL.Path {
		return false
	}
	shown := v.frame.URL.Query()
	for name, values := range u.Query() {
		if !slices.Equal(values, shown[name]) {
			return false
		}
	}
	return true
}

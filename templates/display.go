package templates

import (
	"fmt"
	"html/template"
	"slices"
	"time"

	"realmgate/templates/locales"
)

func (v *view) displayFunctions() template.FuncMap {
	functions := template.FuncMap{
		"section": func(title any, options ...option) (template.HTML, error) {
			return v.begin("section", spec{Label: content(title)}.with(options))
		},
		"endsection": v.end("section"),
		"diff":       func() (template.HTML, error) { return v.begin("diff", spec{}) },
		"enddiff":    v.end("diff"),
		"change":     v.change,
		"step": func(done bool, label any, options ...option) (template.HTML, error) {
			return v.render("step", spec{Label: content(label), Current: done}.with(options))
		},
		"tile": func(href string, name, emoji any, options ...option) (template.HTML, error) {
			s := spec{Href: href, Label: plain(name), Text: plain(emoji)}
			if s.Text == "" {
				s.Text = monogram(plain(name))
			}
			return v.render("tile", s.with(options))
		},
		"stat": func(label, value any, options ...option) (template.HTML, error) {
			return v.render("stat", spec{Label: content(label), Value: count(value)}.with(options))
		},
		"fact": func(label, value any, options ...option) (template.HTML, error) {
			return v.render("fact", spec{Label: content(label), Value: content(value)}.with(options))
		},
		"code": func(text any) (template.HTML, error) {
			return v.render("code", spec{ID: v.id("code"), Text: lines(text)})
		},
		"avatar":     func(name any) (template.HTML, error) { return v.render("avatar", monogram(plain(name))) },
		"badges":     v.badges,
		"timestamp":  v.moment("time", locales.Words.Time),
		"day":        v.moment("day", locales.Words.Day),
		"barChart":   v.barChart,
		"script":     v.linkAsset("script"),
		"stylesheet": v.linkAsset("stylesheet"),
	}
	for _, name := range []string{"badge", "alert", "empty"} {
		functions[name] = func(label any, options ...option) (template.HTML, error) {
			return v.render(name, spec{Label: content(label)}.with(options))
		}
	}
	for _, name := range []string{"copyField", "secretBox"} {
		functions[name] = func(label, value any, options ...option) (template.HTML, error) {
			return v.render(name, spec{ID: v.id("copy"), Label: plain(label), Text: lines(value)}.with(options))
		}
	}
	return functions
}

// mostBadges is how many badges a table's cell shows before it folds the rest away.
const mostBadges = 6

func (v *view) badges(list any) (template.HTML, error) {
	all := struct {
		speaker
		Shown, Folded []string
	}{speaker: v.speaker(), Shown: texts(list)}
	if len(all.Shown) > mostBadges+1 && slices.Contains(v.open, "table") {
		all.Shown, all.Folded = all.Shown[:mostBadges], all.Shown[mostBadges:]
	}
	return v.render("badges", all)
}

// change is one row of a diff.
func (v *view) change(label, before, after any, options ...option) (template.HTML, error) {
	return v.render("change", struct {
		speaker
		Row           *spec
		Before, After string
	}{v.speaker(), spec{Label: content(label)}.with(options), describe(before), describe(after)})
}

// moment formats a time.Time or a *time.Time. An unset one reads "Never",
// unless the page gives another word.
func (v *view) moment(kind string, write func(locales.Words, time.Time) string) func(any, ...string) (template.HTML, error) {
	return func(value any, unset ...string) (template.HTML, error) {
		t, ok := deref(value).(time.Time)
		if !ok && deref(value) != nil {
			return "", fmt.Errorf("want a time, got %T", value)
		}
		if t.IsZero() {
			never, err := v.frame.Words.Text("common.never", nil)
			if err != nil {
				return "", err
			}
			return v.render("unset", append(unset, never)[0])
		}
		return v.render("time", spec{Kind: kind, Value: t.UTC().Format(time.RFC3339), Text: write(v.frame.Words, t)})
	}
}

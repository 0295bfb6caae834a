package templates

import (
	"fmt"
	"html"
	"html/template"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"time"

	"realmgate/internal/formstate"
)

var markupTag = regexp.MustCompile(`<[^>]*>`)

// isLocal keeps our hidden fields out of forms that post to another site.
func isLocal(action string) bool {
	return strings.HasPrefix(action, "/") && !strings.HasPrefix(action, "//") && !strings.HasPrefix(action, `/\`)
}

// posting returns the spec of a form, with its CSRF token and its one-time ID.
func (v *view) posting(s spec, options []option) *spec {
	form := s.with(options)
	if !isLocal(form.Href) {
		return form
	}
	if form.CSRF = v.frame.CSRF; v.frame.Stamper != nil {
		form.FormID = v.frame.Stamper.ID()
	}
	return form
}

// track starts the record of what a form shows. It returns nil for one that gets no version.
func (v *view) track(form *spec) *formstate.Shown {
	u, err := url.Parse(form.Href)
	if err != nil || !isLocal(form.Href) || v.frame.Stamper == nil {
		return nil
	}
	v.actions[u.Path]++
	shown := &formstate.Shown{Action: u.Path, Nth: v.actions[u.Path]}
	for _, basis := range form.Basis {
		shown.Fields = append(shown.Fields, formstate.Field{Name: basis.Name, Kind: formstate.Basis, Values: []string{basis.Value}})
	}
	return shown
}

// inText keeps a time to its last digit, since two changes can fall into one second.
func inText(value any) string {
	if t, ok := deref(value).(time.Time); ok {
		return t.UTC().Format("2 Jan 2006, 15:04:05.000000 UTC")
	}
	return lines(value)
}

// note adds a field's initial value to the record of the open form.
func (v *view) note(s *spec, values []string) {
	if v.shown == nil || s.Disabled {
		return
	}
	field := formstate.Field{Name: s.Name, Values: values, Label: words(s.Label), Choices: map[string]string{}}
	switch {
	case s.Kind == "checkbox":
		field.Kind = formstate.Switch
	case s.Kind == "checkboxes" || reflect.ValueOf(deref(s.Value)).Kind() == reflect.Slice:
		field.Kind = formstate.List
	}
	for _, c := range s.Choices {
		field.Choices[c.Value] = c.Label
	}
	v.shown.Fields = append(v.shown.Fields, field)
}

// endForm writes the form's version, which is known only once all fields are. A
// form that shows earlier typing keeps the version that the typing was based on,
// and so does a second step that holds it in hidden fields.
func (v *view) endForm() (template.HTML, error) {
	var field template.HTML
	version, shown := v.typed.Get(formstate.VersionField), v.shown
	if v.shown = nil; shown != nil && (len(shown.Fields) > 0 || version != "") {
		if version == "" {
			version = v.frame.Stamper.Version(*shown)
		}
		var err error
		if field, err = v.render("version", version); err != nil {
			return "", err
		}
	}
	end, err := v.end("form")()
	return field + end, err
}

// stampQuestion gives a confirmation the version of its wording, so that it is
// asked again when its subject or its consequence has changed.
func (v *view) stampQuestion(s *spec) {
	shown := v.track(s)
	if shown == nil {
		return
	}
	// The rows of a list can share an action. Their parameters tell them apart, whatever their order.
	if len(s.Params) > 0 {
		shown.Action, shown.Nth = fmt.Sprint(shown.Action, s.Params), 0
	}
	shown.Fields = append(shown.Fields,
		formstate.Field{Name: "Question", Kind: formstate.Wording, Values: []string{s.Text}},
		formstate.Field{Name: "Consequence", Kind: formstate.Wording, Values: []string{words(s.Hint)}})
	s.Version = v.frame.Stamper.Version(*shown)
}

// words returns a label or a hint without the markup that a component gave it.
func words(content any) string {
	if markup, ok := content.(template.HTML); ok {
		return html.UnescapeString(markupTag.ReplaceAllString(string(markup), ""))
	}
	return plain(content)
}

package templates

import (
	"errors"
	"fmt"
	"html/template"
	"slices"
	"strings"
	"time"
)

func (v *view) formFunctions() template.FuncMap {
	functions := template.FuncMap{
		"form": v.form, "endform": v.endForm,
		"filter": v.filter, "endfilter": v.end("filter"),
		"hidden": func(name string, value any) (template.HTML, error) {
			return v.render("hidden", param{name, plain(value)})
		},
		"passwordRules": func() (string, error) { return v.frame.Words.Text("common.password-rules", nil) },
	}
	for _, kind := range []string{
		"text", "email", "password", "number", "url", "color", "date", "file",
		"textarea", "select", "checkbox", "checkboxes", "radios",
	} {
		functions[kind] = func(name string, label any, options ...option) (template.HTML, error) {
			return v.field(spec{Kind: kind, Name: name, Label: content(label)}.with(options))
		}
	}
	return functions
}

func (v *view) inForm() bool {
	return slices.Contains(v.open, "form") || slices.Contains(v.open, "filter")
}

// form opens a POST form. An empty action is the page's own address.
func (v *view) form(action string, options ...option) (template.HTML, error) {
	if v.inForm() {
		return "", errors.New("a form can't be inside another")
	}
	if action == "" {
		action = v.frame.URL.RequestURI()
	}
	v.typed, v.posted = nil, v.frame.Form.postedTo(action)
	if v.posted {
		v.typed = v.frame.Form.Values
	}
	form := v.posting(spec{Href: action}, options)
	v.shown, v.locks = v.track(form), formLocks{closed: v.frame.Managed.closes(action)}
	return v.begin("form", form)
}

// filter opens a GET form whose fields show the page's query parameters.
func (v *view) filter() (template.HTML, error) {
	if v.inForm() {
		return "", errors.New("a filter can't be inside a form")
	}
	v.typed, v.posted, v.locks = nil, false, formLocks{}
	if query := v.frame.URL.Query(); len(query) > 0 {
		v.typed = query
	}
	return v.begin("filter", v.frame.URL.EscapedPath())
}

func (v *view) field(s *spec) (template.HTML, error) {
	if !v.inForm() {
		return "", fmt.Errorf("the field %s is outside {{form}} and {{filter}}", s.Name)
	}
	locked, standIns, err := v.lock(s)
	if err != nil {
		return "", err
	}
	values := v.valuesOf(s, locked)
	s.ID, s.Disabled = v.id(s.Name), s.Disabled || locked
	control, err := v.control(s, values)
	return control + standIns, err
}

func (v *view) control(s *spec, values []string) (template.HTML, error) {
	s.Text = strings.Join(values, "\n")
	s.Current = s.Text != "" && s.Text != "false"
	for i := range s.Choices {
		s.Choices[i].Selected = slices.Contains(values, s.Choices[i].Value)
	}
	if v.posted {
		s.Error = v.frame.Form.blame(v.frame.Words, s.Name)
	}
	if problem := v.frame.Form.Problem; problem != nil && len(problem.Fields) > 0 {
		s.Autofocus = s.Error != "" && !v.blamed
		v.blamed = v.blamed || s.Autofocus
	}
	switch s.Kind {
	case "checkbox":
		return v.render("checkbox", s)
	case "checkboxes", "radios":
		if s.Kind == "checkboxes" && len(s.Choices) > mostBoxes {
			return v.picker(s)
		}
		return v.render("choices", s)
	default:
		return v.render("field", s)
	}
}

// valuesOf returns what a field shows: what was typed, or else its initial value.
func (v *view) valuesOf(s *spec, locked bool) []string {
	if s.Secret || s.Kind == "password" || s.Kind == "file" {
		return nil
	}
	initial := texts(s.Value)
	if t, ok := deref(s.Value).(time.Time); ok {
		if initial = nil; !t.IsZero() {
			initial = []string{t.UTC().Format(time.DateOnly)}
		}
	}
	v.note(s, initial)
	// Browsers leave unticked boxes out of a post, so absence is an answer too.
	ticked := s.Kind == "checkbox" || s.Kind == "checkboxes"
	if v.typed != nil && !s.Disabled && !locked && (ticked || v.typed.Has(s.Name)) {
		return v.typed[s.Name]
	}
	return initial
}

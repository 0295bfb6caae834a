package templates

import (
	"html/template"
	"reflect"
)

// spec describes one component. Each component reads the fields that apply to it.
type spec struct {
	speaker
	ID, Kind, Name, Href             string
	Label, Hint                      any // a string, or the markup of another component
	Value                            any
	Icon, Tone                       string
	Placeholder, Autocomplete        string
	InputMode, Accept                string
	Min, Max, Rows                   string
	Required, Autofocus              bool
	Disabled, ReadOnly, Secret       bool
	Mono, Small, Upload, External    bool
	Current                          bool
	TypeToConfirm, CSRF, Text, Error string
	FormID, Version                  string
	Choices                          []choice
	Basis                            []param
	Params                           []param
}

type choice struct {
	Value, Label, Hint string
	Selected           bool
}

type param struct{ Name, Value string }

// option is a trailing argument of a component, such as required or (hint "…").
type option func(*spec)

func (s spec) with(options []option) *spec {
	for _, apply := range options {
		apply(&s)
	}
	return &s
}

func flag(set option) func() option { return func() option { return set } }

func tone(name string) func() option { return flag(func(s *spec) { s.Tone = name }) }

func setting(field func(*spec) *string) func(any) option {
	return func(value any) option { return func(s *spec) { *field(s) = plain(value) } }
}

func optionFunctions() template.FuncMap {
	return template.FuncMap{
		"required":  flag(func(s *spec) { s.Required = true }),
		"autofocus": flag(func(s *spec) { s.Autofocus = true }),
		"disabled":  flag(func(s *spec) { s.Disabled = true }),
		"readonly":  flag(func(s *spec) { s.ReadOnly = true }),
		"secret":    flag(func(s *spec) { s.Secret = true }),
		"mono":      flag(func(s *spec) { s.Mono = true }),
		"small":     flag(func(s *spec) { s.Small = true }),
		"upload":    flag(func(s *spec) { s.Upload = true }),
		"external":  flag(func(s *spec) { s.External = true }),
		"current":   flag(func(s *spec) { s.Current = true }),

		"primary": tone("primary"), "secondary": tone("secondary"), "quiet": tone("quiet"),
		"info": tone("info"), "success": tone("success"), "warning": tone("warning"), "danger": tone("danger"),

		"placeholder":   setting(func(s *spec) *string { return &s.Placeholder }),
		"autocomplete":  setting(func(s *spec) *string { return &s.Autocomplete }),
		"inputmode":     setting(func(s *spec) *string { return &s.InputMode }),
		"accept":        setting(func(s *spec) *string { return &s.Accept }),
		"min":           setting(func(s *spec) *string { return &s.Min }),
		"max":           setting(func(s *spec) *string { return &s.Max }),
		"rows":          setting(func(s *spec) *string { return &s.Rows }),
		"href":          setting(func(s *spec) *string { return &s.Href }),
		"withIcon":      setting(func(s *spec) *string { return &s.Icon }),
		"typeToConfirm": setting(func(s *spec) *string { return &s.TypeToConfirm }),

		"value": func(value any) option { return func(s *spec) { s.Value = value } },
		"hint":  func(hint any) option { return func(s *spec) { s.Hint = content(hint) } },
		"param": func(name string, value any) option {
			return func(s *spec) { s.Params = append(s.Params, param{name, plain(value)}) }
		},
		"basedOn": func(label string, value any) option {
			return func(s *spec) { s.Basis = append(s.Basis, param{label, inText(value)}) }
		},
		"choice": oneChoice, "choices": manyChoices, "when": when,
	}
}

// when applies an option only if the condition is true in the template's sense.
func when(condition any, then option) option {
	if truth, _ := template.IsTrue(condition); truth {
		return then
	}
	return func(*spec) {}
}

// oneChoice takes a value, then optionally a label and a hint.
func oneChoice(value any, texts ...any) option {
	c := choice{Value: plain(value), Label: plain(value)}
	if len(texts) > 0 && plain(texts[0]) != "" {
		c.Label = plain(texts[0])
	}
	if len(texts) > 1 {
		c.Hint = plain(texts[1])
	}
	return func(s *spec) { s.Choices = append(s.Choices, c) }
}

// manyChoices takes a list of strings, or a list of structs and the names of
// the fields that hold the value, the label and the hint.
func manyChoices(list any, fields ...string) (option, error) {
	var options []option
	for _, item := range elements(list) {
		parts := []any{item}
		if len(fields) > 0 {
			var err error
			if parts, err = members(reflect.ValueOf(item), fields...); err != nil {
				return nil, err
			}
		}
		options = append(options, oneChoice(parts[0], parts[1:]...))
	}
	return func(s *spec) { *s = *s.with(options) }, nil
}

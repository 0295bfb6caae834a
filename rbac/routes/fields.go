package routes

import (
	"maps"
	"net/url"
	"strconv"
	"strings"

	"realmgate/internal/formstate"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/templates"
)

// Field returns a posted value as it was typed.
func (v *Visit) Field(name string) string { return v.Request.PostForm.Get(name) }

// Posted returns a copy of the form's own fields, for a page that carries them on to its next step.
func (v *Visit) Posted() url.Values {
	values := url.Values{}
	maps.Copy(values, v.Request.PostForm)
	for _, ours := range []string{templates.CSRFField, formstate.IDField, formstate.VersionField} {
		values.Del(ours)
	}
	return values
}

// Checked reports whether a checkbox was ticked.
func (v *Visit) Checked(name string) bool { return v.Field(name) == "true" }

// List returns the ticked values of a set of checkboxes, or the lines of a
// textarea, trimmed and without blanks or repeats. It never returns nil.
func (v *Visit) List(name string) []string {
	return text.CleanList(strings.Split(strings.Join(v.Request.PostForm[name], "\n"), "\n"))
}

// Int returns a posted whole number. A blank field is 0.
func (v *Visit) Int(name string) (int, error) {
	typed := strings.TrimSpace(v.Field(name))
	n, err := strconv.ParseInt(typed, 10, 32)
	if typed != "" && err != nil {
		return 0, problem.Invalid("Request.Invalid", "%q is not a whole number of a usable size.", text.Clip(typed, 40)).On(name)
	}
	return int(n), nil
}

// Paging returns the page of a list that the address asks for.
func (v *Visit) Paging() paging.Query {
	limit, _ := strconv.Atoi(v.Query("limit"))
	return paging.Query{Limit: limit, Cursor: v.Query("cursor"), Q: text.Clip(v.Query("q"), 256)}
}

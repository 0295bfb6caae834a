package templates

import (
	"html/template"
	"net/url"
	"slices"
	"strings"
)

// Managed is what the realm's provider manages on one page. The components leave it out of
// the viewer's reach, so a page needs no code for that.
type Managed struct {
	Notice string
	// Actions are the paths to which nothing can be posted. A segment in braces stands for any.
	Actions []string
	// Fields are the inputs that can't be changed, with those whose names go on after a dot.
	Fields []string
}

func (m Managed) closes(action string) bool {
	if len(m.Actions) == 0 {
		return false
	}
	u, err := url.Parse(action)
	return err == nil && slices.ContainsFunc(m.Actions, func(pattern string) bool {
		return slices.EqualFunc(strings.Split(pattern, "/"), strings.Split(u.EscapedPath(), "/"), func(want, got string) bool {
			return want == got || strings.HasPrefix(want, "{")
		})
	})
}

// formLocks is how much of the open form is managed.
type formLocks struct{ closed, someLocked, someFree bool }

func (l formLocks) nothingToSave() bool { return l.closed || (l.someLocked && !l.someFree) }

// lock reports whether a field is managed. Browsers don't post a disabled field, so in a form that
// can still be saved it also returns the hidden ones that post its value unchanged.
func (v *view) lock(s *spec) (locked bool, standIns template.HTML, err error) {
	top, _, _ := strings.Cut(s.Name, ".")
	if !v.locks.closed && !slices.Contains(v.frame.Managed.Fields, top) {
		v.locks.someFree = true
		return false, "", nil
	}
	v.locks.someLocked = true
	if v.locks.closed || s.Disabled || s.Secret || s.Kind == "password" || s.Kind == "file" {
		return true, "", nil
	}
	values := texts(s.Value)
	if s.Kind != "checkboxes" {
		values = []string{strings.Join(values, "\n")}
	}
	for _, value := range values {
		if s.Kind != "checkbox" || (value != "" && value != "false") {
			field, err := v.render("hidden", param{s.Name, value})
			if standIns += field; err != nil {
				return true, "", err
			}
		}
	}
	return true, standIns, nil
}

// managedBadge stands where a button would.
func (v *view) managedBadge() (template.HTML, error) {
	return v.render("badge", spec{Label: "Managed by your provider", Tone: "info"})
}

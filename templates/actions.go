package templates

import (
	"html/template"
)

func (v *view) actionFunctions() template.FuncMap {
	link := func(name string) func(string, any, ...option) (template.HTML, error) {
		return func(href string, label any, options ...option) (template.HTML, error) {
			return v.render(name, spec{Href: href, Label: content(label), Tone: "secondary"}.with(options))
		}
	}
	return template.FuncMap{
		"button": link("button"), "backLink": link("backLink"),
		"submit": func(label any, options ...option) (template.HTML, error) {
			if v.inForm() && v.locks.nothingToSave() {
				return v.managedBadge()
			}
			return v.render("submit", spec{Label: content(label), Tone: "primary"}.with(options))
		},
		"postButton": v.postButton, "confirm": v.confirm,
		// postFields is for a layout's own <form>.
		"postFields": func(action string) (template.HTML, error) {
			return v.render("postFields", v.posting(spec{Href: action}, nil))
		},
	}
}

// postButton is a button with a form of its own. Forms can't nest, so inside
// another form its own goes to the end of the page.
func (v *view) postButton(action string, label any, options ...option) (template.HTML, error) {
	if v.frame.Managed.closes(action) {
		return v.managedBadge()
	}
	s := v.posting(spec{Href: action, Label: content(label), Tone: "secondary"}, options)
	if len(s.Basis) > 0 {
		v.stampQuestion(s)
	}
	if !v.inForm() {
		return v.render("postButton", s)
	}
	s.ID = v.id("post")
	return v.withOverlay("remoteButton", "remoteForm", s)
}

// confirm is a button that asks a question before it posts.
func (v *view) confirm(action string, label, question any, options ...option) (template.HTML, error) {
	if v.inForm() && v.locks.nothingToSave() { // the form's own button says why
		return "", nil
	}
	if v.frame.Managed.closes(action) {
		return v.managedBadge()
	}
	s := v.posting(spec{ID: v.id("confirm"), Href: action, Label: content(label), Text: plain(question), Tone: "danger"}, options)
	v.stampQuestion(s)
	return v.withOverlay("confirmButton", "confirmDialog", s)
}

// withOverlay renders one template in place, and keeps another for the layout
// to write at the end of the page.
func (v *view) withOverlay(inPlace, overlay string, s *spec) (template.HTML, error) {
	markup, err := v.render(overlay, s)
	if err != nil {
		return "", err
	}
	v.overlays = append(v.overlays, markup)
	return v.render(inPlace, s)
}

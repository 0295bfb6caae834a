package templates

import (
	"html/template"
	"slices"
)

// mostBoxes is how many checkboxes are still shown all at once.
const mostBoxes = 30

// picker shows a long set of checkboxes as the ticked ones and a search for the others.
// Every box stays in the form, so it posts what the plain set would. Without its script
// it is a list that scrolls.
func (v *view) picker(s *spec) (template.HTML, error) {
	ticked := slices.DeleteFunc(slices.Clone(s.Choices), func(c choice) bool { return !c.Selected })
	s.Choices = append(ticked, slices.DeleteFunc(s.Choices, func(c choice) bool { return c.Selected })...)
	markup, err := v.render("picker", s)
	if err != nil {
		return "", err
	}
	script, err := v.linkAsset("script")("picker.js")
	return markup + script, err
}

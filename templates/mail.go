package templates

import (
	"fmt"
	"html/template"
	"io/fs"
	"slices"
	"strings"
	"unicode"

	"realmgate/templates/locales"
)

// Mail is the content of a message with at most one link.
type Mail struct {
	Subject, Heading       string
	Paragraphs             []string
	ActionLabel, ActionURL string
	Footnote               string

	words locales.Words
}

// In returns a mail that was written in English, as the catalog has it in other words.
func (m Mail) In(words locales.Words) Mail {
	words = words.ForMail(m.Subject)
	say := words.Say
	m.Subject, m.Heading, m.ActionLabel, m.Footnote = say(m.Subject), say(m.Heading), say(m.ActionLabel), say(m.Footnote)
	m.Paragraphs, m.words = slices.Clone(m.Paragraphs), words
	for i, paragraph := range m.Paragraphs {
		m.Paragraphs[i] = say(paragraph)
	}
	return m
}

// Mail renders both parts of a message. The logo is shown only if its address
// is absolute, since a mail has no host to resolve it against.
func (r *Renderer) Mail(brand Brand, m Mail) (text, html string, err error) {
	layout, err := r.mail()
	if err != nil {
		return "", "", fmt.Errorf("mail: %w", err)
	}
	if !strings.HasPrefix(brand.LogoURL, "https://") && !strings.HasPrefix(brand.LogoURL, "http://") {
		brand.LogoURL = ""
	}
	colors := lightScheme().accents(brandColor(brand.Color))
	var out strings.Builder
	if err := layout.Execute(&out, struct {
		Mail
		speaker
		Language     locales.Language
		Brand        Brand
		Fill, OnFill string
	}{m, speaker{m.words}, m.words.Language(), brand, colors.fill.String(), colors.onFill.String()}); err != nil {
		return "", "", fmt.Errorf("mail: %w", err)
	}
	return m.text(brand), out.String(), nil
}

func parseMail(files fs.FS) (*template.Template, error) {
	return template.ParseFS(files, "layouts/mail.html")
}

// text puts each block on one line, so that a name with line breaks in it
// can't pose as the message's link.
func (m Mail) text(brand Brand) string {
	var blocks []string
	add := func(block string) {
		if block = oneLine(block); block != "" {
			blocks = append(blocks, block)
		}
	}
	add(m.Heading)
	for _, paragraph := range m.Paragraphs {
		add(paragraph)
	}
	if m.ActionURL != "" {
		if m.ActionLabel != "" {
			add(m.ActionLabel + ":")
		}
		add(m.ActionURL)
	}
	add(m.Footnote)
	add(brand.Name)
	return strings.Join(blocks, "\n\n") + "\n"
}

func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
}

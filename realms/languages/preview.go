package languages

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/settings"
	"realmgate/templates"
	"realmgate/templates/locales"
	"realmgate/tenancy"
)

const (
	mailKind = "mail."
	// The texts under these keys are shared by several mails, so they are shown in one that has them.
	sharedLayout, sharedNotice = "mail.layout.", "mail.notice."
	linkMail, noticeMail       = "mail.invite.", "mail.password-changed."
)

// textDraft is a text that may not be saved yet.
type textDraft struct {
	Locale string  `doc:"Defaults to the realm's default language."`
	Key    string  `doc:"Defaults to the body of the invite."`
	Text   *string `doc:"Left out, the saved wording is shown."`
}

// textPreview shows a text with made-up values.
type textPreview struct {
	Locale string
	Text   string
	Mail   *mailPreview `json:",omitempty" doc:"The whole mail, for a text that is part of one."`

	// lines are the mail's parts, or the texts that share a page with this one.
	lines []line
}

type mailPreview struct {
	Subject, Text string
	HTML          string `json:"Html"`
}

type line struct {
	Role, Text string
	Changed    bool
}

// words returns the realm's wording of any language, offered or not.
func (s *Service) words(ctx context.Context, d textDraft) (locales.Words, error) {
	if err := rbac.Require(ctx, rbac.SettingsRead); err != nil {
		return locales.Words{}, err
	}
	offer, err := s.Offer(ctx)
	if err != nil {
		return locales.Words{}, err
	}
	tag, err := settings.LanguageTag("Locale", cmp.Or(d.Locale, offer.Default))
	if err == nil && d.Text != nil {
		err = settings.CheckText("Text", d.Key, d.Text)
		offer.Texts = offer.Texts.With(tag, d.Key, *d.Text)
	}
	return locales.For(tag, offer.Texts[tag]), err
}

func (s *Service) list(ctx context.Context, locale string, onlyOwn bool, query paging.Query) (paging.List[locales.Message], error) {
	words, err := s.words(ctx, textDraft{Locale: locale})
	if err != nil {
		return paging.List[locales.Message]{}, err
	}
	matches := text.Matcher(query.Q)
	found := slices.DeleteFunc(words.Messages(), func(m locales.Message) bool {
		return (onlyOwn && m.Own == "") || !matches(m.Key, m.Default, m.Own)
	})
	slices.SortFunc(found, func(a, b locales.Message) int { return strings.Compare(a.Key, b.Key) })
	return paging.Slice(found, query, func(m locales.Message) string { return m.Key })
}

func messageOf(all []locales.Message, key string) (locales.Message, error) {
	i := slices.IndexFunc(all, func(m locales.Message) bool { return m.Key == key })
	if i < 0 {
		return locales.Message{}, problem.NotFound("Text.NotFound", "There is no text with the key %q.", text.Clip(key, 100)).On("Key")
	}
	return all[i], nil
}

func (s *Service) preview(ctx context.Context, d textDraft) (textPreview, error) {
	d.Key = cmp.Or(d.Key, firstKey)
	words, err := s.words(ctx, d)
	if err != nil {
		return textPreview{}, err
	}
	all := words.Messages()
	message, err := messageOf(all, d.Key)
	if err != nil {
		return textPreview{}, err
	}
	brand, err := s.config.Settings.Brand(ctx)
	if err != nil {
		return textPreview{}, err
	}
	values := samples(brand)
	p := textPreview{Locale: words.Language().Tag, Text: filled(message, values)}
	if !strings.HasPrefix(d.Key, mailKind) {
		for _, m := range all {
			if group := groupOf(d.Key); m.Key == d.Key || m.Key == group+"title" || m.Key == group+"subtitle" {
				p.lines = append(p.lines, line{strings.TrimPrefix(m.Key, group), filled(m, values), m.Key == d.Key})
			}
		}
		return p, nil
	}
	m := sampleMail(ctx, words, d.Key, values)
	if p.Mail = (&mailPreview{Subject: m.Subject}); brand.LogoURL != "" {
		brand.LogoURL = tenancy.PrimaryOrigin(ctx) + brand.LogoURL
	}
	p.Mail.Text, p.Mail.HTML, err = s.config.Renderer.Mail(brand, m)
	for _, part := range []line{
		{Role: "subject", Text: m.Subject}, {Role: "title", Text: m.Heading}, {Text: strings.Join(m.Paragraphs, " ")},
		{Role: "action", Text: m.ActionLabel}, {Role: "subtitle", Text: m.Footnote},
	} {
		if part.Changed = part.Text == p.Text; part.Text != "" {
			p.lines = append(p.lines, part)
		}
	}
	if !slices.ContainsFunc(p.lines, func(l line) bool { return l.Changed }) {
		p.lines = append(p.lines, line{Text: p.Text, Changed: true})
	}
	return p, err
}

// SampleMail returns the mail that has the text with this key, or the invite without one.
func (s *Service) SampleMail(ctx context.Context, locale, key string) (templates.Mail, error) {
	words, err := s.words(ctx, textDraft{Locale: locale})
	if err != nil {
		return templates.Mail{}, err
	}
	key = cmp.Or(key, linkMail+"subject")
	if _, err := messageOf(words.Messages(), key); err != nil {
		return templates.Mail{}, err
	}
	if !strings.HasPrefix(key, mailKind) {
		return templates.Mail{}, problem.Invalid("Request.Invalid", "%s is not part of a mail. Give a key like %s.", key, firstKey).On("Key")
	}
	brand, err := s.config.Settings.Brand(ctx)
	return sampleMail(ctx, words, key, samples(brand)), err
}

// sampleMail writes the English that the product would, and words it as the outbox does. Its link carries no token.
func sampleMail(ctx context.Context, words locales.Words, key string, values locales.Values) templates.Mail {
	group := groupOf(key)
	switch group {
	case sharedLayout:
		group = linkMail
	case sharedNotice:
		group = noticeMail
	}
	var english locales.Words
	part := func(name string) string { return locales.Fill(english.Under(group)[name], values) }
	body := "body"
	if strings.HasPrefix(key, group+body) {
		body = strings.TrimPrefix(key, group)
	}
	m := templates.Mail{
		Subject: part("subject"), Heading: cmp.Or(part("heading"), part("subject")),
		Paragraphs:  []string{strings.TrimSpace(part(body) + " " + part("advice"))},
		ActionLabel: part("action"), Footnote: cmp.Or(part("footnote"), english.Under(sharedNotice)["footnote"]),
	}
	if m.ActionLabel != "" {
		m.ActionURL = tenancy.PrimaryOrigin(ctx) + "/login"
	}
	return m.In(words)
}

// groupOf returns a key up to its last dot, which the texts of one page or mail share.
func groupOf(key string) string { return key[:strings.LastIndexByte(key, '.')+1] }

func filled(m locales.Message, values locales.Values) string {
	return locales.Fill(cmp.Or(m.Own, m.Default), values)
}

func samples(brand templates.Brand) locales.Values {
	return locales.Values{
		"realm": brand.Name, "user": "sam", "name": "Sam Lee", "email": "sam@example.com", "app": "Wiki", "provider": "Example ID",
		"address": "wiki.example.com", "host": "login.example.com", "code": "BCDF-GHJK", "count": "5", "limit": "20",
	}
}

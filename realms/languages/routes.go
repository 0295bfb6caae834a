package languages

import (
	"cmp"
	"context"
	"net/url"
	"strings"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/outbox"
	"realmgate/realms/settings"
	"realmgate/templates/locales"
)

const (
	languagesPage = "/admin/settings/languages"
	textsPage     = "/admin/settings/texts"
	editPage      = textsPage + "/edit"
	// firstKey is the text that is shown when an address names none.
	firstKey = "mail.invite.body"
)

type textQuery struct {
	paging.Query
	Locale string `query:"locale" doc:"Defaults to the realm's default language."`
	Own    bool   `query:"own" doc:"Only the texts that the realm has reworded."`
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	read, write := routes.Needs(rbac.SettingsRead), routes.Needs(rbac.SettingsWrite)
	routes.API(r, routes.Get("/api"+textsPage, "settings.list_texts", read).Doc("List the texts that the realm can reword"),
		func(ctx context.Context, in *textQuery) (paging.List[locales.Message], error) {
			return s.list(ctx, in.Locale, in.Own, in.Query)
		})
	routes.API(r, routes.Post("/api"+textsPage+"/preview", "settings.preview_text", write).ReadOnly().
		Doc("Show a text or its mail with made-up values"),
		func(ctx context.Context, in *routes.Body[textDraft]) (textPreview, error) {
			return s.preview(ctx, in.Body)
		})

	r.Page(routes.Get(languagesPage, "settings.read", read).InNav(routes.Realm, 13, "Languages", "globe"), s.showLanguages)
	r.Form(routes.Post(languagesPage, "settings.update", write), func(ctx context.Context, v *routes.Visit) error {
		patch := settings.Patch{DefaultLocale: new(v.Field("DefaultLocale")), Locales: new(v.List("Locales"))}
		_, err := s.config.Settings.Update(ctx, patch)
		return v.Finish(err, languagesPage, "The languages are saved.")
	}, s.showLanguages)
	r.Page(routes.Get(textsPage, "settings.read", read), s.showTexts)
	r.Page(routes.Get(editPage, "settings.read", read), s.showText)
	r.Page(routes.Post(textsPage+"/preview", "settings.preview_text", write).ReadOnly(), s.previewText)
	r.Form(routes.Post(editPage, "settings.update", write), s.saveText, s.showText)
	r.Form(routes.Post(textsPage+"/test", "settings.test_mail", write), func(ctx context.Context, v *routes.Visit) error {
		d := draftOf(v)
		sent, err := s.config.Outbox.SendTest(ctx, outbox.TestMail{To: v.Field("To"), Locale: d.Locale, Key: d.Key})
		return v.Finish(err, d.address(), "A test mail is on its way to "+sent.To+".")
	}, s.showText)
}

func (s *Service) showLanguages(ctx context.Context, v *routes.Visit) error {
	if err := v.RequireToShow(rbac.SettingsRead); err != nil {
		return err
	}
	offer, err := s.Offer(ctx)
	if err != nil {
		return err
	}
	return v.Render("languages/settings", struct {
		locales.Offer
		All    []locales.Language
		Locked bool
	}{offer, locales.All(), !rbac.Can(ctx, rbac.SettingsWrite)})
}

func (s *Service) showTexts(ctx context.Context, v *routes.Visit) error {
	words, err := s.words(ctx, textDraft{Locale: v.Query("locale")})
	if err != nil {
		return err
	}
	list, err := s.list(ctx, words.Language().Tag, v.Query("own") == "true", v.Paging())
	if err != nil {
		return err
	}
	return v.Render("languages/texts", struct {
		paging.List[locales.Message]
		Language locales.Language
		All      []locales.Language
	}{list, words.Language(), locales.All()})
}

// draftOf reads which text a page is about. Its forms carry that in their addresses.
func draftOf(v *routes.Visit) textDraft {
	return textDraft{Locale: v.Query("locale"), Key: cmp.Or(v.Query("key"), firstKey)}
}

func (d textDraft) address() string {
	return editPage + "?" + url.Values{"locale": {d.Locale}, "key": {d.Key}}.Encode()
}

func (s *Service) showText(ctx context.Context, v *routes.Visit) error {
	page, err := s.textPage(ctx, draftOf(v))
	if err != nil {
		return err
	}
	return v.Render("languages/text", page)
}

// previewText shows the wording that was typed, with the button that saves it.
func (s *Service) previewText(ctx context.Context, v *routes.Visit) error {
	d := draftOf(v)
	saved, err := s.textPage(ctx, d)
	if err != nil {
		return err
	}
	d.Text = new(strings.Join(strings.FieldsFunc(v.Field("Text"), func(r rune) bool { return r == '\r' || r == '\n' }), " "))
	page, err := s.textPage(ctx, d)
	if err != nil {
		return v.RenderFailure(err, "languages/text", saved)
	}
	return v.Render("languages/text", page)
}

// textPage is a text as it is saved, and a preview of that or of a wording that is being tried.
type textPage struct {
	locales.Message
	Trial          *string
	Language       locales.Language
	Lines          []line
	IsMail, Locked bool
}

func (s *Service) textPage(ctx context.Context, d textDraft) (textPage, error) {
	saved, err := s.words(ctx, textDraft{Locale: d.Locale})
	if err != nil {
		return textPage{}, err
	}
	message, err := messageOf(saved.Messages(), d.Key)
	if err != nil {
		return textPage{}, err
	}
	p, err := s.preview(ctx, d)
	return textPage{message, d.Text, saved.Language(), p.lines, p.Mail != nil, !rbac.Can(ctx, rbac.SettingsWrite)}, err
}

func (s *Service) saveText(ctx context.Context, v *routes.Visit) error {
	d := draftOf(v)
	d.Text = new(v.Field("Text"))
	words, err := s.words(ctx, d)
	if err != nil {
		return err
	}
	return v.Finish(s.config.Settings.Reword(ctx, words.Language().Tag, d.Key, *d.Text), d.address(), "The text is saved.")
}

package settings

import (
	"cmp"
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/templates/locales"
	"realmgate/tenancy"
)

const (
	maxTextLength = 1000
	maxTextsBytes = 256 << 10
	maxLinkLength = 2000
	// mostTextMistakes keeps the refusal of a wholly wrong set readable.
	mostTextMistakes = 20
)

// englishOnly is what a realm offers until it says otherwise. A realm from before
// there were languages therefore shows its people what it always did.
func englishOnly() locales.Offer {
	return locales.Offer{Default: locales.English, Locales: []string{locales.English}}
}

// Offer returns the current realm's languages and its own wording.
func (s *Service) Offer(ctx context.Context) (locales.Offer, error) {
	if ctx.Value(defaultsKey{}) != nil {
		return locales.Everything(), nil // as Seed leaves a new realm
	}
	return s.languages.Get(ctx)
}

func (s Settings) with(o locales.Offer, l links) Settings {
	s.TermsURL, s.PrivacyURL = l.TermsURL, l.PrivacyURL
	if o.Texts == nil {
		o.Texts = locales.Texts{}
	}
	s.DefaultLocale, s.Locales, s.Texts = o.Default, &o.Locales, &o.Texts
	return s
}

// Seed has a new realm offer every language.
func (s *Service) Seed(ctx context.Context) error {
	_, _, err := s.languages.Update(ctx, func(o *locales.Offer) error { *o = locales.Everything(); return nil })
	return err
}

// Reword changes one text and leaves the others. An empty text goes back to the catalog's.
func (s *Service) Reword(ctx context.Context, locale, key, wording string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		_, stored, err := s.languages.Update(ctx, func(*locales.Offer) error { return nil }) // as it is under the lock
		if err != nil {
			return err
		}
		_, err = s.Update(ctx, Patch{Texts: new(stored.Texts.With(locale, key, wording))})
		return err
	})
}

func (p Patch) applyLanguages(o *locales.Offer) error {
	var mistakes []error
	tagOf := func(field, given string) string {
		tag, err := LanguageTag(field, given)
		mistakes = append(mistakes, err)
		return tag
	}
	if p.DefaultLocale != nil {
		o.Default = tagOf("DefaultLocale", cmp.Or(*p.DefaultLocale, locales.English))
	}
	if p.Locales != nil {
		var wanted []string
		for _, given := range (*p.Locales)[:min(len(*p.Locales), 100)] {
			wanted = append(wanted, tagOf("Locales", given))
		}
		o.Locales = slices.DeleteFunc(locales.Everything().Locales, func(tag string) bool { return !slices.Contains(wanted, tag) })
	}
	if problem.Join(mistakes...) == nil && !slices.Contains(o.Locales, o.Default) {
		mistakes = append(mistakes, invalid("Locales", "The default language, %s, must be one of those that are offered.", o.Default))
	}
	if p.Texts != nil {
		var err error
		o.Texts, err = cleanTexts(*p.Texts, o.Texts)
		mistakes = append(mistakes, err)
	}
	return problem.Join(mistakes...)
}

// LanguageTag returns the tag of the language that serves a given one, or blames the field.
func LanguageTag(field, given string) (string, error) {
	l, ok := locales.Find(given)
	if !ok {
		all := strings.Join(locales.Everything().Locales, ", ")
		return "", invalid(field, "%q is not one of the languages: %s.", text.Clip(given, 40), all)
	}
	return l.Tag, nil
}

// CheckText cleans a realm's wording of one text, and blames the field for what is wrong with it.
func CheckText(field, key string, wording *string) error {
	if err := text.Line(field, "A text", wording, maxTextLength); err != nil {
		return err
	}
	if mistake := locales.Check(key, *wording); mistake != "" {
		return invalid(field, "%s: %s", text.Clip(key, 100), mistake)
	}
	return nil
}

// cleanTexts does not check again what is stored already, which a newer release may have written.
func cleanTexts(given, stored locales.Texts) (locales.Texts, error) {
	cleaned, size := locales.Texts{}, 0
	var mistakes []error
	for _, locale := range slices.Sorted(maps.Keys(given)) {
		tag, err := LanguageTag("Texts", locale)
		if err != nil {
			return nil, err
		}
		for _, key := range slices.Sorted(maps.Keys(given[locale])) {
			wording := given[locale][key]
			if wording != stored[tag][key] && len(mistakes) < mostTextMistakes {
				if err := CheckText("Texts."+tag+"."+text.Clip(key, 100), key, &wording); err != nil {
					mistakes = append(mistakes, err)
				}
			}
			if wording == "" {
				continue
			}
			if size += len(key) + len(wording); cleaned[tag] == nil {
				cleaned[tag] = map[string]string{}
			}
			cleaned[tag][key] = wording
		}
	}
	if size > maxTextsBytes {
		mistakes = append(mistakes, invalid("Texts", "A realm's own texts can take %d KiB together.", maxTextsBytes>>10))
	}
	return cleaned, problem.Join(mistakes...)
}

// links are shown below pages, unless they are empty. They have a section of their own,
// because a node of release 1.0 drops the fields of General that it does not know.
type links struct{ TermsURL, PrivacyURL string }

func (p Patch) applyLinks(l *links) error {
	set(&l.TermsURL, p.TermsURL)
	set(&l.PrivacyURL, p.PrivacyURL)
	return problem.Join(checkLink("TermsUrl", &l.TermsURL), checkLink("PrivacyUrl", &l.PrivacyURL))
}

// checkLink cleans the address of a page of the realm's own, which may be empty.
func checkLink(field string, address *string) error {
	if err := text.Line(field, "The address", address, maxLinkLength); err != nil || *address == "" {
		return err
	}
	if u, err := url.Parse(*address); err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Hostname() == "" || u.User != nil {
		return invalid(field, "Write a whole web address without a user name, like https://example.com/terms.")
	}
	return nil
}

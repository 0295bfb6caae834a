package locales

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// faultsOf lists where a translation departs from the English.
func faultsOf(c *catalog) (faults []string) {
	forms := map[string]bool{"other": true}
	for n := range 120 {
		forms[c.form(strconv.Itoa(n))] = true
	}
	for _, key := range english().keys {
		entries := []string{key}
		if english().counted[key] {
			entries = nil
			for form := range forms {
				entries = append(entries, key+"."+form)
			}
		}
		for _, entry := range entries {
			want, got := placeholdersOf(key), placeholders(c.texts[entry])
			if english().counted[key] && !strings.HasSuffix(entry, ".other") && !slices.Contains(got, countName) {
				got = append(got, countName) // a form for one number alone may spell it out
			}
			slices.Sort(want)
			slices.Sort(got)
			if strings.TrimSpace(c.texts[entry]) == "" {
				faults = append(faults, entry+" is missing")
			} else if !slices.Equal(want, got) {
				faults = append(faults, entry+" needs the placeholders "+strings.Join(want, ", "))
			}
		}
	}
	for _, key := range c.keys {
		if !english().has(key) {
			faults = append(faults, key+" is not in en/")
		}
	}
	return faults
}

func TestEveryLanguageHasEveryKeyAndPlaceholder(t *testing.T) {
	require.Len(t, All(), len(known), "each language needs its file")
	for _, l := range All() {
		c, err := load(files, l.Tag)
		require.NoError(t, err)
		assert.Empty(t, faultsOf(c), "in %s", l.Tag)
		for key, text := range c.texts {
			copied := l.Tag != English && text == english().texts[key] && strings.Count(text, " ") > 3
			assert.False(t, copied, "%s: %s is still English", l.Tag, key)
		}
	}
}

func TestFaultsOfATranslationAreNoticed(t *testing.T) {
	read := func(content string) (*catalog, error) {
		return load(fstest.MapFS{"pl.yaml": {Data: []byte(content)}}, "pl")
	}
	c, err := read("login.subtitle: \"{name}\"\ngone: x\nphrase.minutes: {one: minutę, other: \"{count} minuty\"}")
	require.NoError(t, err)
	require.Subset(t, faultsOf(c), []string{
		"login.title is missing", "login.subtitle needs the placeholders realm", "gone is not in en/", "phrase.minutes.few is missing",
	})
	require.NotContains(t, faultsOf(c), "phrase.minutes.one needs the placeholders count")
	for _, content := range []string{"a: x\na: y", "a: {user} left", "a: {user}", "- a"} {
		_, err := read(content)
		assert.Error(t, err, content)
	}
}

func TestTagsFindTheirLanguage(t *testing.T) {
	for tag, want := range map[string]string{
		"de": "de", "DE-at": "de", "de_CH": "de", "pt": "pt-BR", "pt-PT": "pt-BR", "zh": "zh-Hans", "zh-CN": "zh-Hans", "ar-EG": "ar",
		"zh-TW": "", "zh-Hant": "", "sv": "", "": "", "*": "", "und": "", "und-DE": "", "../de": "",
	} {
		assert.Equal(t, want, Everything().Match(tag), tag)
	}
	offer := Offer{Default: "fr", Locales: []string{"fr", "ja"}}
	assert.Equal(t, "ja", offer.Words("de", "ja-JP", "fr").Language().Tag)
	assert.Equal(t, "fr", offer.Words("de").Language().Tag)
}

func TestEnglishFromGoIsRecognised(t *testing.T) {
	de := For("de", nil)
	for english, want := range map[string]string{
		"Type your password.":                                          "Geben Sie Ihr Passwort ein.",
		"a. b@example.com is already verified.":                        "a. b@example.com ist bereits bestätigt.",
		"User name is required. Email is required.":                    "Benutzername ist erforderlich. E-Mail-Adresse ist erforderlich.",
		"The password needs at least 12 characters; it is too common.": "Das Passwort braucht mindestens 12 Zeichen; es ist zu verbreitet.",
		"Nobody wrote this down. Type your password.":                  "Nobody wrote this down. Geben Sie Ihr Passwort ein.",
		"The password hash can't be used: no.":                         "The password hash can't be used: no.",
		"Continue with Password":                                       "Weiter mit Password",
		"Continue with {realm}":                                        "Weiter mit {realm}",
		"":                                                             "",
	} {
		assert.Equal(t, want, de.Say(english))
		assert.Equal(t, english, Words{}.Say(english))
	}
	assert.Equal(t, "Firefox auf Linux", de.SayAs("Firefox on Linux", "sessions.browser-on"))
	assert.Equal(t, "Password", de.SayAs("Password", "factors.default-app"))
	assert.Equal(t, "Ihr Konto sam verwendet jetzt a@example.com. Ihre E-Mail-Adresse bleibt unverändert.",
		de.ForMail("Your email address was changed").Say("Your account sam now uses a@example.com. Your email stays as it is."))
}

// Each message must win against all that it resembles, or a rewording of it would never show.
func TestEveryMessageOfGoIsFoundAsItself(t *testing.T) {
	for _, p := range englishPatterns().filled {
		values := Values{}
		for _, name := range placeholdersOf(p.key) {
			if values[name] = "7"; slices.Contains(phraseNames, name) {
				values[name] = "Email"
			}
		}
		text, err := Words{}.Text(p.key, values)
		require.NoError(t, err)
		switch own := For(English, map[string]string{p.key: "own"}); {
		case strings.HasPrefix(p.key, "mail."):
			subject := english().texts[p.key[:strings.LastIndexByte(p.key, '.')]+".subject"]
			assert.Equal(t, "own", own.ForMail(Fill(subject, Values{"realm": "7"})).Say(text), p.key)
		case !strings.HasPrefix(p.key, phraseKind) && !english().counted[p.key]:
			assert.Equal(t, "own", own.Say(text), p.key)
		}
	}
}

func TestPluralsNumbersAndDatesFollowTheLanguage(t *testing.T) {
	for _, c := range []struct{ tag, wait, want string }{
		{"de", "1 minute", "in 1 Minute erneut"}, {"de", "2 minutes", "in 2 Minuten erneut"}, {"ja", "1 second", "1秒後"},
		{"pl", "1 minute", "za 1 minutę"}, {"pl", "22 minutes", "za 22 minuty"}, {"pl", "12 minutes", "za 12 minut."},
		{"ar", "2 minutes", "دقيقتين"}, {"ar", "5 minutes", "5 دقائق"}, {"ar", "11 minutes", "11 دقيقة"},
	} {
		assert.Contains(t, For(c.tag, nil).Say("There were too many attempts. Try again in "+c.wait+"."), c.want)
	}
	text, err := For("de", map[string]string{"component.results.one": "Eins"}).Text("component.results", Values{"count": "1200"})
	require.NoError(t, err)
	assert.Equal(t, "1.200 Ergebnisse", text)
	at := time.Date(2026, 3, 4, 17, 5, 0, 0, time.UTC)
	for tag, want := range map[string]string{"en": "4 Mar 2026, 17:05 UTC", "de": "04.03.2026, 17:05 UTC", "ja": "2026年3月4日 17:05 UTC"} {
		assert.Equal(t, want, For(tag, nil).Time(at))
	}
}

func TestATextIsNeverRun(t *testing.T) {
	const typed = `{{.Brand}} {{printf "%d" 7}} {{realm}} <b>%s</b> {realm`
	own := For(English, map[string]string{"login.subtitle": typed + " {realm}"})
	text, err := own.Text("login.subtitle", Values{"realm": "{realm}{{.}}"})
	require.NoError(t, err)
	assert.Equal(t, typed+" {realm}{{.}}", text)
	markup, err := own.Markup("login.subtitle", Values{"realm": "<i>A</i>"})
	require.NoError(t, err)
	assert.Contains(t, markup, "&lt;b&gt;%s&lt;/b&gt; {realm <i>A</i>")
	assert.Empty(t, Check("login.subtitle", typed))

	_, err = own.Text("login.subtitle", nil)
	assert.ErrorContains(t, err, "{realm}")
	_, err = own.Text("login.nothing", nil)
	assert.ErrorContains(t, err, "login.nothing")
}

func FuzzSay(f *testing.F) {
	f.Add("The password is too common; it is too common. Go to Apps", "{realm} {{")
	f.Fuzz(func(t *testing.T, english, own string) {
		if said := For("ar", map[string]string{"error.password.policy": own}).Say(english); english != "" && said == "" && own == "" {
			t.Fatalf("%q was lost", english)
		}
		require.Equal(t, own, Fill(own, nil))
	})
}

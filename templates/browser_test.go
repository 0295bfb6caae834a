package templates

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/testenv/browser"
	"realmgate/internal/web"
)

type sampleDay struct {
	Date              time.Time
	Succeeded, Failed int
}

type sample struct {
	Name, NextCursor string
	Now              time.Time
	TotalCount       int
	Days             []sampleDay
}

func sampleData(name string) sample {
	data := sample{Name: name, Now: time.Now(), TotalCount: 1200, NextCursor: "next"}
	for i, n := range []int{12, 30, 41, 38, 9, 0, 27} {
		data.Days = append(data.Days, sampleDay{data.Now.AddDate(0, 0, i-6), n, n / 7})
	}
	return data
}

func sampleFrame(name string) Frame {
	return Frame{
		Brand: Brand{Name: name}, Viewer: &Viewer{Name: name, Email: "sam@example.com"}, CSRF: "token", Flash: "Saved " + name + ".",
		URL: &url.URL{Path: "/admin/users"},
		Nav: []NavItem{
			{"", "Overview", "/admin", "home"}, {"Directory", "Users", "/admin/users", "users"}, {"Directory", "Groups", "/admin/groups", "group"},
			{"Realm", "Settings", "/admin/settings", "settings"}, {"Realm", "Audit log", "/admin/audit", "audit"},
		},
		Form: Form{
			Action: "/save", Values: url.Values{"Email": {name}, "Active": {"true"}},
			Problem: problem.Invalid("Request.Invalid", "%q is not an email address.", name).On("Email"),
		},
	}
}

func withSamples(t *testing.T) *Renderer {
	t.Helper()
	pages := map[string]string{}
	for _, name := range []string{"gallery", "signin"} {
		source, err := os.ReadFile("testdata/" + name + ".html")
		if err != nil {
			t.Fatal(err)
		}
		pages[name] = string(source)
	}
	return withPages(t, pages)
}

func serveSamples(t *testing.T) string {
	t.Helper()
	r := withSamples(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Content-Security-Policy", web.Policy)
		name := strings.TrimPrefix(req.URL.Path[1:], "assets/")
		asset, found := r.Asset(name)
		if name == "theme.css" {
			asset, found = Asset{ContentType: "text/css", Content: ThemeCSS(req.FormValue("c"))}, true
		}
		if found {
			w.Header().Set("Content-Type", asset.ContentType)
			_, _ = w.Write(asset.Content)
			return
		}
		frame := sampleFrame("Sam Rivera")
		frame.Brand = Brand{Name: "Acme", Color: req.FormValue("c")}
		if err := r.Page(w, name, frame, sampleData("Sam Rivera")); err != nil {
			t.Error(err)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestTypedTextStaysText(t *testing.T) {
	doc := document(t, withSamples(t), "gallery", sampleFrame(hostile), sampleData(hostile))
	expect(t, doc, map[string]int{"script:not([src]), img": 0, "[name=Email][aria-invalid][autofocus]": 1})
	if got := doc.Find("[name=Email]").AttrOr("value", ""); got != hostile || doc.Find("textarea").Text() != hostile {
		t.Errorf("what was typed came back as %q", got)
	}

	text, html, err := New().Mail(Brand{Name: hostile}, Mail{Heading: hostile, Paragraphs: []string{"a\r\nb", hostile}, ActionURL: "https://example.com/?a=1&b=2"})
	if err != nil || strings.Contains(html, "<script") || !strings.Contains(text, "a b\n") || !strings.Contains(text, "\nhttps://example.com/?a=1&b=2\n") {
		t.Errorf("mail (error %v):\n%s\n%s", err, text, html)
	}
}

func TestAnyBrandColorStaysReadable(t *testing.T) {
	for n := range 6 * 6 * 6 {
		brand := rgb{uint8(n % 6 * 51), uint8(n / 6 % 6 * 51), uint8(n / 36 * 51)}
		for _, s := range []scheme{lightScheme(), darkScheme()} {
			a := s.accents(brand)
			if worst := min(a.fill.contrast(a.onFill), a.hover.contrast(a.onFill), a.text.contrast(a.soft), a.text.contrast(s.hardest)); worst < textContrast {
				t.Errorf("%s on %s has a contrast of %.2f", brand, s.surface, worst)
			}
		}
	}
}

func TestComponentsInABrowser(t *testing.T) {
	origin, b := serveSamples(t), browser.New(t)
	b.Open(origin + "/signin?c=%23ffd400")
	b.Inspect("signin")
	b.Open(origin + "/gallery")
	b.Inspect("gallery")
	b.Click("Delete")
	b.WaitText("Delete Sam Rivera?")
	b.Phone(true)
	b.Open(origin + "/gallery")
	if strings.Contains(b.Text(), "Audit log") {
		t.Error("the sidebar covers the page on a phone")
	}
	b.Click("Menu")
	b.WaitText("Audit log")
}

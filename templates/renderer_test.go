package templates

import (
	"errors"
	"html/template"
	"io"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/PuerkitoBio/goquery"

	"realmgate/internal/problem"
)

const hostile = `"'></textarea></title><script>alert(1)</script><img src=x onerror=alert(1)>`

// withPages returns a renderer that has further files under pages/.
func withPages(t *testing.T, pages map[string]string) *Renderer {
	t.Helper()
	files := fstest.MapFS{}
	eachFile(t, ".", func(name, source string) { files[name] = &fstest.MapFile{Data: []byte(source)} })
	for name, source := range pages {
		files["pages/"+name+".html"] = &fstest.MapFile{Data: []byte(source)}
	}
	return newRenderer(files)
}

func eachFile(t *testing.T, root string, visit func(name, source string)) {
	t.Helper()
	err := fs.WalkDir(embedded, root, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := embedded.ReadFile(name)
		visit(name, string(data))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func consolePage(content string) string {
	return `{{template "console" .}}{{define "title"}}Test{{end}}{{define "content"}}` + content + `{{end}}`
}

func document(t *testing.T, r *Renderer, name string, frame Frame, data any) *goquery.Document {
	t.Helper()
	var out strings.Builder
	if err := r.Page(&out, name, frame, data); err != nil {
		t.Fatal(err)
	}
	doc, err := goquery.NewDocumentFromReader(strings.NewReader(out.String()))
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

func at(t *testing.T, address string) *url.URL {
	t.Helper()
	u, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// expect checks how many elements each selector finds.
func expect(t *testing.T, doc *goquery.Document, counts map[string]int) {
	t.Helper()
	for selector, want := range counts {
		if got := doc.Find(selector).Length(); got != want {
			t.Errorf("%s: found %d, want %d", selector, got, want)
		}
	}
}

func TestEveryPageParsesAndEscapes(t *testing.T) {
	r := New()
	eachFile(t, "pages", func(file, _ string) {
		if strings.HasPrefix(path.Base(file), "_") {
			return
		}
		name := strings.TrimSuffix(strings.TrimPrefix(file, "pages/"), ".html")
		if _, err := r.parse(name); err != nil {
			t.Errorf("%s: %v", file, err)
			return
		}
		// Without its data a page may stop early, but it is escaped as a whole first.
		if err, ok := errors.AsType[*template.Error](r.Page(io.Discard, name, Frame{}, nil)); ok {
			t.Errorf("%s: %v", file, err)
		}
	})
}

func TestMarkupKeepsToTheContentSecurityPolicy(t *testing.T) {
	forbidden := regexp.MustCompile(`(?i)<style|\sstyle=|\son[a-z]+=|<script>|="(data|javascript):`)
	eachFile(t, ".", func(name, source string) {
		if found := forbidden.FindString(source); found != "" && path.Ext(name) == ".html" && name != "layouts/mail.html" {
			t.Errorf("%s contains %q, which browsers will refuse", name, found)
		}
	})
}

func TestPagesNameRealIcons(t *testing.T) {
	call := regexp.MustCompile(`[({](?:icon|withIcon) "([^"]+)"`)
	eachFile(t, ".", func(name, source string) {
		for _, match := range call.FindAllStringSubmatch(source, -1) {
			if iconPaths[match[1]] == "" {
				t.Errorf("%s: there is no icon %q", name, match[1])
			}
		}
	})
}

func TestErrorPage(t *testing.T) {
	text := document(t, New(), "error", Frame{RequestID: "req-7"}, problem.NotFound("User.Unknown", "No such user.").Document("req-7")).Find("main").Text()
	for _, want := range []string{"Not Found", "No such user.", "404", "User.Unknown", "req-7"} {
		if !strings.Contains(text, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}

func TestMistakesFailAndWriteNothing(t *testing.T) {
	for content, want := range map[string]string{
		`{{form "/a"}}`:                              "has no {{endform}}",
		`{{form "/a"}}{{form "/b"}}`:                 "inside another",
		`{{section "A"}}{{form "/a"}}{{endsection}}`: "does not match",
		`{{text "a" "A"}}`:                           "outside",
		`{{script "missing.js"}}`:                    "no asset",
		`{{pager .Brand}}`:                           "no field TotalCount",
		`{{timestamp "today"}}`:                      "want a time",
	} {
		var out strings.Builder
		err := withPages(t, map[string]string{"test": consolePage(content)}).Page(&out, "test", Frame{}, nil)
		if err == nil || !strings.Contains(err.Error(), want) || out.Len() > 0 {
			t.Errorf("%s: wrote %d bytes and returned %v, want %q", content, out.Len(), err, want)
		}
	}
}

func TestPartialsBelongToTheirFolder(t *testing.T) {
	page := consolePage(`{{template "shared" .}}`)
	r := withPages(t, map[string]string{"a/_shared": `{{define "shared"}}<p id="shared"></p>{{end}}`, "a/page": page, "b/page": page})
	expect(t, document(t, r, "a/page", Frame{}, nil), map[string]int{"#shared": 1})
	if r.Page(io.Discard, "b/page", Frame{}, nil) == nil {
		t.Error("a page saw the partial of another folder")
	}
}

func TestConcurrentRequestsKeepTheirOwnFrames(t *testing.T) {
	r := withPages(t, map[string]string{"test": consolePage(`{{confirm "/a" "Go" "Sure?"}}{{form "/b"}}{{endform}}`)})
	var group sync.WaitGroup
	for _, letter := range "abcdefghijkl" {
		group.Go(func() {
			token := "token-" + string(letter)
			for range 20 {
				var out strings.Builder
				err := r.Page(&out, "test", Frame{CSRF: token}, nil)
				if err != nil || strings.Count(out.String(), token) != 2 || strings.Count(out.String(), "token-") != 2 {
					t.Errorf("the page for %s has the wrong tokens (error %v)", token, err)
				}
			}
		})
	}
	group.Wait()
}

func TestLinkedAssetsAreServed(t *testing.T) {
	r := New()
	doc := document(t, r, "error", Frame{Brand: Brand{Color: "#FF8800"}}, problem.Problem{})
	expect(t, doc, map[string]int{`link[href="/assets/theme.css?c=ff8800"]`: 1})
	for name, kind := range map[string]string{"app.css": "text/css", "app.js": "javascript", "favicon.svg": "image/svg+xml"} {
		asset, ok := r.Asset(name)
		if !ok || len(asset.Content) == 0 || !strings.Contains(asset.ContentType, kind) {
			t.Errorf("%s: found %v, type %q", name, ok, asset.ContentType)
		}
		address := "/assets/" + name + "?v=" + strings.Trim(asset.ETag, `"`)
		expect(t, doc, map[string]int{`[href="` + address + `"], [src="` + address + `"]`: 1})
	}
	if _, ok := r.Asset("../pages/error.html"); ok {
		t.Error("a file outside assets/ is served")
	}
}

package browser_test

import (
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv/browser"
)

const form = `<form method="post" action="/save">
<label>Name <input name="name"></label>
<label><input type="checkbox" name="scope" value="a"> First</label>
<label><input type="checkbox" name="scope" value="b" checked> Second</label>
<label>Type <select name="type"><option value="p">Public<option value="c">Confidential</select></label>
<button>Save</button></form>
<p><a href="#end">Jump</a></p><p><a href="/download">Download</a></p>
<details><summary>More</summary>Folded text</details>`

func site(t *testing.T) string {
	page := func(body func(*http.Request) string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; form-action 'self'")
			fmt.Fprint(w, `<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><title>Sample</title>`, body(r))
		}
	}
	fixed := func(body string) http.HandlerFunc { return page(func(*http.Request) string { return body }) }
	mux := http.NewServeMux()
	mux.Handle("/form", fixed(form))
	mux.Handle("/inline", fixed(`<script>document.title = "ran"</script>`))
	mux.Handle("/throws", fixed(`<script src="/throws.js"></script>`))
	mux.Handle("/blocked", page(func(r *http.Request) string {
		return fmt.Sprintf(`<form action="%s/form"><button>Leave</button></form>`, "http://other."+html.EscapeString(r.Host))
	}))
	mux.Handle("/unlabelled", fixed(`<input name="mystery">`))
	mux.Handle("/saved", page(func(r *http.Request) string { return "Cookies: " + html.EscapeString(r.Header.Get("Cookie")) }))
	mux.HandleFunc("/throws.js", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/javascript")
		fmt.Fprint(w, `throw new Error("broken script")`)
	})
	mux.HandleFunc("/download", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux.HandleFunc("POST /save", func(w http.ResponseWriter, r *http.Request) {
		_ = r.ParseForm()
		http.SetCookie(w, &http.Cookie{Name: "form", Value: r.PostForm.Encode()})
		http.Redirect(w, r, "/saved", http.StatusSeeOther)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return strings.Replace(server.URL, "127.0.0.1", "acme.localhost", 1)
}

func TestAPersonFillsInAForm(t *testing.T) {
	url, tab := site(t), browser.New(t)
	tab.Open(url + "/form")
	tab.Click("Jump")
	tab.Click("Download")
	require.NotContains(t, tab.Text(), "Folded text")
	tab.Click("More")
	tab.WaitText("Folded text")
	tab.Fill("name", "Sam")
	tab.Check("scope", "First")
	tab.Uncheck("scope", "b")
	tab.Select("type", "Confidential")
	require.Equal(t, "c", tab.Value("select"))
	tab.Click("Save")
	require.Equal(t, url+"/saved", tab.URL())
	require.Equal(t, "Cookies: form=name=Sam&scope=a&type=c", tab.Text())

	second := tab.NewTab()
	second.Open(url + "/saved")
	require.Contains(t, second.Text(), "Sam")
	stranger := browser.New(t)
	stranger.Open(url + "/saved")
	require.Equal(t, "Cookies:", stranger.Text())

	tab.Open(url + "/form")
	tab.Phone(true)
	tab.Dark(true)
	require.Equal(t, "[375,true]", tab.Eval(`[innerWidth, matchMedia("(prefers-color-scheme: dark)").matches]`))
	path := filepath.Join(t.TempDir(), "page.png")
	tab.Screenshot(path)
	picture, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, "image/png", http.DetectContentType(picture))
	tab.Fill("name", "Kim")
	tab.Press("\r")
	require.Contains(t, tab.Text(), "name=Kim")

	tab.Open(url + "/missing")
	require.Equal(t, http.StatusNotFound, tab.Status())
}

func TestFaultsOfAPageAreNoticed(t *testing.T) {
	url, tab := site(t), browser.New(t)
	for path, want := range map[string]string{"/inline": "Content Security Policy", "/throws": "broken script"} {
		tab.Open(url + path)
		require.Contains(t, strings.Join(tab.Problems(), "\n"), want)
	}
	tab.Open(url + "/blocked")
	tab.Click("Leave")
	require.Eventually(t, func() bool { return strings.Contains(strings.Join(tab.Problems(), "\n"), "form-action") },
		time.Minute, 10*time.Millisecond)

	tab.Open(url + "/form")
	require.Empty(t, tab.Axe())
	tab.Open(url + "/unlabelled")
	require.Contains(t, strings.Join(tab.Axe(), "\n"), "label (critical)")
}

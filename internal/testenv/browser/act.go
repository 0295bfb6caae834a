package browser

import (
	_ "embed"
	"encoding/json"
	"fmt"

	"github.com/chromedp/chromedp"
)

// controls is a JavaScript object whose methods find and work a page's controls.
//
//go:embed controls.js
var controls string

// Open loads a URL and waits for the page. Any HTTP status will do.
func (b *Tab) Open(url string) {
	b.t.Helper()
	must(b, "opening "+url, chromedp.Navigate(url))
	b.settle()
}

// Fill replaces the text of the visible field with this name.
func (b *Tab) Fill(name, value string) {
	b.t.Helper()
	control[chromedp.Void](b, "fill", name, value)
}

// Check ticks the checkbox or radio button with this name. Where several share
// the name, values picks among them by value or label.
func (b *Tab) Check(name string, values ...string) {
	b.t.Helper()
	control[chromedp.Void](b, "check", append([]string{name}, values...)...)
}

// Uncheck is the opposite of Check.
func (b *Tab) Uncheck(name string, values ...string) {
	b.t.Helper()
	control[chromedp.Void](b, "uncheck", append([]string{name}, values...)...)
}

// Select picks an option, by value or text, of the list with this name.
func (b *Tab) Select(name, option string) {
	b.t.Helper()
	control[chromedp.Void](b, "select", name, option)
	b.settle()
}

// Upload puts a file into the file field with this name.
func (b *Tab) Upload(name, path string) {
	b.t.Helper()
	must(b, "uploading "+path, chromedp.SetUploadFiles(chromedp.CSS(fmt.Sprintf("input[type=file][name=%q]", name)), []string{path}))
}

// Click clicks the visible button, link or summary with this text or aria-label,
// and waits for the navigation if one follows. A whole match comes before a
// partial one, then one in an open dialog, and then a button before a link. After
// a script that navigates later, use WaitText or WaitURL.
func (b *Tab) Click(text string) {
	b.t.Helper()
	point := control[struct{ X, Y float64 }](b, "locate", text)
	must(b, "clicking "+text, chromedp.MouseClickXY(point.X, point.Y))
	b.settle()
}

// Press sends keys to the focused element, such as "\t" or "\r", and waits for
// the navigation if one follows.
func (b *Tab) Press(keys string) {
	b.t.Helper()
	must(b, "pressing keys", chromedp.KeyEvent(keys))
	b.settle()
}

// settle lets the page run its queued tasks, one of which may submit a form.
// That step fails when the page is replaced meanwhile, which is as good.
func (b *Tab) settle() {
	b.t.Helper()
	_, _ = try(b, chromedp.Evaluate[chromedp.Void](`new Promise(done => setTimeout(done))`, chromedp.EvalAwaitPromise))
	b.until("the page to load", b.events.settled)
}

func control[T any](b *Tab, method string, args ...string) T {
	b.t.Helper()
	encoded, err := json.Marshal(args)
	if err != nil {
		b.t.Fatal(err)
	}
	return must(b, fmt.Sprintf("%s %q", method, args[0]), chromedp.Evaluate[T](fmt.Sprintf("%s.%s(...%s)", controls, method, encoded)))
}

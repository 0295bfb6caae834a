package browser

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"realmgate/internal/testenv"
)

const (
	pageText = `(document.body?.innerText ?? "")`
	pageURL  = `location.href`

	// Preloading would fetch the style sheets by script, which the CSP forbids.
	// Rules whose findings would be dropped for their impact are not run.
	runAxe = `axe.run(document, {preload: false, resultTypes: ["violations"], rules: Object.fromEntries(axe._audit.rules
		.filter(rule => rule.impact === "minor" || rule.impact === "moderate").map(rule => [rule.id, {enabled: false}])), %s}).then(result => result.violations
		.filter(v => v.impact === "serious" || v.impact === "critical")
		.flatMap(v => v.nodes.map(node => v.id + " (" + v.impact + ") at " + node.target + ": " + node.failureSummary)))`
)

// Text returns the visible text of the page.
func (b *Tab) Text() string {
	b.t.Helper()
	return must(b, "reading the page", chromedp.Evaluate[string](pageText))
}

// URL returns the address of the page.
func (b *Tab) URL() string {
	b.t.Helper()
	return must(b, "reading the address", chromedp.Evaluate[string](pageURL))
}

// Status returns the HTTP status of the page.
func (b *Tab) Status() int { return b.events.lastStatus() }

// WaitText waits until the page shows this text.
func (b *Tab) WaitText(text string) {
	b.t.Helper()
	b.waitFor(pageText, text)
}

// WaitURL waits until the address of the page contains part.
func (b *Tab) WaitURL(part string) {
	b.t.Helper()
	b.waitFor(pageURL, part)
}

func (b *Tab) waitFor(expression, part string) {
	b.t.Helper()
	b.until(strconv.Quote(part), func() bool {
		text, err := try(b, chromedp.Evaluate[string](expression))
		return err == nil && strings.Contains(text, part) && b.events.settled()
	})
}

// Value returns the value of the first field that matches a CSS selector, or
// the text of any other element.
func (b *Tab) Value(selector string) string {
	b.t.Helper()
	return control[string](b, "value", selector)
}

// Eval runs JavaScript, which the CSP does not restrict, and awaits a promise.
// It returns a string as it is, undefined as "", and anything else as JSON.
func (b *Tab) Eval(script string) string {
	b.t.Helper()
	raw := must(b, "running a script", chromedp.Evaluate[[]byte](script, chromedp.EvalAwaitPromise))
	text := string(raw)
	if strings.HasPrefix(text, `"`) {
		if err := json.Unmarshal(raw, &text); err != nil {
			b.t.Fatal(err)
		}
	}
	return text
}

// Screenshot saves the whole page as a PNG file.
func (b *Tab) Screenshot(path string) {
	b.t.Helper()
	const lossless = 100
	if err := os.WriteFile(path, must(b, "taking a screenshot", chromedp.FullScreenshot(lossless)), 0o600); err != nil {
		b.t.Fatal(err)
	}
}

// Dark makes the tab prefer the dark or the light color scheme.
func (b *Tab) Dark(on bool) {
	b.t.Helper()
	scheme := emulation.MediaFeature{Name: "prefers-color-scheme", Value: "light"}
	if on {
		scheme.Value = "dark"
	}
	params := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{&scheme}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, params); err != nil {
		b.fail("setting the color scheme: %v", err)
	}
}

// Phone switches between a touch screen of 375 by 740 pixels and a desktop.
func (b *Tab) Phone(on bool) {
	b.t.Helper()
	viewport := chromedp.EmulateViewport(1280, 900)
	if on {
		viewport = chromedp.EmulateViewport(375, 740, chromedp.EmulateMobile, chromedp.EmulateTouch)
	}
	must(b, "resizing", viewport)
}

// Axe returns the serious and critical accessibility findings of axe-core for
// the page. Without the npm packages it skips the test.
func (b *Tab) Axe() []string {
	b.t.Helper()
	return b.axe("")
}

func (b *Tab) axe(options string) []string {
	b.t.Helper()
	source, err := os.ReadFile(filepath.Join(testenv.NodeModules(b.t), "axe-core", "axe.min.js"))
	if err != nil {
		b.t.Fatal(err)
	}
	if !must(b, "looking for axe-core", chromedp.Evaluate[bool](`typeof window.axe?.run === "function"`)) {
		must(b, "loading axe-core", chromedp.Evaluate[chromedp.Void](string(source)+";0"))
	}
	return must(b, "running axe-core", chromedp.Evaluate[[]string](fmt.Sprintf(runAxe, options), chromedp.EvalAwaitPromise))
}

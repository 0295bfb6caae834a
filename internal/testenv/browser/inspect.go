package browser

import (
	"os"
	"path/filepath"
)

// Inspect fails the test if the page has a serious accessibility finding in the
// light or the dark scheme, or scrolls sideways on a phone. If
// REALMGATE_TEST_SCREENSHOTS names a folder, it saves all three views there.
func (b *Tab) Inspect(name string) {
	b.t.Helper()
	// A colour that is still in transition would be measured halfway.
	const settle = `Promise.allSettled(document.getAnimations().map(a => a.finished)).then(() => scrollTo(0, 0))`
	// The schemes differ in their colours alone.
	axeOptions := map[string]string{"light": "", "dark": `runOnly: ["color-contrast", "link-in-text-block"]`}
	for _, view := range []string{"light", "dark", "phone"} {
		b.Dark(view == "dark")
		if view == "phone" {
			b.Phone(true)
		}
		b.Eval(settle)
		if options, ok := axeOptions[view]; ok {
			for _, finding := range b.axe(options) {
				b.t.Errorf("%s, %s: %s", name, view, finding)
			}
		} else if b.Eval("document.documentElement.scrollWidth > document.documentElement.clientWidth") != "false" {
			b.t.Errorf("%s scrolls sideways on a phone", name)
		}
		if folder := os.Getenv("REALMGATE_TEST_SCREENSHOTS"); folder != "" {
			b.Screenshot(filepath.Join(folder, name+"-"+view+".png"))
		}
	}
	b.Phone(false)
}

package browser

import (
	"github.com/chromedp/chromedp"
)

// Frame waits for a frame that shows another site, and returns it as a Tab on
// which to read text and run scripts.
func (b *Tab) Frame() *Tab {
	b.t.Helper()
	frame := &Tab{t: b.t, events: &events{}}
	b.until("a frame from another site", func() bool {
		targets, _ := chromedp.Targets(b.ctx)
		for _, target := range targets {
			if target.Type == "iframe" {
				// It ends with the tab, whose context it derives from.
				frame.ctx, _ = chromedp.NewContext(b.ctx, chromedp.WithTargetID(target.TargetID))
				return chromedp.Do(frame.ctx) == nil
			}
		}
		return false
	})
	return frame
}

// Package browser drives Chromium as a person would. Every method fails the
// test with the page's text when it can't do its job, and so does a script
// error or a CSP violation on the console.
//
// The browser reaches 127.0.0.1, ::1, localhost and *.localhost, and nothing else.
package browser

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/chromedp"

	"realmgate/internal/testenv"
)

const (
	// timeout bounds one step on a small, loaded machine.
	timeout      = 90 * time.Second
	pollInterval = 25 * time.Millisecond

	// unusedFeatures each start a process that no test looks at.
	unusedFeatures = "Translate,OptimizationHints,MediaRouter,SpareRendererForSitePerProcess,BackForwardCache,RenderDocument," +
		"WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,InitialWebUI"

	resolverRules = "MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.1, EXCLUDE ::1"
)

// Tab is one page of a browser. It closes when the test ends.
type Tab struct {
	t      testing.TB
	ctx    context.Context
	events *events
}

// New starts a browser with an empty cookie jar, or skips the test.
func New(t testing.TB) *Tab {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(findChromium(t)),
		chromedp.Flag("site-per-process", true), // as in a desktop browser, but not by default in the headless shell
		chromedp.Flag("disable-gpu", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-features", unusedFeatures),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		// Fewer processes, frames and compilers: together a third of a test's CPU.
		chromedp.Flag("no-zygote", os.Geteuid() == 0), // only without the sandbox
		chromedp.Flag("in-process-gpu", true),
		chromedp.Flag("disable-software-rasterizer", true),
		chromedp.Flag("enable-features", "NetworkServiceInProcess2"),
		chromedp.Flag("force-prefers-reduced-motion", true),
		chromedp.Flag("js-flags", "--no-opt --no-maglev --single-threaded-gc"),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", resolverRules),
		chromedp.WindowSize(1280, 900),
		chromedp.WSURLReadTimeout(timeout),
	)
	ctx, cancel := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(cancel)
	return open(ctx, t)
}

// NewTab opens another tab with the same cookies.
func (b *Tab) NewTab() *Tab {
	b.t.Helper()
	return open(b.ctx, b.t)
}

// Context returns the tab's chromedp context.
func (b *Tab) Context() context.Context { return b.ctx }

// Problems takes the script errors and CSP violations seen so far, so that they
// no longer fail the test. It is for tests that provoke one.
func (b *Tab) Problems() []string { return b.events.takeProblems() }

// findChromium prefers the headless shell: the same engine, without the cost of a browser's windows and services.
func findChromium(t testing.TB) string {
	t.Helper()
	for _, name := range []string{
		"/usr/lib/chromium/chromium-headless-shell", // Debian's script on PATH would stand between a test and the process
		"chromium", "chromium-browser", "google-chrome",
		"/Applications/Chromium.app/Contents/MacOS/Chromium", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
	} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return testenv.Need(t, "chromium", "chromium-headless-shell")
}

func open(parent context.Context, t testing.TB) *Tab {
	t.Helper()
	ctx, cancel := chromedp.NewContext(parent, chromedp.WithNewWindow(true))
	t.Cleanup(cancel)
	// The browser lives as long as the context of this first call, which
	// therefore can't carry the deadline.
	deadline := time.AfterFunc(timeout, cancel)
	defer deadline.Stop()
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("starting Chromium: %v", err)
	}
	b := &Tab{t: t, ctx: ctx, events: &events{mainFrame: cdp.FrameID(chromedp.FromContext(ctx).Target.TargetID)}}
	if err := chromedp.Listen(ctx, b.events.observe); err != nil {
		t.Fatalf("listening to Chromium: %v", err)
	}
	t.Cleanup(func() {
		// One round trip brings in the messages that are still on their way.
		_, _ = try(b, chromedp.Evaluate[chromedp.Void]("0"))
		for _, problem := range b.Problems() {
			t.Errorf("browser console: %s", problem)
		}
	})
	return b
}

func try[T any](b *Tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(b.ctx, timeout)
	defer cancel()
	return chromedp.Run(ctx, action)
}

func must[T any](b *Tab, what string, action chromedp.Action[T]) T {
	b.t.Helper()
	result, err := try(b, action)
	if err != nil {
		b.fail("%s: %v", what, err)
	}
	return result
}

// until polls done, and fails the test when time runs out.
func (b *Tab) until(what string, done func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(timeout); !done(); time.Sleep(pollInterval) {
		if time.Now().After(deadline) || b.ctx.Err() != nil {
			b.fail("gave up waiting for %s", what)
		}
	}
}

func (b *Tab) fail(format string, args ...any) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, timeout/9)
	defer cancel()
	page, err := chromedp.Run(ctx, chromedp.Evaluate[string](`location.href + "\n" + `+pageText))
	if err != nil {
		page = "(unreadable: " + err.Error() + ")"
	}
	b.t.Fatalf("%s\nThe page is %s", fmt.Sprintf(format, args...), page)
}

package browser

import (
	"fmt"
	"sync"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
)

// events follows a tab's navigation and console.
type events struct {
	mainFrame cdp.FrameID

	mu sync.Mutex
	// requested covers the gap between a page asking for a navigation and the
	// browser starting it.
	requested, loading bool
	status             int
	problems           []string
}

func (e *events) observe(event any) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.observeNavigation(event)
	if problem := consoleProblem(event); problem != "" {
		e.problems = append(e.problems, problem)
		// A navigation that the CSP blocks is requested and never starts.
		e.requested = false
	}
}

func (e *events) observeNavigation(event any) {
	switch event := event.(type) {
	case *page.EventFrameRequestedNavigation:
		if event.FrameID == e.mainFrame && event.Disposition == page.ClientNavigationDispositionCurrentTab {
			e.requested = true
		}
	case *page.EventFrameStartedNavigating:
		if event.FrameID == e.mainFrame {
			e.requested, e.loading = false, true
		}
	case *page.EventFrameStartedLoading:
		if event.FrameID == e.mainFrame {
			e.requested, e.loading = false, true
		}
	case *page.EventNavigatedWithinDocument:
		if event.FrameID == e.mainFrame {
			e.requested = false
		}
	case *page.EventFrameStoppedLoading:
		if event.FrameID == e.mainFrame {
			e.loading = false
		}
	case *network.EventResponseReceived:
		if event.FrameID == e.mainFrame && event.Type == network.ResourceTypeDocument {
			e.status = int(event.Response.Status)
		}
	}
}

// consoleProblem passes over network entries: a 4xx page is often the one wanted.
func consoleProblem(event any) string {
	switch event := event.(type) {
	case *runtime.EventExceptionThrown:
		if thrown := event.ExceptionDetails.Exception; thrown != nil && thrown.Description != "" {
			return thrown.Description
		}
		return event.ExceptionDetails.Text
	case *runtime.EventConsoleAPICalled:
		if event.Type == "error" {
			text := "console.error:"
			for _, arg := range event.Args {
				text += fmt.Sprintf(" %s%s", arg.Description, arg.Value)
			}
			return text
		}
	case *log.EventEntryAdded:
		if event.Entry.Level == log.EntryLevelError && event.Entry.Source != "network" {
			return event.Entry.Text + " (" + event.Entry.URL + ")"
		}
	}
	return ""
}

func (e *events) settled() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return !e.requested && !e.loading
}

func (e *events) lastStatus() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.status
}

func (e *events) takeProblems() []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	problems := e.problems
	e.problems = nil
	return problems
}

package browser

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// EvalInFrame runs JavaScript that gives a string in the page's first frame,
// whatever its origin. It sees the frame's document and storage, not its variables.
func (b *Tab) EvalInFrame(script string) string {
	b.t.Helper()
	return must(b, "running a script in the frame", inFrame(script))
}

// WaitInFrame waits until the result of EvalInFrame contains part.
func (b *Tab) WaitInFrame(script, part string) {
	b.t.Helper()
	b.until(strconv.Quote(part)+" in the frame", func() bool {
		text, err := try(b, inFrame(script))
		return err == nil && strings.Contains(text, part)
	})
}

func inFrame(script string) chromedp.Action[string] {
	return func(ctx context.Context, target *chromedp.Target) (string, error) {
		tree, err := chromedp.Call(ctx, page.GetFrameTree, cdp.Empty{})
		if err != nil {
			return "", err
		}
		if len(tree.FrameTree.ChildFrames) == 0 {
			return "", errors.New("the page has no frame")
		}
		world, err := chromedp.Call(ctx, page.CreateIsolatedWorld, page.CreateIsolatedWorldParams{FrameID: tree.FrameTree.ChildFrames[0].Frame.ID})
		if err != nil {
			return "", err
		}
		return chromedp.Evaluate[string](script, func(p *runtime.EvaluateParams) { p.ContextID = world.ExecutionContextID })(ctx, target)
	}
}

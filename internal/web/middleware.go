package web

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

const (
	// MaxBodyBytes is the largest request body that is read.
	MaxBodyBytes = 1 << 20
	// RequestTimeout is the time that a handler has.
	RequestTimeout = 25 * time.Second

	// PolicyWithoutFormAction is the content security policy for a page whose form
	// ends in a redirect to an app. Browsers apply form-action to every hop of
	// that redirect, including the app's own.
	PolicyWithoutFormAction = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'"
	// Policy is the content security policy of every other response.
	Policy = PolicyWithoutFormAction + "; form-action 'self'"

	// StatusCancelled is what nginx logs for a caller who hung up. It is never sent.
	StatusCancelled = 499

	maxLoggedPathLength = 200
)

// Edge is the first middleware of the public listener.
type Edge struct {
	Log     *slog.Logger
	Proxies Proxies
	HTTPS   bool
}

// Handle describes the request, applies limits and default headers, survives a
// panic and writes the access log.
func (e Edge) Handle(c *gin.Context) {
	start := time.Now()
	req := e.Proxies.describe(c.Request)
	req.https, req.outgoing = e.HTTPS, c.Writer.Header()
	e.setHeaders(req)

	ctx, cancel := context.WithTimeout(context.WithValue(c.Request.Context(), requestKey{}, req), RequestTimeout)
	defer cancel()
	c.Request = c.Request.WithContext(ctx)
	c.Request.Body = http.MaxBytesReader(c.Writer, c.Request.Body, MaxBodyBytes)

	defer func() {
		cause := recover()
		err, _ := cause.(error)
		aborted := errors.Is(err, http.ErrAbortHandler)
		if cause != nil && !aborted {
			WriteProblem(c, fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
		}
		e.log(c, req, start)
		if aborted {
			panic(cause)
		}
	}()
	c.Next()
	// A short answer stays in net/http's buffer until this returns.
	if req.Problem != nil && req.Problem.Pause > 0 {
		select {
		case <-time.After(req.Problem.Pause):
		case <-ctx.Done():
		}
	}
}

// Extend replaces the request's limits on body size and time, before any of the
// body is read. Call the returned function when the handler has ended.
func Extend(c *gin.Context, maxBody int64, timeout time.Duration) context.CancelFunc {
	req, deadline := From(c.Request.Context()), time.Now().Add(timeout)
	control := http.NewResponseController(c.Writer)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline.Add(RequestTimeout))
	ctx, cancel := context.WithDeadline(context.WithoutCancel(c.Request.Context()), deadline)
	stop := context.AfterFunc(req.incoming.Context(), cancel)
	c.Request = c.Request.WithContext(ctx)
	c.Request.Body = http.MaxBytesReader(c.Writer, req.incoming.Body, max(maxBody, MaxBodyBytes))
	return func() {
		stop()
		cancel()
	}
}

func (e Edge) setHeaders(req *Request) {
	values := make([]string, 0, 7) // one allocation for all
	set := func(name, value string) {
		values = append(values, value)
		req.outgoing[name] = slices.Clip(values[len(values)-1:])
	}
	set("X-Request-Id", req.ID)
	set("Cache-Control", "no-store")
	set("Content-Security-Policy", Policy)
	set("X-Content-Type-Options", "nosniff")
	set("X-Frame-Options", "DENY")
	set("Referrer-Policy", "same-origin")
	if e.HTTPS {
		set("Strict-Transport-Security", "max-age=31536000")
	}
}

// log leaves out the query, headers and body: any of them can hold a secret.
func (e Edge) log(c *gin.Context, req *Request, start time.Time) {
	ctx, level, status := c.Request.Context(), slog.LevelInfo, Status(c)
	if req.Problem != nil && !req.Problem.CallerFault() && status != StatusCancelled {
		level = slog.LevelError
	}
	if !e.Log.Enabled(ctx, level) {
		return
	}
	// Logger's own methods would walk the stack for a source line that nothing prints.
	line := slog.NewRecord(time.Now(), level, "request", 0)
	line.AddAttrs(
		slog.String("request_id", req.ID), slog.String("method", c.Request.Method), slog.String("host", req.Host),
		slog.String("path", text.Clip(c.Request.URL.Path, maxLoggedPathLength)), slog.Int("status", status),
		slog.Duration("took", line.Time.Sub(start)), slog.String("ip", req.IP()),
	)
	switch {
	case status == StatusCancelled:
		line.AddAttrs(slog.String("code", "Request.Cancelled"))
	case req.Problem != nil:
		line.AddAttrs(slog.String("code", req.Problem.Code))
	case req.Repeats != "":
		line.AddAttrs(slog.String("repeats", req.Repeats))
	}
	if level == slog.LevelError {
		line.AddAttrs(slog.String("error", req.Problem.Error()))
	}
	_ = e.Log.Handler().Handle(ctx, line)
}

// Status returns the status of a finished request, for logs and metrics. One that
// failed only because its caller hung up is StatusCancelled, and no fault of ours.
func Status(c *gin.Context) int {
	req, status := From(c.Request.Context()), c.Writer.Status()
	if status < http.StatusInternalServerError || req.Problem == nil || req.incoming.Context().Err() == nil {
		return status
	}
	if errors.Is(req.Problem, context.Canceled) || errors.Is(req.Problem, sql.ErrTxDone) {
		return StatusCancelled
	}
	return status
}

// WriteProblem ends the request with err as a problem document.
func WriteProblem(c *gin.Context, err error) {
	req := From(c.Request.Context())
	p := req.Fail(err)
	c.Abort()
	if !c.Writer.Written() {
		body, _ := json.Marshal(p.Document(req.ID))
		c.Data(p.Status, problem.MediaType, body)
	}
}

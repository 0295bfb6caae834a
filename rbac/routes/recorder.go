package routes

import (
	"bytes"
	"context"
	"net/http"
	"net/url"

	"github.com/gin-gonic/gin"

	"realmgate/internal/web"
)

// recorder holds a response back, so that it can be kept or thrown away.
type recorder struct {
	gin.ResponseWriter
	header  http.Header
	status  int
	written bool
	body    bytes.Buffer
}

func record(w gin.ResponseWriter, header http.Header) *recorder {
	return &recorder{ResponseWriter: w, header: header, status: http.StatusOK}
}

func (w *recorder) Header() http.Header { return w.header }
func (w *recorder) Status() int         { return w.status }
func (w *recorder) Size() int           { return w.body.Len() }
func (w *recorder) Written() bool       { return w.written }
func (w *recorder) WriteHeaderNow()     { w.written = true }
func (w *recorder) Flush()              {}

func (w *recorder) WriteHeader(status int) {
	if status > 0 && !w.written {
		w.status = status
	}
}

func (w *recorder) Write(data []byte) (int, error) {
	w.written = true
	return w.body.Write(data)
}

func (w *recorder) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

// aside returns a GET with the request's path parameters, for looking at what the
// request is about to change. Nothing of its answer reaches the caller.
func aside(ctx context.Context, c *gin.Context, query string) (*gin.Context, *recorder) {
	look, answer := c.Copy(), record(c.Writer, http.Header{})
	look.Writer = answer
	look.Request = (&http.Request{
		Method: http.MethodGet, Host: c.Request.Host, Body: http.NoBody, PostForm: url.Values{},
		URL:    &url.URL{Path: c.Request.URL.Path, RawPath: c.Request.URL.RawPath, RawQuery: query},
		Header: http.Header{"Accept": {"application/json"}},
	}).WithContext(web.Mute(ctx))
	return look, answer
}

package oauth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/web"
)

const (
	jsonType             = "application/json"
	maxDescriptionLength = 300
)

// Error is a refusal in the protocol's own format.
type Error struct {
	Status      int    `json:"-"`
	Code        string `json:"error"`
	Description string `json:"error_description,omitempty"`
}

// Refuse returns an error with status 400, described like fmt.Sprintf. The
// description is reduced to the characters that RFC 6749 allows there.
func Refuse(code, format string, args ...any) *Error {
	description := strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r < ' ' || r > '~' || r == '\\':
			return '?'
		}
		return r
	}, text.Clip(fmt.Sprintf(format, args...), maxDescriptionLength))
	return &Error{Status: http.StatusBadRequest, Code: code, Description: description}
}

// WithStatus returns a copy with another HTTP status.
func (e Error) WithStatus(status int) *Error {
	e.Status = status
	return &e
}

func (e *Error) Error() string { return e.Code + ": " + e.Description }

func invalidRequest(format string, args ...any) *Error {
	return Refuse("invalid_request", format, args...)
}

// protocolError puts any failure in the protocol's terms and notes it for the
// log. A fault of the server's is a 503, so that a client keeps its tokens and
// tries again.
func protocolError(ctx context.Context, err error) *Error {
	request := web.From(ctx)
	if e, ok := errors.AsType[*Error](err); ok {
		_ = request.Fail(e.problem())
		return e
	}
	p := problem.From(err)
	if !p.CallerFault() {
		p = problem.Unavailable(err)
	}
	p = request.Fail(p)
	code := "invalid_request"
	if p.RetryAfter > 0 {
		code = "temporarily_unavailable"
	}
	return Refuse(code, "%s", p.Detail).WithStatus(p.Status)
}

func (e *Error) problem() *problem.Error { return problem.New(e.Status, e.Code, "%s", e.Description) }

// WriteError ends a client's request with an error response.
func WriteError(c *gin.Context, err error) {
	e := protocolError(c.Request.Context(), err)
	if e.Code == codeInvalidClient {
		c.Header("WWW-Authenticate", `Basic realm="clients"`)
	}
	WriteJSON(c, e.Status, e)
}

// WriteJSON ends a client's request with a JSON body that must not be cached.
func WriteJSON(c *gin.Context, status int, body any) {
	encoded, err := json.Marshal(body)
	if err != nil {
		WriteError(c, err)
		return
	}
	c.Header("Pragma", "no-cache")
	c.Data(status, jsonType, encoded)
}

// Package problem is the one error format of the product: a stable code, a
// message that is safe to show, and a cause that only the log sees.
package problem

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// Error is a failure that can be shown to the caller.
type Error struct {
	Status     int
	Code       string
	Detail     string
	Fields     []Field
	RetryAfter time.Duration
	// Pause holds the answer back, once the handler has let go of its memory.
	Pause time.Duration
	cause error
}

// Field ties a message to one input field.
type Field struct {
	Name   string `json:"field"`
	Detail string `json:"detail"`
}

// New makes an error whose detail is formatted like fmt.Sprintf.
func New(status int, code, format string, args ...any) *Error {
	return &Error{Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
}

// Invalid is a 400.
func Invalid(code, format string, args ...any) *Error {
	return New(http.StatusBadRequest, code, format, args...)
}

// Unauthorized is a 401.
func Unauthorized(code, format string, args ...any) *Error {
	return New(http.StatusUnauthorized, code, format, args...)
}

// Forbidden is a 403.
func Forbidden(code, format string, args ...any) *Error {
	return New(http.StatusForbidden, code, format, args...)
}

// NotFound is a 404.
func NotFound(code, format string, args ...any) *Error {
	return New(http.StatusNotFound, code, format, args...)
}

// Conflict is a 409.
func Conflict(code, format string, args ...any) *Error {
	return New(http.StatusConflict, code, format, args...)
}

// Unavailable is a 503 for a dependency that failed and may recover.
func Unavailable(cause error) *Error {
	e := New(http.StatusServiceUnavailable, "Service.Unavailable", "The service is busy or unavailable. Try again in a moment.")
	e.RetryAfter, e.cause = 2*time.Second, cause
	return e
}

// From returns the Error in err's chain. Anything else becomes a 503 if time
// ran out and a 500 otherwise, with err as the private cause.
func From(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return Unavailable(err)
	}
	e := New(http.StatusInternalServerError, "Server.Error", "Something went wrong on our side. Quote the request ID if you report it.")
	e.cause = err
	return e
}

// HasCode reports whether err is an Error with this code.
func HasCode(err error, code string) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Code == code
}

// On returns a copy that blames the named input field.
func (e *Error) On(field string) *Error {
	blamed := *e
	blamed.Fields = []Field{{Name: field, Detail: e.Detail}}
	return &blamed
}

// CallerFault reports whether the caller can fix the error.
func (e *Error) CallerFault() bool { return e.Status < http.StatusInternalServerError }

// Error includes the private cause. Show Detail to remote callers instead.
func (e *Error) Error() string {
	if e.cause != nil {
		return e.cause.Error()
	}
	return e.Detail
}

func (e *Error) Unwrap() error { return e.cause }

// Join merges the results of several checks, so that a form can show every
// mistake at once. The first failure gives the status and the code. An error
// that is not the caller's fault is returned alone.
func Join(errs ...error) error {
	var joined *Error
	for _, err := range errs {
		if err == nil {
			continue
		}
		e := From(err)
		if !e.CallerFault() {
			return err
		}
		if joined == nil {
			joined = &Error{Status: e.Status, Code: e.Code, Detail: e.Detail}
		} else {
			joined.Detail += " " + e.Detail
		}
		joined.Fields = append(joined.Fields, e.Fields...)
	}
	if joined == nil {
		return nil
	}
	return joined
}

package web

import (
	"errors"
	"net/http"
	"net/url"
	"os"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// ErrUnstorable refuses text that no database can hold.
var ErrUnstorable = problem.Invalid("Request.Invalid", "The request contains a NUL character or invalid UTF-8.")

// ErrTooLarge refuses a body over its route's limit.
var ErrTooLarge = problem.New(http.StatusRequestEntityTooLarge, "Request.TooLarge", "The request body is larger than this route accepts, which is 64 KiB for signing in, and otherwise 1 MiB except for uploads.")

// ErrTooSlow refuses a body that did not arrive in time.
var ErrTooSlow = problem.New(http.StatusRequestTimeout, "Request.Timeout", "The request body arrived too slowly.")

// CheckURL refuses a path or query that is malformed or can't be stored.
func CheckURL(u *url.URL) error {
	if !text.Storable(u.Path) {
		return ErrUnstorable
	}
	if u.RawQuery == "" {
		return nil
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return problem.Invalid("Request.Invalid", "The query string is not properly URL-encoded.")
	}
	return checkValues(query)
}

// ParseForm fills r.Form and r.PostForm from a URL-encoded or multipart body,
// and refuses values that can't be stored.
func ParseForm(r *http.Request) error {
	err := r.ParseForm()
	if err == nil && strings.HasPrefix(r.Header.Get("Content-Type"), "multipart/form-data") {
		err = r.ParseMultipartForm(MaxBodyBytes) //nolint:gosec // Edge has capped the body
	}
	if err != nil {
		return BodyError(err)
	}
	return checkValues(r.Form)
}

// BodyError explains a failure to read or decode the request body.
func BodyError(err error) *problem.Error {
	if capped, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return tooLarge(capped.Limit)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return ErrTooSlow
	}
	return problem.Invalid("Request.Invalid", "The request body is cut short or not properly encoded.")
}

// CheckLength refuses, unread, a body that is announced as longer than limit.
func CheckLength(r *http.Request, limit int64) error {
	if limit = max(limit, MaxBodyBytes); r.ContentLength > limit {
		return tooLarge(limit)
	}
	return nil
}

func tooLarge(limit int64) *problem.Error {
	if limit <= MaxBodyBytes {
		return ErrTooLarge
	}
	return problem.New(ErrTooLarge.Status, "File.TooLarge", "The upload is larger than %d MB. Split it and import the parts one after another.", limit>>20)
}

func checkValues(values url.Values) error {
	for _, list := range values {
		for _, value := range list {
			if !text.Storable(value) {
				return ErrUnstorable
			}
		}
	}
	return nil
}

// LocalPath returns target if it is a path on this host, and fallback if a
// browser could take it anywhere else.
func LocalPath(target, fallback string) string {
	_, err := url.Parse(target)
	beforeQuery, _, _ := strings.Cut(target, "?") // http.Redirect cleans all of this, a fragment included
	if err != nil || !strings.HasPrefix(target, "/") || strings.HasPrefix(target, "//") || strings.Contains(beforeQuery, `\`) {
		return fallback
	}
	return target
}

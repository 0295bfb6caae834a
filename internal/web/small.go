package web

import (
	"io"
	"net/http"

	"realmgate/internal/problem"
)

// What a visitor's request may hold. It stays in memory while the request waits
// for a password hash, and a flood makes hundreds wait.
const (
	SmallBodyBytes  = 64 << 10
	smallFormFields = 100
)

// KeepSmall lowers the limit on a body that is not read yet to SmallBodyBytes.
func KeepSmall(w http.ResponseWriter, r *http.Request) error {
	if r.ContentLength > SmallBodyBytes {
		// A client that is cut off while it sends may never read the answer.
		_, _ = io.Copy(io.Discard, r.Body)
		return ErrTooLarge
	}
	r.Body = http.MaxBytesReader(w, r.Body, SmallBodyBytes)
	return nil
}

// CheckSmallForm refuses a parsed form with many fields, each of which takes far
// more memory than it took to send.
func CheckSmallForm(r *http.Request) error {
	fields := 0
	for _, values := range r.Form {
		fields += len(values)
	}
	if fields > smallFormFields {
		return problem.New(ErrTooLarge.Status, ErrTooLarge.Code, "This form can have at most %d fields.", smallFormFields)
	}
	return nil
}

package problem

import (
	"net/http"
	"strconv"
	"time"
)

// MediaType is the content type of a Problem.
const MediaType = "application/problem+json"

// Problem is an Error as it goes over the wire (RFC 9457).
type Problem struct {
	Status    int     `json:"status"`
	Title     string  `json:"title"`
	Code      string  `json:"code" doc:"Stable name of the error, such as Password.Policy."`
	Detail    string  `json:"detail" doc:"What went wrong and what to do about it."`
	Errors    []Field `json:"errors,omitempty" doc:"The input fields at fault."`
	RequestID string  `json:"requestId"`
}

// Document renders the error for one request.
func (e *Error) Document(requestID string) Problem {
	return Problem{
		Status: e.Status, Title: http.StatusText(e.Status), Code: e.Code,
		Detail: e.Detail, Errors: e.Fields, RequestID: requestID,
	}
}

// SetHeaders adds the response headers that the error calls for.
func (e *Error) SetHeaders(h http.Header) {
	if e.RetryAfter > 0 {
		h.Set("Retry-After", strconv.Itoa(int((e.RetryAfter+time.Second-1)/time.Second)))
	}
}
